import type { Directory } from "./directory.ts";
import type { ProxyClaim } from "./proxy-pods.ts";
import type { ProxyPod } from "./sighting.ts";

export interface LoggingSetup {
  /** Why the mesh sends the edge no access logs. */
  readonly problem: string | undefined;
  /** The namespaces in which some pods send none. */
  readonly unlogged: readonly string[];
  readonly proxies: number;
  readonly trustDomain: string | undefined;
}

/** What a cluster knows that gives its access logs a meaning. Each part is absent until it is known. */
export interface TrafficSource {
  directory(): Directory | undefined;
  /** Resolves when the directory next changes. */
  changed(signal: AbortSignal): Promise<void>;
  podOf(claim: ProxyClaim): ProxyPod | undefined;
  setup(): LoggingSetup | undefined;
}
