import type { ReleaseKey } from "#model";

export interface LoggedDestination {
  readonly service: ReleaseKey;
  readonly target: string;
  /** What callers here call the service. */
  readonly host?: string | undefined;
  /** Absent: nothing in this cluster answers. With no namespace, a backend does, which may be in any. */
  readonly local?: { readonly namespace?: string } | undefined;
}

/** What the names and addresses in a cluster's access logs stand for. */
export interface Directory {
  /** By the hosts that callers have, and by wire hosts. */
  readonly destinations: ReadonlyMap<string, LoggedDestination>;
  /** The next hops' clusters, by `hopKey`. */
  readonly hops: ReadonlyMap<string, string>;
}

export function hopKey(address: string, port: number): string {
  return `${address} ${port}`;
}

/** Of an SNI, or of the name of a passthrough gateway's cluster. */
export function wireHostIn(sni: string): string {
  return sni.slice(sni.indexOf("_._.") + "_._.".length);
}

const MOST_FORMER = 5000;

/** A connection is logged when it closes, which may be long after its route or its hop has gone. */
export function withFormer(now: Directory, before: Directory | undefined): Directory {
  const merged = <T>(current: ReadonlyMap<string, T>, earlier: Iterable<[string, T]> = []): Map<string, T> =>
    new Map([...[...earlier].filter(([key]) => !current.has(key)).slice(-MOST_FORMER), ...current]);
  return { destinations: merged(now.destinations, before?.destinations), hops: merged(now.hops, before?.hops) };
}
