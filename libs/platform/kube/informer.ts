import { isDeepStrictEqual } from "node:util";
import { backoffMs, messageOf, sleep } from "#base";
import type { KubeClient } from "./client.ts";
import { KubeError, statusOf } from "./errors.ts";
import { inEachVersion, placeKey, type ApiResource, type KubeObject, type ListQuery } from "./resources.ts";
import type { NamespacedName } from "./resources.ts";

/** What to list, and what to keep of it. */
export interface InformerSource<T> {
  readonly query: ListQuery;
  /** The few fields worth keeping of an object, or undefined to leave it out. */
  pick(object: KubeObject): T | undefined;
  /** Answers that mean "there are none", such as 404 where a CRD is not installed. Any other leaves it unknown. */
  readonly noneOn?: readonly number[];
}

export interface InformerTiming {
  readonly firstRetryMs: number;
  readonly longestRetryMs: number;
}

const USUAL_TIMING: InformerTiming = { firstRetryMs: 200, longestRetryMs: 5000 };
/** An API server that is starting may not know a CRD yet. */
const ANSWERS_TO_BELIEVE_IN_LOSS = 5;
/** A watch that lasted this long was sound, however it ended. */
const SOUND_WATCH_MS = 10_000;

/** One complete list, by `placeKey`. */
export async function listOnce<T>(client: KubeClient, source: InformerSource<T>): Promise<Map<string, T>> {
  try {
    return (await list(client, source)).items;
  } catch (error) {
    if (meansNone(source, error)) return new Map();
    throw error;
  }
}

/** A copy of some of the cluster's objects, kept current by list and watch. It outlives any outage. */
export class Informer<T> {
  readonly #client: KubeClient;
  readonly #source: InformerSource<T>;
  readonly #listeners: ((item?: T) => void)[] = [];
  /** The versions of our own writes that the watch has yet to reach. */
  readonly #ahead = new Map<string, string>();
  #items: Map<string, T> | undefined;
  #problem: string | undefined;
  #watchedTo = "";
  /** As the last list has asked. */
  #query: ListQuery | undefined;

  constructor(client: KubeClient, source: InformerSource<T>) {
    this.#client = client;
    this.#source = source;
  }

  /** By `placeKey`. Undefined until a list has been read to its end; after that, always the last known state. */
  get items(): ReadonlyMap<string, T> | undefined {
    return this.#items;
  }

  /** In the version that the cluster serves. Absent where it serves none, or will not show them. */
  get served(): ApiResource | undefined {
    return this.#query?.resource;
  }

  /** Why the items are unknown, or may be out of date. */
  get problem(): string | undefined {
    return this.#problem;
  }

  /** Calls back with each item that changed, and with none where anything may have. */
  onChange(listener: (item?: T) => void): void {
    this.#listeners.push(listener);
  }

  /** Takes in the server's answer to a write or a read, which is newer than what the watch has shown. */
  note(place: NamespacedName, object: KubeObject | undefined): T | undefined {
    const key = placeKey(place);
    const version = object?.metadata.resourceVersion;
    const item = object && this.#source.pick(object);
    if (version && isBefore(version, this.#watchedTo) && this.#problem === undefined) return item;
    if (version) this.#ahead.set(key, version);
    this.#put(key, item);
    return item;
  }

  /** Runs until the signal aborts, and never rejects. */
  async run(signal: AbortSignal, timing = USUAL_TIMING): Promise<void> {
    let failures = 0;
    let noneAnswers = 0;
    let mustList = true;
    while (!signal.aborted) {
      const startedAt = performance.now();
      let leastWait = 0;
      try {
        const hasNone = noneAnswers > 0 && this.#items?.size === 0;
        if (!hasNone || (await this.#mayList(signal))) {
          if (mustList) await this.#list(signal);
          mustList = false;
          noneAnswers = 0;
          await this.#watch(signal);
        }
      } catch (error) {
        if (signal.aborted) return;
        // Every failure leads to a list: after a restore from backup, a watch would wait for a version in the future.
        mustList = true;
        leastWait = (error instanceof KubeError && error.retryAfterMs) || 0;
        const none = meansNone(this.#source, error);
        noneAnswers = none ? noneAnswers + 1 : 0;
        if (none && (!this.#items?.size || noneAnswers >= ANSWERS_TO_BELIEVE_IN_LOSS)) this.#becomeEmpty();
        else if (statusOf(error) !== 410 || !this.#items) this.#setProblem(messageOf(error));
      }
      if (performance.now() - startedAt > SOUND_WATCH_MS) failures = 0;
      await sleep(Math.max(leastWait, backoffMs(failures++, timing.firstRetryMs, timing.longestRetryMs)), signal);
    }
  }

  async #mayList(signal: AbortSignal): Promise<boolean> {
    for (const query of inEachVersion(this.#source.query)) if (await this.#client.mayList(query, signal)) return true;
    return false;
  }

  async #list(signal: AbortSignal): Promise<void> {
    const { items, version, query } = await list(this.#client, this.#source, signal);
    this.#query = query;
    this.#items = items;
    this.#watchedTo = version;
    this.#ahead.clear();
    this.#problem = undefined;
    this.#tell();
  }

  async #watch(signal: AbortSignal): Promise<void> {
    const query = this.#query ?? this.#source.query;
    for await (const { type, object } of await this.#client.watch(query, this.#watchedTo, signal)) {
      this.#watchedTo = object.metadata.resourceVersion ?? this.#watchedTo;
      if (type === "BOOKMARK") continue;
      const key = placeKey(object.metadata);
      if (isBefore(this.#watchedTo, this.#ahead.get(key) ?? "")) continue;
      this.#ahead.delete(key);
      this.#put(key, type === "DELETED" ? undefined : this.#source.pick(object));
    }
  }

  #put(key: string, item: T | undefined): void {
    const before = this.#items?.get(key);
    if (!this.#items || isDeepStrictEqual(before, item)) return;
    if (item === undefined) this.#items.delete(key);
    else this.#items.set(key, item);
    this.#tell(item ?? before);
  }

  #becomeEmpty(): void {
    this.#query = undefined;
    if (this.#items?.size === 0 && this.#problem === undefined) return;
    this.#items = new Map();
    this.#problem = undefined;
    this.#tell();
  }

  #setProblem(problem: string): void {
    if (problem === this.#problem) return;
    this.#problem = problem;
    this.#tell();
  }

  #tell(item?: T): void {
    for (const listener of this.#listeners) listener(item);
  }
}

async function list<T>(
  client: KubeClient,
  source: InformerSource<T>,
  signal?: AbortSignal,
): Promise<{ items: Map<string, T>; version: string; query: ListQuery }> {
  const items = new Map<string, T>();
  const keep = (object: KubeObject): void => {
    const item = source.pick(object);
    if (item !== undefined) items.set(placeKey(object.metadata), item);
  };
  let absence: unknown;
  for (const query of inEachVersion(source.query)) {
    try {
      return { items, version: await client.list(query, keep, signal), query };
    } catch (error) {
      if (statusOf(error) !== 404) throw error;
      absence = error;
    }
  }
  throw absence;
}

function meansNone(source: InformerSource<unknown>, error: unknown): boolean {
  return source.noneOn?.includes(statusOf(error) ?? 0) ?? false;
}

/** The versions of one type of object are decimal numbers of any length, and they only grow. */
function isBefore(version: string, other: string): boolean {
  return version.length === other.length ? version < other : version.length < other.length;
}
