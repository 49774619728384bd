// Teams' traffic settings as plans hold them: how callers connect, and which calls go to which version.
import type { ServiceName, StringMatch } from "../kinds/http.ts";
import type { ServiceRouteSpec } from "../kinds/service-route.ts";
import { gatewayKey, targetName } from "../fleet/release-key.ts";
import type { Traffic } from "../teams/settings.ts";

export type Upstream = NonNullable<NonNullable<Traffic["upstreamTrafficSettings"]>[number]["settings"]>;

type ConnectionPool = NonNullable<NonNullable<Upstream["resilience"]>["connectionPool"]>;

/** What holds for the connections to a host. */
export interface Connecting {
  readonly sensitivity?: "LOW" | "MEDIUM" | "HIGH" | undefined;
  readonly loadBalancer?: Upstream["loadBalancer"];
  readonly tcp?: ConnectionPool["tcp"];
  readonly http?: Pick<NonNullable<ConnectionPool["http"]>, "maxRequests" | "maxRequestsPerConnection"> | undefined;
  readonly needsMtls?: true | undefined;
}

export interface Tuning {
  readonly timeout?: string | undefined;
  readonly retries?: NonNullable<ConnectionPool["http"]>["retries"];
  /** With a name that equal settings share. */
  readonly connecting?: (Connecting & { readonly name: string }) | undefined;
}

export interface RequestMatch {
  readonly uri?: StringMatch | undefined;
  readonly headers?: Readonly<Record<string, StringMatch>> | undefined;
}

export interface WeightedSubset {
  /** Absent: any pod of the service. */
  readonly subset?: string | undefined;
  readonly weight: number;
  readonly port: number | undefined;
  /** It leads to another service. */
  readonly other?: ServiceName | undefined;
}

export interface Branch {
  /** Any of them. Absent: every call. */
  readonly match?: readonly RequestMatch[] | undefined;
  readonly fault?: NonNullable<ServiceRouteSpec["httpRoutes"]>[number]["fault"];
  readonly choices: readonly WeightedSubset[];
  /** The ReleaseGroup that it is for. */
  readonly release?: string | undefined;
}

export interface PortPlan {
  /** Absent: the service's ports are not known, and it is for them all. */
  readonly port: number | undefined;
  readonly type: "HTTP" | "TCP" | "TLS_PASSTHROUGH";
  /** The first that matches counts. */
  readonly branches: readonly Branch[];
}

/** A DestinationRule's subset for a version, for some callers' settings, or for both. */
export function subsetName(version: string | undefined, settings: string | undefined): string | undefined {
  const short =
    version !== undefined && version.length + (settings ? settings.length + 1 : 0) > 63
      ? targetName(gatewayKey(version)).slice(-40).replace(/^-+/, "")
      : version;
  return [short, settings].filter(Boolean).join("-") || undefined;
}

/** The same settings for calls whose address is no pod's: to a version, or from a gateway. `PASSTHROUGH` would dial it. */
export function balanced<T extends Connecting & { readonly name: string }>(connecting: T): T {
  return connecting.loadBalancer?.simple === "PASSTHROUGH"
    ? { ...connecting, name: `${connecting.name}-lb`, loadBalancer: undefined }
    : connecting;
}
