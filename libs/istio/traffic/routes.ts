import type { Branch, PortPlan, RequestMatch, StringMatch, Tuning } from "#model";
import { seconds } from "./policy.ts";

/** The parts of a VirtualService. */

export interface Forward {
  readonly host: string;
  readonly subset?: string | undefined;
  readonly port: number | undefined;
  /** Any positive number, as a part of the sum of those beside it. */
  readonly weight: number;
}

export function destinations(forwards: readonly Forward[]): object[] {
  const total = forwards.reduce((sum, { weight }) => sum + weight, 0);
  const scale = forwards.every(({ weight }) => Number.isInteger(weight)) ? 1 : 1_000_000 / total;
  return forwards.map(({ host, subset, port, weight }) => ({
    destination: { host, subset, port: port === undefined ? undefined : { number: port } },
    weight: forwards.length > 1 ? Math.max(1, Math.round(weight * scale)) : undefined,
  }));
}

/** Where the calls go, and how patiently. With nowhere to go they fail at once, and are not left to another route. */
export function forwarding(
  forwards: readonly Forward[],
  { timeout, retries }: Tuning,
  fault?: Branch["fault"],
): object {
  if (forwards.length === 0) return { directResponse: { status: 503 } };
  const share = ({ percentage = 100 }: { percentage?: number | undefined }): object => ({
    percentage: { value: percentage },
  });
  const { delay, abort } = fault ?? {};
  return {
    route: destinations(forwards),
    timeout: seconds(timeout),
    retries:
      retries &&
      (retries.attempts === 0
        ? { attempts: 0 }
        : {
            attempts: retries.attempts,
            perTryTimeout: seconds(retries.perTryTimeout),
            retryOn: retries.retryOn?.replaceAll(" ", ""),
          }),
    fault: (delay ?? abort) && {
      delay: delay && { ...share(delay), fixedDelay: seconds(delay.fixedDelay) },
      abort: abort && { ...share(abort), httpStatus: abort.httpStatus },
    },
  };
}

/** Absent where that matches every request. */
export function matching(matches: readonly object[]): object[] | undefined {
  return matches.some((match) => JSON.stringify(match) === "{}") ? undefined : [...matches];
}

const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");

/**
 * What a gateway's rule and then a service's route both match. Istio has one `uri`, which the gateway's rewrite needs,
 * so the service's becomes a match on the path's header. Absent: the two ask for different values of one header.
 */
export function bothOf(outer: RequestMatch, inner: RequestMatch, keepsUri: boolean): RequestMatch | undefined {
  const asHeader = ({ exact, prefix, regex }: StringMatch): StringMatch =>
    prefix === undefined ? { regex: `(${regex ?? escaped(exact ?? "")})(\\?.*)?` } : { prefix };
  const movesUri = inner.uri && (keepsUri || outer.uri);
  const added = { ...inner.headers, ...(movesUri && { ":path": asHeader(inner.uri) }) };
  const clashes = Object.entries(added).some(
    ([name, match]) => JSON.stringify(outer.headers?.[name] ?? match) !== JSON.stringify(match),
  );
  const headers = { ...outer.headers, ...added };
  return clashes
    ? undefined
    : {
        uri: movesUri ? outer.uri : (outer.uri ?? inner.uri),
        headers: Object.keys(headers).length > 0 ? headers : undefined,
      };
}

export interface MeshBranch {
  readonly plan: Pick<PortPlan, "port" | "type">;
  readonly branch: Pick<Branch, "match" | "fault">;
  /** Absent: every caller that no branch before it has taken. */
  readonly namespaces: readonly string[] | undefined;
  /** It is for no caller outside these. */
  readonly within?: readonly string[] | undefined;
  readonly tuning: Tuning;
  readonly forwards: readonly Forward[];
}

/** The routes of a host's one VirtualService for sidecars. */
export function meshRoutes(host: string, branches: readonly MeshBranch[]): object {
  const sections: Record<string, object[]> = {};
  for (const { plan, branch, within, namespaces = within ?? [undefined], tuning, forwards } of branches) {
    const sources = namespaces.map((sourceNamespace) => ({ port: plan.port, sourceNamespace }));
    if (plan.type === "HTTP") {
      const match = matching(
        (branch.match ?? [{}]).flatMap((each) => sources.map((source) => ({ ...each, ...source }))),
      );
      (sections.http ??= []).push({ match, ...forwarding(forwards, tuning, branch.fault) });
    } else if (forwards.length > 0) {
      const route = destinations(forwards);
      if (plan.type === "TLS_PASSTHROUGH")
        (sections.tls ??= []).push({ match: sources.map((source) => ({ ...source, sniHosts: [host] })), route });
      // For TLS too, since a caller may send another name.
      (sections.tcp ??= []).push({ match: matching(sources), route });
    }
  }
  return sections;
}
