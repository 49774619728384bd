import { getOrCreate, groupBy, indexBy, listed, sortedBy, sortedUnique } from "#base";
import { placeKey } from "#platform";
import { OWN_NAMESPACE, serviceKey, type Finding } from "#model";
import { hostPoliciesOf, ranksUnder, type ProviderRank } from "./admiral-policies.ts";
import { admiralService, type Serving } from "./admiral-service.ts";
import { admiralWorkloadsIn, type AdmiralNaming, type AdmiralWorkload } from "./admiral-workloads.ts";
import { hasGateway } from "./clusters.ts";
import type { Found } from "./objects.ts";
import { draft, importedOtherwise, namesOf, notImported, type Draft, type ImportPlan } from "./plan.ts";
import { asLabel, type MemberCluster } from "./member-cluster.ts";
import { describeRule, usersRulesIn } from "./users-rules.ts";

const FORMER_REGION_LABEL = "failure-domain.beta.kubernetes.io/region";
/** Above that within a network, so that a caller prefers its own region, as it does under Admiral. */
const COST_BETWEEN_REGIONS = 2;

const OTHER_KINDS = {
  RoutingPolicy: "Write its routes as a ServiceRoute.",
  OutlierDetection: "Have pods that fail turn unready: Hopwise ejects a cluster only for failed connections.",
  ClientConnectionConfig: "Write its limits as a TrafficSetting.",
  TrafficConfig: "Write its routes as a ServiceRoute, and its quotas as rate limits.",
} as const;

interface Generated {
  readonly member: MemberCluster;
  readonly spec: NonNullable<Found<"ServiceEntry">["spec"]>;
}

/** `everywhere` has the cluster of Admiral's controller too, which holds the Dependencies and may have no Istio. */
export function planAdmiral(
  members: readonly MemberCluster[],
  everywhere: readonly MemberCluster[],
  naming: AdmiralNaming,
): ImportPlan {
  const findings: Finding[] = [];
  const workloads = members.flatMap((member) => admiralWorkloadsIn(member, naming, findings));
  const policies = hostPoliciesOf(everywhere, workloads, naming, findings);
  const generated = indexBy(
    members.flatMap(generatedIn),
    ({ spec }) => spec.hosts?.map((host) => host.toLowerCase()) ?? [],
  );
  const dependents = dependentsIn(everywhere, workloads, findings);
  const rules = usersRulesIn(members);
  const [services, hosts] = [[] as Draft[], new Map<MemberCluster, { namespace: string; host: string }[]>()];
  const [taken, met] = [new Set<string>(), new Set<string>()];

  const served = groupBy(
    workloads.filter((each): each is Serving => each.service !== undefined),
    ({ host }) => host,
  );
  for (const [main, [first, ...others]] of sortedBy(served, ([host]) => host)) {
    if (!first) continue;
    const serving = [first, ...others] as const;
    const providers = members.filter((member) => serving.some((each) => each.member === member));
    for (const host of new Set([main, ...(policies.get(main)?.keys() ?? [])])) {
      met.add(host);
      const entries = generated.get(host) ?? [];
      const consumers = members.filter(
        (member) =>
          providers.includes(member) ||
          dependents(first.identity).has(member) ||
          entries.some((each) => each.member === member),
      );
      const closed = providers.filter((member) => !hasGateway(member) && consumers.length > 1);
      if (closed.length > 0) {
        const message = `No gateway with an address on port 15443 was found in ${listed(namesOf(closed))}.`;
        findings.push(notImported(`Host/${host}`, message, "Name it with --gateway-selector, and import again."));
        continue;
      }
      const policy = policies.get(main)?.get(host);
      const ranks = policy
        ? ranksUnder(host, policy, providers, regionOf, findings)
        : new Map<MemberCluster, ProviderRank>();
      const named = consumers.length < members.length ? namesOf(consumers) : undefined;
      const described = { host, serving, entries: entries.map(({ spec }) => spec), ranks, consumers: named };
      const service = admiralService(described, (key) => !taken.has(key), findings);
      if (!service) continue;
      const { namespace = "", name = "" } = service.metadata;
      taken.add(serviceKey(namespace, name));
      services.push(service);
      for (const member of consumers)
        getOrCreate(hosts, member, () => []).push({
          namespace: providers.includes(member) ? namespace : OWN_NAMESPACE,
          host,
        });
      findings.push(...lossesIn(host, entries, providers));
      const own = rules.get(host)?.filter(({ name }) => name !== `${host}-default-dr` && name !== `${host}-dr`) ?? [];
      if (own.length > 0) {
        const message = `The ${listed(own.map(describeRule))} would compete with Hopwise's objects, and Hopwise copies no rule to other clusters.`;
        findings.push(
          notImported(
            `Host/${host}`,
            message,
            "Write the rules as a ServiceRoute or a TrafficSetting, and delete yours.",
          ),
        );
      }
    }
  }
  for (const host of sortedUnique(generated.keys()).filter((each) => !met.has(each))) {
    findings.push(
      notImported(
        `Host/${host}`,
        "Admiral has a ServiceEntry for it, but no Deployment or Rollout of the input, with a Service, gives that name.",
        "Import its cluster too, or give Admiral's --identity-key, --env-key and --host-suffix. For a Rollout's preview or canary, write a GlobalService.",
      ),
    );
  }
  findings.push(...everywhere.flatMap(otherKindsIn));
  return { ...regionsAsNetworks(members), services, hosts, findings };
}

/** An older Admiral does not mark its entries, but names them alike. */
function generatedIn(member: MemberCluster): Generated[] {
  return member.all("ServiceEntry").flatMap(({ metadata: { name, annotations }, spec }) => {
    const isAdmirals =
      annotations?.["app.kubernetes.io/created-by"] === "admiral" || name === `${spec?.hosts?.[0]?.toLowerCase()}-se`;
    return spec && isAdmirals ? [{ member, spec }] : [];
  });
}

/** The clusters that run a workload which depends on an identity, in whichever env. */
function dependentsIn(
  members: readonly MemberCluster[],
  workloads: readonly AdmiralWorkload[],
  findings: Finding[],
): (identity: string) => Set<MemberCluster> {
  const dependencies = members.flatMap((member) => member.all("Dependency"));
  const running = groupBy(workloads, ({ identity }) => identity);
  const sourcesOf = ({ spec }: Found<"Dependency">): MemberCluster[] =>
    running.get(spec?.source?.toLowerCase() ?? "")?.map(({ member }) => member) ?? [];
  for (const each of dependencies.filter((dependency) => sourcesOf(dependency).length === 0)) {
    const message = `Its source ${each.spec?.source ?? ""} runs in no cluster of the input.`;
    findings.push(
      notImported(
        `Dependency/${placeKey(each.metadata)}`,
        message,
        "Add the cluster where it will run to its destinations' `consumers`.",
      ),
    );
  }
  findings.push(
    dependencies.length > 0
      ? importedOtherwise(
          "Dependencies",
          "They became `consumers`: the clusters where each source runs today.",
          "When a caller moves, add its cluster there, or leave `consumers` out to admit all.",
        )
      : importedOtherwise(
          "Dependencies",
          "None was read, so a host's consumers are the clusters that serve it or have Admiral's entry for it.",
          "Import the cluster of Admiral's controller too.",
        ),
  );
  const byDestination = indexBy(
    dependencies,
    ({ spec }) => spec?.destinations?.map((each) => each.toLowerCase()) ?? [],
  );
  return (identity) => new Set([identity, "*"].flatMap((each) => byDestination.get(each) ?? []).flatMap(sourcesOf));
}

/** What the generated entries have, and the GlobalService lacks. */
function* lossesIn(
  host: string,
  entries: readonly Generated[],
  providers: readonly MemberCluster[],
): Generator<Finding> {
  const known = new Set(
    providers.flatMap(({ seen }) => seen.gateway?.facts.addresses ?? []).map(({ address }) => address),
  );
  const strangers = entries
    .filter(({ member }) => !providers.includes(member))
    .flatMap(({ spec }) => spec.endpoints ?? [])
    .flatMap(({ address }) => (address && !known.has(address.toLowerCase().replace(/\.$/, "")) ? [address] : []));
  if (strangers.length > 0) {
    const message = `Admiral also sends its calls to ${listed(sortedUnique(strangers))}, which is the gateway of none of its providers.`;
    yield notImported(
      `Host/${host}`,
      message,
      "Import that cluster too, or add the address to its Cluster's `gateway`.",
    );
  }
  if (entries.some(({ spec: { exportTo = [] } }) => exportTo.length > 0 && !exportTo.includes("*")))
    yield importedOtherwise(
      `Host/${host}`,
      "Admiral shows it to some namespaces only, and Hopwise to all of a consumer's.",
      "To deny calls, use access policy.",
    );
}

function otherKindsIn(member: MemberCluster): Finding[] {
  return Object.entries(OTHER_KINDS).flatMap(([kind, fix]) =>
    member
      .all(kind as keyof typeof OTHER_KINDS)
      .map(({ metadata }) => notImported(`${kind}/${placeKey(metadata)}`, "Hopwise has no such kind.", fix)),
  );
}

function regionOf(member: MemberCluster): string | undefined {
  return (
    member.seen.facts.locality?.region ??
    member.all("Node").flatMap(({ metadata }) => metadata.labels?.[FORMER_REGION_LABEL] ?? [])[0]
  );
}

/** Under Admiral every cluster dials every gateway, so networks serve only to say which are near. */
function regionsAsNetworks(members: readonly MemberCluster[]): Pick<ImportPlan, "networks" | "standings"> {
  const hasRegions = sortedUnique(members.flatMap((member) => regionOf(member) ?? [])).length > 1;
  const networkOf = (member: MemberCluster): string | undefined =>
    hasRegions ? asLabel(regionOf(member) ?? member.name) : undefined;
  const names = sortedUnique(members.flatMap((member) => networkOf(member) ?? []));
  const linksFrom = (name: string): object[] =>
    names.filter((each) => each !== name).map((network) => ({ network, cost: COST_BETWEEN_REGIONS }));
  return {
    networks: names.map((name) => draft("Network", { name }, { reaches: linksFrom(name) })),
    standings: new Map(
      members.map((member) => [
        member,
        { network: networkOf(member), region: member.seen.facts.locality ? undefined : regionOf(member) },
      ]),
    ),
  };
}
