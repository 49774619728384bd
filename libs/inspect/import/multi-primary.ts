import { getOrCreate, groupBy, listed, sortedUnique } from "#base";
import { matchesLabels } from "#platform";
import { DEFAULT_SUFFIX, defaultHost, localHost, OWN_NAMESPACE, parseServiceKey, type Finding } from "#model";
import { asServiceKey, type ServiceKey } from "#model";
import { isDiscovered } from "#istio";
import { hasGateway } from "./clusters.ts";
import { clusterLocalTest } from "./installation.ts";
import { istioConfigsOf, meshLinksOf, type MeshLinks } from "./mesh-links.ts";
import { draft, importedOtherwise, namesOf, notImported, type Draft, type ImportPlan } from "./plan.ts";
import type { Site } from "./site.ts";
import { describeRule, usersRulesIn, type UsersRule } from "./users-rules.ts";

/** Local names fail over only within a workspace. */
const WORKSPACE = { tenant: "imported", name: "mesh" };
const API_SERVER = "default/kubernetes";

interface Mesh extends MeshLinks {
  readonly sites: readonly Site[];
  readonly rules: ReadonlyMap<string, readonly UsersRule[]>;
  readonly traits: ReadonlyMap<Site, SiteTraits>;
}

interface SiteTraits {
  readonly served: ReadonlyMap<string, readonly string[]>;
  readonly isLocal: (host: string) => boolean;
  readonly capturesDns: boolean;
}

interface Shared {
  readonly providers: readonly Site[];
  readonly consumers: readonly Site[];
}

/** Each Service that calls cross clusters for becomes a GlobalService, and its local name fails over to that. */
export function planMultiPrimary(sites: readonly Site[]): ImportPlan {
  const traits = new Map(sites.map((site) => [site, traitsOf(site)]));
  const mesh: Mesh = { ...meshLinksOf(sites), sites, rules: usersRulesIn(sites), traits };
  const findings = [...mesh.findings];
  const system = new Set(["kube-system", OWN_NAMESPACE, ...sites.map(({ scope }) => scope.istioNamespace)]);
  const keys = sortedUnique(sites.flatMap(({ services }) => [...services.keys()].map(asServiceKey))).filter(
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
  const hosts = new Map<Site, { namespace: string; host: string }[]>();
  const services = keys.flatMap((key) => {
    const [{ namespace, name }, sharing] = [parseServiceKey(key), shared.get(key)];
    if (!sharing) return namespaces.includes(namespace) ? keptLocal(sites, key) : [];
    const { providers, consumers } = sharing;
    for (const site of consumers) {
      const entry = {
        namespace: providers.includes(site) ? namespace : OWN_NAMESPACE,
        host: defaultHost(key, DEFAULT_SUFFIX),
      };
      getOrCreate(hosts, site, () => []).push(entry);
    }
    const spec = {
      providers: namesOf(providers),
      consumers: consumers.length < sites.length ? namesOf(consumers) : undefined,
    };
    return draft("GlobalService", { name, namespace }, spec);
  });
  const spread = [...shared].filter(([, { providers }]) => providers.length > 1).map(([key]) => key);
  if (spread.length > 0) {
    const message = `Istio spreads calls to ${listed(spread)} over all clusters. Hopwise keeps them in the caller's while a pod there is ready.`;
    findings.push(importedOtherwise("Services", message, "See that each cluster has the pods for its own callers."));
  }
  const unserved = keys.filter((key) => key !== API_SERVER && !sites.some((site) => traits.get(site)?.served.has(key)));
  if (unserved.length > 0) {
    const message = `No cluster has a pod with a sidecar for ${listed(unserved, Infinity)}, so calls to those will stay in their cluster.`;
    findings.push(
      notImported("Services", message, "For one that is scaled to zero, or served by machines, write a GlobalService."),
    );
  }
  return { ...mesh, services: [...workspaceFor(namespaces), ...services], hosts, findings };
}

/** By Service, its pods that have a sidecar, where there are some and Istio looks at the namespace. */
function servedIn({ view, seen: { mesh } }: Site): Map<string, string[]> {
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

function traitsOf(site: Site): SiteTraits {
  const { revisions, settings } = site.seen.mesh;
  const meshes = istioConfigsOf(site)
    .filter(
      ({ metadata: { name } }) => name.includes("shared") || revisions.some(({ configMap }) => configMap === name),
    )
    .map(({ data }) => data?.mesh);
  const capturesDns = settings?.capturesDns === true || [...site.view.pods.values()].some((pod) => pod.capturesDns);
  return { served: servedIn(site), isLocal: clusterLocalTest(meshes), capturesDns };
}

/** Undefined where no call to it leaves a cluster. */
function sharingOf({ sites, watched, traits }: Mesh, key: ServiceKey): Shared | undefined {
  const serving = sites.filter((site) => traits.get(site)?.served.has(key));
  const open = sites.filter((site) => !traits.get(site)?.isLocal(localHost(key)));
  const callers = open.filter((site) => serving.some((each) => watched.get(site)?.includes(each)));
  if (callers.length === 0) return undefined;
  const providers = serving.filter((site) =>
    callers.some((each) => each === site || watched.get(each)?.includes(site)),
  );
  return { providers, consumers: open.filter((site) => callers.includes(site) || providers.includes(site)) };
}

/** Why applying it would change or break calls that work today. */
function obstacleTo(
  { sites, rules, standings, watched, traits }: Mesh,
  key: ServiceKey,
  { providers, consumers }: Shared,
): Finding | undefined {
  const left = (reason: string, fix: string): Finding =>
    notImported(`Service/${key}`, `${reason} Without the remote secrets, calls to it stay in their cluster.`, fix);
  const closed = providers.filter(
    (site) => !hasGateway(site, standings.get(site)) && consumers.some((each) => each !== site),
  );
  if (closed.length > 0) {
    return left(
      `No east-west gateway with an address was found in ${listed(namesOf(closed))}, and Hopwise needs one even within a network.`,
      "Install one, or name yours with --gateway-selector, and import again.",
    );
  }
  // For ServiceEntries, istiod keeps one pod for each namespace and name, of whichever cluster it heard from last.
  const [twin] = providers.flatMap(
    (site) =>
      traits
        .get(site)
        ?.served.get(key)
        ?.filter((pod) => watched.get(site)?.some(({ view }) => view.pods.has(pod))) ?? [],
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
    rules.get(localHost(key))?.filter(({ kind, site }) => kind === "VirtualService" && consumers.includes(site)) ?? [];
  if (routes.length > 0) {
    return left(
      `Its name is routed by the ${listed(routes.map(describeRule))}, and Istio would use only that or Hopwise's.`,
      "Write the rules as a ServiceRoute, share the Service with a GlobalService, and then delete yours.",
    );
  }
  const isHidden = ({ view, seen }: Site): boolean => {
    const audience = view.services.get(key)?.exportTo ?? seen.mesh.settings?.serviceExportTo ?? ["*"];
    return view.services.has(key) && !audience.includes("*");
  };
  if (sites.some(isHidden))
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
  const resolves = (site: Site): boolean => site.view.services.has(key) || traits.get(site)?.capturesDns === true;
  const canFailOver = ({ services }: Site): boolean => {
    const facts = services.get(key)?.facts;
    return facts !== undefined && facts.unshareable === undefined && !facts.headless;
  };
  const lacking = consumers.filter((site) => resolves(site) && !canFailOver(site));
  if (lacking.length > 0) {
    yield notImported(
      object,
      `${local} will stop working in ${listed(namesOf(lacking))}: the name fails over only where there is such a Service, with a selector.`,
      `If it is called there, copy the Service there, which needs no pods, or have callers use ${host}.`,
    );
  }
  const policies = rules.get(local)?.filter(({ site }) => consumers.includes(site)) ?? [];
  if (policies.length > 0) {
    yield notImported(
      object,
      `The ${listed(policies.map(describeRule))} will not apply, since calls are routed to ${host}.`,
      "Write its settings as a TrafficSetting, and its subsets as a ServiceRoute.",
    );
  }
}

/** A workspace fails over all the Services that two of its clusters have, unless they are declared. */
function keptLocal(sites: readonly Site[], key: ServiceKey): Draft[] {
  const having = sites.filter(({ services }) => services.get(key)?.facts && !services.get(key)?.facts?.unshareable);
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
