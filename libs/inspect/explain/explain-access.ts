import type { Fleet, ReleaseKey } from "#model";
import { ruleOn, type Ruling, type Topology } from "#mesh";

export interface AccessAnswer {
  /** The caller's SPIFFE id. */
  readonly identity: string;
  /** On every path that traffic takes now. */
  readonly allowed: boolean;
  /** For each end of a path, fallbacks too. */
  readonly rulings: readonly (Ruling & { readonly cluster: string; readonly subset?: string | undefined })[];
}

interface End {
  readonly clusters: readonly string[];
  readonly tier: number;
  readonly subset?: string | undefined;
}

/** `as` is `namespace/account`. A setting that the reader may not see is not named. */
export function explainAccess(
  fleet: Fleet,
  topology: Topology,
  releaseKey: ReleaseKey,
  paths: readonly End[],
  as: string,
  isVisible: (key: ReleaseKey) => boolean,
): AccessAnswer {
  const trustDomain = topology.members.get(paths[0]?.clusters[0] ?? "")?.trustDomain ?? "";
  const [namespace = "", account = ""] = as.split("/");
  const ends = paths.map(({ clusters, subset, tier }) => {
    const cluster = clusters.at(-1) ?? "";
    const { setting, rule, ...ruling } = ruleOn(fleet, topology, releaseKey, cluster, subset, {
      trustDomain,
      namespace,
      account,
    });
    return {
      tier,
      ruling: { cluster, subset, ...ruling, ...(setting !== undefined && isVisible(setting) && { setting, rule }) },
    };
  });
  return {
    identity: `spiffe://${trustDomain}/ns/${namespace}/sa/${account}`,
    allowed: ends.every(({ tier, ruling }) => ruling.allowed || tier > (paths[0]?.tier ?? 0)),
    rulings: [...new Map(ends.map(({ ruling }) => [`${ruling.cluster} ${ruling.subset}`, ruling])).values()],
  };
}
