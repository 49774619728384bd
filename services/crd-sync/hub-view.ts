import { Failure, sortedUnique } from "#base";
import { APPLY_SET_ANNOTATION, parseResourceKey, resourceKey, SOURCE_ANNOTATION } from "#model";
import type { Finding, ResourceKey } from "#model";
import type { ResourceWithStatus } from "#inspect";

type Query = Readonly<Record<string, string | number | undefined>>;

/** The hub's public API. */
export interface HubApi {
  get<T>(path: string, query?: Query): Promise<T>;
  list<T>(path: string): Promise<T[]>;
  post<T>(path: string, body: unknown): Promise<T>;
  ask<T>(path: string, body: unknown): Promise<T>;
}

/** What the controller needs to know of a resource in the hub. */
export interface Stored {
  readonly etag: string;
  readonly revision: number;
  readonly set: string | undefined;
  readonly source: string | undefined;
  readonly findings: readonly Finding[];
}

const MOST_READ_SINGLY = 20;

/** The same request would be refused again, for as long as nothing changes. */
export function isRefusal(error: unknown): error is Failure {
  return error instanceof Failure && !["unavailable", "unauthenticated", "too-many", "corrupt"].includes(error.code);
}

/** The hub's resources, as they were last read. */
export class HubView {
  readonly #hub: HubApi;
  readonly #kinds = new Map<string, Map<ResourceKey, Stored>>();

  constructor(hub: HubApi) {
    this.#hub = hub;
  }

  get(key: ResourceKey): Stored | undefined {
    return this.#kinds.get(parseResourceKey(key).kind)?.get(key);
  }

  ofKind(kind: string): ReadonlyMap<ResourceKey, Stored> | undefined {
    return this.#kinds.get(kind);
  }

  async readKinds(kinds: readonly string[]): Promise<void> {
    for (const kind of kinds) {
      const items = await this.#hub.list<ResourceWithStatus>(`/v1/resources/${kind}`);
      this.#kinds.set(kind, new Map(items.map((item) => [resourceKey(item), storedOf(item)])));
    }
  }

  async read(keys: readonly ResourceKey[]): Promise<void> {
    if (keys.length > MOST_READ_SINGLY)
      return this.readKinds(sortedUnique(keys.map((key) => parseResourceKey(key).kind)));
    for (const key of keys) {
      const known = this.#kinds.get(parseResourceKey(key).kind);
      try {
        known?.set(key, storedOf(await this.#hub.get(`/v1/resources/${key}`)));
      } catch (error) {
        if (!(error instanceof Failure) || error.code !== "not-found") throw error;
        known?.delete(key);
      }
    }
  }
}

function storedOf({
  metadata: { etag, annotations = {} },
  status: { revision, findings },
}: ResourceWithStatus): Stored {
  return { etag, revision, set: annotations[APPLY_SET_ANNOTATION], source: annotations[SOURCE_ANNOTATION], findings };
}
