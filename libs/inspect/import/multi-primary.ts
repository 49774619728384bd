import { getOrCreate, groupBy, listed, sortedUnique } from "#base";
import { matchesLabels } from "#platform";
import { DEFAULT_SUFFIX, defaultHost, localHost, OWN_NAMESPACE, parseServiceKey, type Finding } from "#model";
import { asServiceKey, type ServiceKey } from "#model";
import { isDiscovered } from "#istio";
import { hasGateway } from "./clusters.ts";
import { clusterLocalTest } from "./installation.ts";
import { istioConfigsOf, meshLinksOf, type MeshLinks } from "./mesh-links.ts";
import { draft, importedOtherwise, namesOf, notImported, type Draft, type ImportPlan } from "./plan.ts";
import type { MemberCluster } from "./member-cluster.ts";
import { describeRule, usersRulesIn, type UsersRule } from "./users-rules.ts";

/** Local names fail over only within a workspace. */
const WORKSPACE = { tenant: "imported", name: "mesh" };
const API_SERVER = "default/kubernetes";

interface Mesh extends MeshLinks {
  readonly members: readonly MemberCluster[];
  readonly rules: ReadonlyMap<string, readonly UsersRule[]>;
  readonly traits: ReadonlyMap<MemberCluster, MemberTraits>;
}

interface MemberTraits {
  readonly served: ReadonlyMap<string, readonly string[]>;
  readonly isLocal: (host: string) => boolean;
  readonly capturesDns: boolean;
}

interface Shared {
  readonly providers: readonly MemberCluster[];
  readonly consumers: readonly MemberCluster[];
}

/** Each Service that calls cross clusters for becomes a GlobalService, and its local name fails over to that. */
export function planMultiPrimary(members: readonly MemberCluster[]): ImportPlan {
  const traits = new Map(members.map((member) => [member, traitsOf(member)]));
  const mesh: Mesh = { ...meshLinksOf(members), members, rules: usersRulesIn(members), traits };
  const findings = [...mesh.findings];
  const system = new Set(["kube-system", OWN_NAMESPACE, ...members.map(({ scope }) => scope.istioNamespace)]);
  const keys = sortedUnique(members.flatMap(({ services }) => [...services.keys()].map(asServiceKey))).filter(
    (key) => !system.has(parseServiceKey(key).namespace),
  );
  const shared = new Map(
    keys.flatMap((key) => {
      const sharing = sharingOf(mesh, key);
      const obstacle = sharing && obstacleTo(mesh, key, sharing);
      if (sharing) findings.push(...(obstacle ? [obstacle] : differencesOf(mesh, key, sharing)));
      return sharing && !obstacle ? [[key, sharing] as const] : [];
    }),
  );

  const namespaces = sortedUnique([...shared.keys()].map((key) => parseServiceKey(key).namespace));
  const hosts = new Map<MemberCluster, { namespace: string; host: string }[]>();
  const services = keys.flatMap((key) => {
    const [{ namespace, name }, sharing] = [parseServiceKey(key), shared.get(key)];
    if (!sharing) return namespaces.includes(namespace) ? keptLocal(members, key) : [];
    const { providers, consumers } = sharing;
    for (const member of consumers) {
      const entry = {
        namespace: providers.includes(member) ? namespace : OWN_NAMESPACE,
        host: defaultHost(key, DEFAULT_SUFFIX),
      };
      getOrCreate(hosts, member, () => []).push(entry);
    }
    const spec = {
      providers: namesOf(providers),
      consumers: consumers.length < members.length ? namesOf(consumers) : undefined,
    };
    return draft("GlobalService", { name, namespace }, spec);
  });
  const spread = [...shared].filter(([, { providers }]) => providers.length > 1).map(([key]) => key);
  if (spread.length > 0) {
    const message = `Istio spreads calls to ${listed(spread)} over all clusters. Hopwise keeps them in the caller's while a pod there is ready.`;
    findings.push(importedOtherwise("Services", message, "See that each cluster has the pods for its own callers."));
  }
  const unserved = keys.filter(
    (key) => key !== API_SERVER && !members.some((member) => traits.get(member)?.served.has(key)),
  );
  if (unserved.length > 0) {
    const message = `No cluster has a pod with a sidecar for ${listed(unserved, Infinity)}, so calls to those will stay in their cluster.`;
    findings.push(
      notImported("Services", message, "For one that is scaled to zero, or served by machines, write a GlobalService."),
    );
  }
  return { ...mesh, services: [...workspaceFor(namespaces), ...services], hosts, findings };
}

/** By Service, its pods that have a sidecar, where there are some and Istio looks at the namespace. */
function servedIn({ view, seen: { mesh } }: MemberCluster): Map<string, string[]> {
  const pods = groupBy(
    [...view.pods].filter(([, pod]) => pod.hasSidecar),
    ([, pod]) => pod.namespace,
  );
  const served = new Map<string, string[]>();
  for (const [key, { namespace, type, selector }] of view.services) {
    if (type === "ExternalName" || Object.keys(selector).length === 0) continue;
    if (mesh.settings && !isDiscovered(mesh.settings, view.namespaces.get(`/${namespace}`)?.labels ?? {})) continue;
    const own = pods.get(namespace)?.flatMap(([name, { labels }]) => (matchesLabels(selector, labels) ? name : []));
    if (own?.length) served.set(key, own);
  }
  return served;
}

function traitsOf(member: MemberCluster): MemberTraits {
  const { revisions, settings } = member.seen.mesh;
  const meshes = istioConfigsOf(member)
    .filter(
      ({ metadata: { name } }) => name.includes("shared") || revisions.some(({ configMap }) => configMap === name),
    )
    .map(({ data }) => data?.mesh);
  const capturesDns = settings?.capturesDns === true || [...member.view.pods.values()].some((pod) => pod.capturesDns);
  return { served: servedIn(member), isLocal: clusterLocalTest(meshes), capturesDns };
}

/** Undefined where no call to it leaves a cluster. */
function sharingOf({ members, watched, traits }: Mesh, key: ServiceKey): Shared | undefined {
  const serving = members.filter((member) => traits.get(member)?.served.has(key));
  const open = members.filter((member) => !traits.get(member)?.isLocal(localHost(key)));
  const callers = open.filter((member) => serving.some((each) => watched.get(member)?.includes(each)));
  if (callers.length === 0) return undefined;
  const providers = serving.filter((member) =>
    callers.some((each) => each === member || watched.get(each)?.includes(member)),
  );
  return { providers, consumers: open.filter((member) => callers.includes(member) || providers.includes(member)) };
}

/** Why applying it would change or break calls that work today. */
function obstacleTo(
  { members, rules, standings, watched, traits }: Mesh,
  key: ServiceKey,
  { providers, consumers }: Shared,
): Finding | undefined {
  const left = (reason: string, fix: string): Finding =>
    notImported(`Service/${key}`, `${reason} Without the remote secrets, calls to it stay in their cluster.`, fix);
  const closed = providers.filter(
    (member) => !hasGateway(member, standings.get(member)) && consumers.some((each) => each !== member),
  );
  if (closed.length > 0) {
    return left(
      `No east-west gateway with an address was found in ${listed(namesOf(closed))}, and Hopwise needs one even within a network.`,
      "Install one, or name yours with --gateway-selector, and import again.",
    );
  }
  // For ServiceEntries, istiod keeps one pod for each namespace and name, of whichever cluster it heard from last.
  const [twin] = providers.flatMap(
    (member) =>
      traits
        .get(member)
        ?.served.get(key)
        ?.filter((pod) => watched.get(member)?.some(({ view }) => view.pods.has(pod))) ?? [],
  );
  if (twin !== undefined) {
    return left(
      `Two clusters have a pod ${twin}, and an istiod that watches both may then miss its own for Hopwise's entries.`,
      "Give the pods different names, or share it with a GlobalService once the secrets are gone and istiod has restarted.",
    );
  }
  const unfit = providers
    .map(({ services }) => services.get(key))
    .find((each) => !each?.facts || each.facts.unshareable);
  if (unfit)
    return left(
      unfit.facts?.unshareable ?? "Hopwise cannot take its ports or its name.",
      "Describe it in a GlobalService.",
    );
  const routes =
    rules.get(localHost(key))?.filter(({ kind, member }) => kind === "VirtualService" && consumers.includes(member)) ??
    [];
  if (routes.length > 0) {
    return left(
      `Its name is routed by the ${listed(routes.map(describeRule))}, and Istio would use only that or Hopwise's.`,
      "Write the rules as a ServiceRoute, share the Service with a GlobalService, and then delete yours.",
    );
  }
  const isHidden = ({ view, seen }: MemberCluster): boolean => {
    const audience = view.services.get(key)?.exportTo ?? seen.mesh.settings?.serviceExportTo ?? ["*"];
    return view.services.has(key) && !audience.includes("*");
  };
  if (members.some(isHidden))
    return left(
      "Its exportTo hides it from some namespaces, and a shared host would not.",
      "Share it with a GlobalService, with `visibility: WORKSPACE` if that fits.",
    );
  return undefined;
}

function* differencesOf(
  { rules, traits }: Mesh,
  key: ServiceKey,
  { providers, consumers }: Shared,
): Generator<Finding> {
  const [object, local, host] = [`Service/${key}`, localHost(key), defaultHost(key, DEFAULT_SUFFIX)];
  if (providers.some(({ view }) => view.services.get(key)?.headless)) {
    yield notImported(
      object,
      `It is headless, so ${local} will not lead to other clusters.`,
      `Have those callers use ${host}.`,
    );
    return;
  }
  // Where the cluster lacks the Service, only a sidecar's DNS proxy has ever answered for the name.
  const resolves = (member: MemberCluster): boolean =>
    member.view.services.has(key) || traits.get(member)?.capturesDns === true;
  const canFailOver = ({ services }: MemberCluster): boolean => {
    const facts = services.get(key)?.facts;
    return facts !== undefined && facts.unshareable === undefined && !facts.headless;
  };
  const lacking = consumers.filter((member) => resolves(member) && !canFailOver(member));
  if (lacking.length > 0) {
    yield notImported(
      object,
      `${local} will stop working in ${listed(namesOf(lacking))}: the name fails over only where there is such a Service, with a selector.`,
      `If it is called there, copy the Service there, which needs no pods, or have callers use ${host}.`,
    );
  }
  const policies = rules.get(local)?.filter(({ member }) => consumers.includes(member)) ?? [];
  if (policies.length > 0) {
    yield notImported(
      object,
      `The ${listed(policies.map(describeRule))} will not apply, since calls are routed to ${host}.`,
      "Write its settings as a TrafficSetting, and its subsets as a ServiceRoute.",
    );
  }
}

/** A workspace fails over all the Services that two of its clusters have, unless they are declared. */
function keptLocal(members: readonly MemberCluster[], key: ServiceKey): Draft[] {
  const having = members.filter(({ services }) => services.get(key)?.facts && !services.get(key)?.facts?.unshareable);
  const { namespace, name } = parseServiceKey(key);
  const description = "With no consumers, its local name does not fail over.";
  const spec = { description, providers: namesOf(having), consumers: [] };
  return having.length > 1 ? [draft("GlobalService", { name, namespace }, spec)] : [];
}

function workspaceFor(namespaces: readonly string[]): Draft[] {
  if (namespaces.length === 0) return [];
  const { tenant, name } = WORKSPACE;
  return [
    draft("Tenant", { name: tenant }, {}),
    draft("Workspace", { name, tenant }, { namespaceSelector: { names: namespaces.map((each) => `*/${each}`) } }),
    draft("WorkspaceSetting", { name: "default", tenant, workspace: name }, { defaultEastWestGatewaySettings: [{}] }),
  ];
}
