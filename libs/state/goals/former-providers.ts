import type { Memo } from "#base";
import { asReleaseKey, watched, type Fleet, type ReleaseKey } from "#model";
import { providerWaysOf, routedKeysOf, type Topology } from "#mesh";

interface View {
  readonly fleet: Fleet;
  readonly topology: Topology;
}

/** No release unit's key has a space. */
const PREFIX = "providers of ";

/**
 * The services that a stage provides in a way that the newest commit does not. Asking each takes seconds in a large
 * fleet, and edges report all through a rollout, so an answer is kept until something that it has read changes.
 */
export class FormerProviders {
  readonly #memo: Memo;
  readonly #answers = new Map<ReleaseKey, boolean>();

  constructor(memo: Memo) {
    this.#memo = memo;
  }

  static asks(name: string): boolean {
    return name.startsWith(PREFIX);
  }

  /** Takes the name of one of its computations in the memo. */
  forget(name: string): void {
    this.#answers.delete(asReleaseKey(name.slice(PREFIX.length)));
    this.#memo.forget(name);
  }

  clear(): void {
    for (const releaseKey of this.#answers.keys()) this.forget(PREFIX + releaseKey);
  }

  among(newest: View, stages: readonly View[]): ReleaseKey[] {
    const isFormer = (releaseKey: ReleaseKey): boolean => {
      const waysIn = ({ fleet, topology }: View): string[] => providerWaysOf(watched(fleet), topology, releaseKey);
      const present = new Set(waysIn(newest));
      return stages.flatMap(waysIn).some((way) => !present.has(way));
    };
    const all = [...new Set(stages.flatMap(({ fleet }) => routedKeysOf(fleet)))];
    for (const releaseKey of all.filter((each) => !this.#answers.has(each)))
      this.#answers.set(
        releaseKey,
        this.#memo.run(PREFIX + releaseKey, () => isFormer(releaseKey)),
      );
    return all.filter((releaseKey) => this.#answers.get(releaseKey)).sort();
  }
}
