import { findKind, parseObjectName, type ReleaseKey } from "#model";
import { CommitFeed, commitsOf, commitTimes, defineRead, isAfter, redacted, type Access, type Call } from "#hub";
import type { History, LoggedRevision, Moment, PastContext } from "#hub";
import { ClusterWatch, type WatchPosition } from "./cluster-watch.ts";
import { logEntryOf, type LogEntry } from "./entries.ts";

export interface LogQuery {
  readonly author?: string | undefined;
  readonly kind?: string | undefined;
  readonly name?: string | undefined;
  /** A part of a key, in any case. */
  readonly search?: string | undefined;
  /** Commits about the cluster, and those that change its routes. */
  readonly cluster?: string | undefined;
  readonly since?: Moment | undefined;
  readonly until?: Moment | undefined;
  /** Only the last so many of the past. */
  readonly limit?: number | undefined;
  readonly follow?: boolean | undefined;
}

interface MatchedRevision extends LoggedRevision {
  /** The services whose routes it changed in the cluster that was asked for. */
  readonly rerouted: readonly ReleaseKey[];
}

type Filter = (each: MatchedRevision, access: Access) => LogEntry | undefined;

function createFilter({ author, kind, name, search = "", cluster, since, until }: LogQuery): Filter {
  const wantedKind = kind && (findKind(kind)?.name ?? kind).toLowerCase();
  const justBefore = since && ("revision" in since ? { revision: since.revision - 1 } : { time: since.time - 1 });
  return (whole, access) => {
    const changesRoutes = whole.rerouted.some((service) => access.canReadRelease(service));
    const each = redacted(whole, access);
    if (
      (justBefore && !isAfter(each, justBefore)) ||
      (until && isAfter(each, until)) ||
      (author ?? each.commit.author) !== each.commit.author
    )
      return undefined;
    const entry = logEntryOf(each);
    const events = entry.events.filter((event) => {
      const object = parseObjectName(event.object);
      return (
        event.object.toLowerCase().includes(search.toLowerCase()) &&
        (!wantedKind || object.kind.toLowerCase() === wantedKind) &&
        (!name || object.name === name || object.name.endsWith(`/${name}`))
      );
    });
    const concernsCluster =
      cluster === undefined || changesRoutes || entry.events.some((event) => event.cluster === cluster);
    return events.length > 0 && concernsCluster ? entry : undefined;
  };
}

/** A commit's stamp may be from a clock that was wrong, so times stand for the revisions that `--at` would find. */
async function byRevisions(query: LogQuery, history: History): Promise<LogQuery> {
  const { since, until } = query;
  if (![since, until].some((moment) => moment && "time" in moment)) return query;
  const times = await commitTimes(history);
  const lastAt = (time: number): number => times.findLastIndex((each) => each <= time) + 1;
  const isPast = (time: number): boolean => time < Date.now();
  return {
    ...query,
    since: since && "time" in since && isPast(since.time) ? { revision: lastAt(since.time - 1) + 1 } : since,
    until: until && "time" in until ? { revision: isPast(until.time) ? lastAt(until.time) : times.length } : until,
  };
}

/** Gives the commits that match, and at last the place from which to follow. */
export const LOG = defineRead("log", async function* (query: LogQuery, reading): AsyncGenerator<
  MatchedRevision | { last: number; position?: WatchPosition }
> {
  const access = await reading.access();
  const filter = createFilter(await byRevisions(query, await reading.history()));
  const watch = query.cluster === undefined ? undefined : new ClusterWatch(query.cluster);
  let last = 0;
  let tail: MatchedRevision[] = [];
  for await (const each of commitsOf(await reading.history())) {
    last = each.revision;
    const found = { ...each, rerouted: watch?.advance(each) ?? [] };
    if (!filter(found, access)) continue;
    if (query.limit === undefined) yield found;
    else if (query.limit && tail.push(found) > 2 * query.limit) tail = tail.slice(-query.limit);
  }
  yield* tail.slice(-(query.limit ?? 0));
  yield { last, position: query.follow ? watch?.position : undefined };
});

/** Oldest first. While following, it gives `undefined` now and then to show that it is alive. */
export async function* queryLog(
  { store, past }: PastContext,
  query: LogQuery,
  call: Call,
): AsyncGenerator<LogEntry | undefined> {
  const [filter, refilter] = [createFilter(query), createFilter({ ...query, since: undefined, until: undefined })];
  const feed = query.follow ? new CommitFeed(store) : undefined;
  try {
    let last = 0;
    let watch: ClusterWatch | undefined;
    for await (const each of past.stream(LOG, query, call)) {
      // Once more, since the caller may lose a role while they read.
      if ("commit" in each) yield refilter(each, call.access());
      else {
        last = each.last;
        if (each.position && query.cluster !== undefined)
          watch = new ClusterWatch(query.cluster, undefined, each.position);
      }
    }
    for await (const each of feed?.after(last, call.signal) ?? [])
      yield each && filter({ ...each, rerouted: watch?.advance(each) ?? [] }, call.access());
  } finally {
    feed?.close();
  }
}
