import { compareText, groupBy, listed, weightPerPart } from "#base";
import { placeKey } from "#platform";
import type { Finding } from "#model";
import type { AdmiralNaming, AdmiralWorkload } from "./admiral-workloads.ts";
import type { Found } from "./objects.ts";
import { namesOf, notImported } from "./plan.ts";
import type { MemberCluster } from "./member-cluster.ts";

type Policy = Found<"GlobalTrafficPolicy">;

/** How a GlobalTrafficPolicy has one host's calls shared out. */
export interface HostPolicy {
  readonly object: string;
  /** Those of FAILOVER that get calls. With none, the nearest region does. */
  readonly targets: readonly { readonly region: string; readonly weight: number }[];
}

export interface ProviderRank {
  readonly priority?: number | undefined;
  readonly weight?: number | undefined;
}

const MOST_WEIGHT = 10_000;

/** By host: a workload's own, and those that a `dnsPrefix` adds. */
export function hostPoliciesOf(
  members: readonly MemberCluster[],
  workloads: readonly AdmiralWorkload[],
  naming: AdmiralNaming,
  findings: Finding[],
): Map<string, Map<string, HostPolicy>> {
  const hostOf = ({ metadata: { labels = {}, annotations = {} }, spec }: Policy): string => {
    const { selector = {} } = spec ?? {};
    const env =
      annotations[naming.envKey] || labels[naming.envKey] || selector[naming.envKey] || labels.env || selector.env;
    const identity = labels[naming.identityKey] || selector[naming.identityKey] || "default";
    return `${env || "default"}.${identity}.${naming.hostSuffix}`.toLowerCase();
  };
  const byHost = new Map<string, Map<string, HostPolicy>>();
  for (const [host, rivals] of groupBy(
    members.flatMap((member) => member.all("GlobalTrafficPolicy")),
    hostOf,
  )) {
    const [policy] = rivals.sort(byPrecedence);
    if (!policy) continue;
    const object = `GlobalTrafficPolicy/${placeKey(policy.metadata)}`;
    const env = workloads.find((each) => each.host === host && each.service)?.env;
    if (env === undefined) {
      findings.push(
        notImported(
          object,
          `It is for ${host}, which no workload of the input serves.`,
          "Check its identity and env, or import that cluster too.",
        ),
      );
      continue;
    }
    const hosts = new Map<string, HostPolicy>();
    for (const { dns, dnsPrefix, lbType, target = [], outlierDetection } of policy.spec?.policy ?? []) {
      const prefix = dnsPrefix?.toLowerCase() ?? "";
      const isOwn = prefix === env || prefix === "default" || dns?.toLowerCase() === host || (!prefix && !dns);
      if (!isOwn && !prefix) {
        findings.push(
          notImported(
            object,
            `Its policy for ${dns} has only the former field dns.`,
            "Give it a dnsPrefix, or add the name to the GlobalService's `hosts`.",
          ),
        );
        continue;
      }
      const targets = target.flatMap(({ region, weight }) => (weight ? { region, weight } : []));
      hosts.set(isOwn ? host : `${prefix}.${host}`, {
        object,
        targets: /^(1|failover)$/i.test(String(lbType)) ? targets : [],
      });
      if (outlierDetection !== undefined) {
        const message =
          "Its outlierDetection counts gateway errors, and Hopwise ejects a cluster only for failed connections.";
        findings.push(notImported(object, message, "Have pods that fail turn unready."));
      }
    }
    byHost.set(host, hosts);
  }
  return byHost;
}

/** Admiral uses one policy for a host: that with the highest priority, and of those the newest. */
function byPrecedence({ metadata: a }: Policy, { metadata: b }: Policy): number {
  const priorityOf = ({ labels }: Policy["metadata"]): number => Number(labels?.priority) || 0;
  return priorityOf(b) - priorityOf(a) || compareText(b.creationTimestamp ?? "", a.creationTimestamp ?? "");
}

/** A region's weight is shared among its clusters. Regions with none stand by. */
export function ranksUnder(
  host: string,
  { object, targets }: HostPolicy,
  providers: readonly MemberCluster[],
  regionOf: (member: MemberCluster) => string | undefined,
  findings: Finding[],
): Map<MemberCluster, ProviderRank> {
  const regions = targets.map((each) => ({
    ...each,
    members: providers.filter((member) => regionOf(member) === each.region),
  }));
  const served = regions.filter(({ members }) => members.length > 0);
  if (served.length < regions.length) {
    const empty = regions.filter((each) => !served.includes(each)).map(({ region }) => region);
    findings.push(
      notImported(
        object,
        `No provider of ${host} is known to be in ${listed(empty)}, so that share is left out.`,
        "Import the nodes of every cluster, or set `priority` and `weight` yourself.",
      ),
    );
  }
  if (served.length === 0) return new Map();
  const weights = weightPerPart(
    served.map(({ weight, members }) => ({ weight, parts: members.length })),
    MOST_WEIGHT,
  );
  const ranks = new Map<MemberCluster, ProviderRank>(providers.map((member) => [member, { priority: 1 }]));
  for (const [at, { members }] of served.entries())
    for (const member of members) ranks.set(member, { weight: served.length > 1 ? weights[at] : undefined });
  const overruled = providers.filter((member) => served.length > 1 || ranks.get(member)?.priority);
  if (overruled.length > 0) {
    findings.push(
      notImported(
        object,
        `It will not hold for calls to ${host} from ${listed(namesOf(overruled))}, since a caller's own pods come first.`,
        "To keep all calls off a cluster's pods, give that provider `weight: 0`.",
      ),
    );
  }
  return ranks;
}
