import type { Fleet, ReleaseKey } from "#model";
import { ruleOn, topologyOf, tracePaths, type RoutePath, type Ruling, type Start } from "#mesh";
import { releaseKeyOfHost } from "./hosts.ts";

export interface AccessAnswer {
  /** The caller's SPIFFE id. */
  readonly identity: string;
  /** On every path that traffic takes now. */
  readonly allowed: boolean;
  /** For each end of a path, fallbacks too. */
  readonly rulings: readonly (Ruling & { readonly cluster: string; readonly subset?: string | undefined })[];
}

/** `as` is `namespace/account`. A setting that the reader may not see is not named. */
export function explainAccess(
  fleet: Fleet,
  releaseKey: ReleaseKey,
  starts: readonly Start[] | undefined,
  { from, paths }: { readonly from: string; readonly paths: readonly RoutePath[] },
  as: string,
  isVisible: (key: ReleaseKey) => boolean,
): AccessAnswer {
  const topology = topologyOf(fleet);
  const [namespace = "", account = ""] = as.split("/");
  const caller = { trustDomain: topology.members.get(from)?.trustDomain ?? "", namespace, account };
  // The list of paths may be cut short of a provider.
  const ends = [
    ...paths.map(({ clusters, subset, host, tier }) => ({ cluster: clusters.at(-1) ?? from, subset, host, tier })),
    ...(starts ?? []).flatMap(({ subset, host, ...start }) =>
      tracePaths(from, [start]).providers.map(({ cluster, tier }) => ({ cluster, subset, host, tier })),
    ),
  ];
  const best = new Map<string, (typeof ends)[number]>();
  for (const end of ends.sort((a, b) => a.tier - b.tier)) {
    const name = [end.cluster, end.subset, end.host].join(" ");
    if (!best.has(name)) best.set(name, end);
  }
  const judged = [...best.values()].flatMap(({ cluster, subset, host, tier }) => {
    const key = host === undefined ? releaseKey : releaseKeyOfHost(fleet, host);
    if (key === undefined || !isVisible(key)) return [];
    const { setting, rule, ...ruling } = ruleOn(fleet, topology, key, cluster, subset, caller);
    const named = setting !== undefined && isVisible(setting) && { setting, rule };
    return [{ tier, ruling: { cluster, subset, ...ruling, ...named } }];
  });
  return {
    identity: `spiffe://${caller.trustDomain}/ns/${namespace}/sa/${account}`,
    allowed: judged.every(({ tier, ruling }) => ruling.allowed || tier > 0),
    rulings: judged.map(({ ruling }) => ruling),
  };
}
