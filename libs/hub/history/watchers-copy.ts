import { Failure, sortedBy } from "#base";
import { asResourceKey, etagOf, isServiceKind, keyedResources, parseResourceKey, type Fleet } from "#model";
import type { Resource, ResourceKey } from "#model";
import type { HubState } from "#state";
import type { Call } from "../operation/operation.ts";
import type { Access } from "../rbac/access.ts";
import type { LoggedRevision } from "./history.ts";

/** A resource of the revision that a watch resumes from, and whether its watcher could read it then, and may today. */
export interface ResumedResource {
  readonly key: ResourceKey;
  readonly then: boolean;
  readonly today: boolean;
}

export interface WatchEvent {
  /** `deleted`: it is gone, or the watcher may no longer read it. `synced`: all up to this revision has been sent. */
  readonly type: "put" | "deleted" | "synced";
  readonly revision: number;
  readonly object?: ResourceKey;
  readonly resource?: Resource;
}

export function resourceWithEtag(resource: Resource): Resource & { readonly metadata: { readonly etag: string } } {
  return { ...resource, metadata: { ...resource.metadata, etag: etagOf(resource) } } as never;
}

/** Knows which resources a watcher has, and keeps them equal to those that it may read. */
export class WatchersCopy {
  readonly #held = new Set<ResourceKey>();
  /** A watch may be resumed under another name, whose rights of then say nothing of what it has. */
  readonly #perhapsHeld = new Set<ResourceKey>();
  readonly #state: HubState;
  readonly #call: Call;
  readonly #isWanted: (key: ResourceKey) => boolean;
  #hadEverything = false;

  constructor(state: HubState, call: Call, isWanted: (key: ResourceKey) => boolean) {
    this.#state = state;
    this.#call = call;
    this.#isWanted = isWanted;
  }

  /** It has what it could read then. To name what it may not read today would tell that to the next holder of its name. */
  resume(resumedResources: readonly ResumedResource[], revision: number): void {
    const wanted = resumedResources.filter(({ key }) => this.#isWanted(key));
    if (wanted.some(({ then, today }) => then && !today))
      throw new Failure(
        "conflict",
        `You may read less than at revision ${revision}, so the watch cannot go on from there.`,
        {
          fix: "Watch again without `after`, and drop what does not come.",
        },
      );
    for (const { key, then, today } of wanted) {
      if (then) this.#held.add(key);
      if (today) this.#perhapsHeld.add(key);
    }
  }

  eventsOf({ revision, commit }: LoggedRevision): WatchEvent[] {
    return commit.events.flatMap(({ body }): WatchEvent[] => {
      if (body.case !== "resourcePut" && body.case !== "resourceDeleted") return [];
      const object = asResourceKey(body.value.key);
      if (!this.#isWanted(object)) return [];
      const resource = body.case === "resourcePut" ? (JSON.parse(body.value.json) as Resource) : undefined;
      const wasHeld = [this.#held.delete(object), this.#perhapsHeld.delete(object)].includes(true);
      if (!resource || !this.#call.access().canRead(object, resource))
        return wasHeld ? [{ type: "deleted", revision, object }] : [];
      this.#held.add(object);
      return [{ type: "put", revision, object, resource: resourceWithEtag(resource) }];
    });
  }

  /** Whether the commit may have changed who reads other resources than its own. */
  mayShift({ commit }: LoggedRevision): boolean {
    if (this.#hadEverything && this.#call.access().readsEverything) return false;
    return commit.events.some(
      ({ body }) =>
        (body.case === "resourcePut" || body.case === "resourceDeleted") &&
        !isServiceKind(parseResourceKey(asResourceKey(body.value.key)).kind),
    );
  }

  /** What has come into sight or left it. A resource that changes after this revision is left to that commit. */
  realigned(revision: number): WatchEvent[] {
    const { fleet, changedAt } = this.#state;
    const access = this.#call.access();
    this.#hadEverything = access.readsEverything;
    const isSettled = (key: ResourceKey): boolean => (changedAt.get(key) ?? Infinity) <= revision;
    const readable = new Map(this.#readable(fleet, access));
    const lost = [...this.#held].filter((key) => isSettled(key) && !readable.has(key)).sort();
    const gained = sortedBy(
      [...readable].filter(([key]) => isSettled(key) && !this.#held.has(key)),
      ([key]) => key,
    );
    for (const key of lost) this.#held.delete(key);
    for (const [key] of gained) this.#held.add(key);
    return [
      ...lost.map((object): WatchEvent => ({ type: "deleted", revision, object })),
      ...gained.map(([object, resource]): WatchEvent => ({
        type: "put",
        revision,
        object,
        resource: resourceWithEtag(resource),
      })),
    ];
  }

  #readable(fleet: Fleet, access: Access): [ResourceKey, Resource][] {
    return keyedResources(fleet).filter(
      ([key, resource]) => this.#isWanted(key) && (access.readsEverything || access.canRead(key, resource)),
    );
  }
}
