import { join } from "node:path";
import type { Update } from "../../proto/gen/hopwise/v1/edge_pb.ts";
import { Failure, isRecord, messageOf, quoted } from "#base";
import { readIfPresent, writeFileAtomically, type Logger } from "#platform";
import type { IstioObject } from "#istio";
import type { ApplyStatus, Sink } from "#sync";

interface Held {
  readonly digest: string;
  readonly object: IstioObject;
}

interface SavedSet {
  readonly format: number;
  readonly cluster: string;
  readonly objects: readonly (readonly [string, Held])[];
  readonly withheld: readonly string[];
}

/** The last whole desired set from the hub. It is saved before it is applied, so a restart never goes back to an older one. */
export class DesiredStore {
  readonly #path: string;
  readonly #cluster: string;
  readonly #sink: Sink;
  #held: ReadonlyMap<string, Held> = new Map();
  #withheld: readonly string[] | undefined;
  #saving: Promise<unknown> = Promise.resolve();
  #work: Promise<unknown> = Promise.resolve();

  constructor(folder: string, cluster: string, sink: Sink) {
    this.#path = join(folder, "picture.json");
    this.#cluster = cluster;
    this.#sink = sink;
  }

  /** Puts the saved desired set back in force, without the hub. With none, the sink is left alone: unknown is not empty. */
  async restore(logger: Logger): Promise<void> {
    try {
      const saved = JSON.parse((await readIfPresent(this.#path)) ?? "null") as SavedSet | null;
      if (saved?.format !== 1 || saved.cluster !== this.#cluster) return;
      this.#held = new Map(saved.objects.map(([key, { digest, object }]) => [key, heldOf(key, digest, object)]));
      this.#withheld = [...saved.withheld];
    } catch (error) {
      this.#held = new Map();
      logger.warn({ reason: messageOf(error) }, "the saved picture is unreadable: the hub will send a new one");
      return;
    }
    this.#work = this.#apply().catch((error: unknown) =>
      logger.warn({ reason: messageOf(error) }, "the saved picture cannot be applied"),
    );
  }

  /** Waits for any update that is being saved. */
  async digests(): Promise<{ key: string; digest: string }[]> {
    await this.#saving;
    return Array.from(this.#held, ([key, { digest }]) => ({ key, digest }));
  }

  objects(): IstioObject[] {
    return Array.from(this.#held.values(), ({ object }) => object);
  }

  /** Takes the chunks of a whole update. Nothing of it is saved or applied before `first` is done. */
  async update(chunks: readonly Update[], first = Promise.resolve(), replacesAll = false): Promise<ApplyStatus> {
    const last = chunks.at(-1);
    const saving = first.then(() => this.#save(chunks, replacesAll));
    this.#saving = saving.catch(() => undefined);
    await saving;
    const applyStatus = this.#work.then(() => this.#apply(last));
    this.#work = applyStatus.catch(() => undefined);
    return applyStatus;
  }

  async idle(): Promise<void> {
    await this.#saving;
  }

  async #save(chunks: readonly Update[], replacesAll: boolean): Promise<void> {
    const withheld = chunks.flatMap((chunk) => chunk.withheld);
    const held = new Map(replacesAll ? [...this.#held].filter(([key]) => withheld.includes(key)) : this.#held);
    for (const { puts, deletes } of chunks) {
      for (const { key, digest, json } of puts) held.set(key, heldOf(key, digest, parsed(json)));
      for (const key of deletes) held.delete(key);
    }
    const isSame =
      held.size === this.#held.size &&
      chunks.every(({ puts, deletes }) => puts.length + deletes.length === 0) &&
      this.#withheld?.join() === withheld.join();
    if (isSame) return;
    const saved: SavedSet = { format: 1, cluster: this.#cluster, objects: [...held], withheld };
    await writeFileAtomically(this.#path, JSON.stringify(saved)).catch((error: unknown) => {
      throw new Failure("unavailable", `The edge cannot save its picture: ${messageOf(error)}`, {
        fix: "Check its data folder.",
      });
    });
    this.#held = held;
    this.#withheld = withheld;
  }

  #apply(update?: Update): Promise<ApplyStatus> {
    const objects = new Map(Array.from(this.#held, ([key, { object }]) => [key, object]));
    return this.#sink.apply({
      objects,
      withheld: new Set(this.#withheld),
      confirmedDeletion: update?.confirmedDeletion || undefined,
      plan: update && Number(update.plan),
    });
  }
}

function parsed(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

/** Only what every sink relies on is checked, since a newer hub may send kinds that this edge does not know. */
function heldOf(key: unknown, digest: unknown, object: unknown): Held {
  const { kind, metadata } = isRecord(object) ? object : {};
  const { name, namespace } = isRecord(metadata) ? metadata : {};
  if ([key, digest, kind, name, namespace].every((each) => typeof each === "string")) return { digest, object } as Held;
  throw new Failure("invalid", `The picture's ${quoted(key)} is not a Kubernetes object.`, {
    fix: "If this goes on, run `hopwise audit verify` on the hub.",
  });
}
