import { groupBy } from "#base";
import { asServiceKey, combineSecurity, derived, derivedMap, hierarchyOf, isRootNamespace } from "#model";
import { organizationSettingOf, parseServiceKey, placeOf, resourceKey, resourcesOf, securityLayers } from "#model";
import { serviceNamedBy, settingsOf, type Fleet, type GroupNode, type Labels, type ResourceKey } from "#model";
import type { ResourceNamed, ServiceKey } from "#model";
import { providerEntryAt } from "../topology/sets.ts";

type ServiceSetting = ResourceNamed<"ServiceSecuritySetting">;

export const hasSecurity = derived((fleet) => {
  const { tenants, workspaces, security } = settingsOf(fleet);
  const defaults = [organizationSettingOf(fleet), ...tenants.values(), ...workspaces.values()];
  return (
    security.size + serviceSettingsOf(fleet).size > 0 || defaults.some((each) => each?.spec.defaultSecuritySetting)
  );
});

export function serviceOfSetting({ spec }: ServiceSetting): ServiceKey {
  return serviceNamedBy(spec.service) ?? asServiceKey("");
}

export const serviceSettingsOf = derivedMap((fleet) =>
  groupBy(resourcesOf(fleet, "ServiceSecuritySetting").values(), serviceOfSetting),
);

export function serviceSettingIn(
  fleet: Fleet,
  group: GroupNode | undefined,
  service: ServiceKey,
): ServiceSetting | undefined {
  return (
    group &&
    serviceSettingsOf(fleet)
      .get(service)
      ?.find((each) => hierarchyOf(fleet).groupOf(placeOf(each)) === group)
  );
}

/** What is declared of a service holds in a cluster, unless the namespace there may be another team's. */
function declaredIn(
  fleet: Fleet,
  cluster: string,
  service: ServiceKey,
): ResourceNamed<"GlobalService">["spec"] | undefined {
  const spec = resourcesOf(fleet, "GlobalService").get(service)?.spec;
  const isContested = hierarchyOf(fleet).claimantsOf(parseServiceKey(service).namespace).length > 1;
  return isContested && spec?.providers && !providerEntryAt(fleet, service, cluster) ? undefined : spec;
}

/** The labels of the pods that a service's calls end at in a cluster. What is declared wins. */
export function selectorOf(fleet: Fleet, cluster: string, service: ServiceKey): Labels | undefined {
  const selector =
    declaredIn(fleet, cluster, service)?.selector ?? fleet.serviceFacts.get(service)?.get(cluster)?.selector;
  return selector && Object.keys(selector).length > 0 ? selector : undefined;
}

/** A setting that guards a service, and that cannot be enforced in a cluster. */
export interface Unenforced {
  readonly key: ResourceKey;
  readonly service: ServiceKey;
  /** Continues a sentence that starts with the key. */
  readonly reason: string;
  /** It only lacks the service's selector, which an edge may yet report. */
  readonly waits?: true;
}

export function unenforcedFor(fleet: Fleet, cluster: string, service: ServiceKey): Unenforced | undefined {
  const newest = fleet.overrule?.newest;
  const today = newest && unenforcedFor(newest, cluster, service);
  // A selector that went with a deleted service says nothing about the waves that still have it.
  if (today && !today.waits) return today;
  const { namespace } = parseServiceKey(service);
  const hierarchy = hierarchyOf(fleet);
  const [workspace, group] = [hierarchy.ownerOf(cluster, namespace), hierarchy.groupAt("security", cluster, namespace)];
  const above = securityLayers(fleet, workspace, group);
  const own = serviceSettingIn(fleet, group, service);
  if (above.length === 0 && !own) return undefined;
  const levels = [own?.spec.settings, ...(own?.spec.subsets ?? []).map(({ settings }) => settings)].map((spec) =>
    combineSecurity(own && spec ? [...above, { key: resourceKey(own), spec }] : above),
  );
  const rules = levels.flatMap(({ callers, authentication, authorization }) => [
    ...callers,
    ...authentication,
    ...authorization,
  ]);
  const because = (reason: string, [first]: readonly { key: ResourceKey }[]): Unenforced | undefined =>
    first && { key: first.key, service, reason };
  const isBackend = providerEntryAt(fleet, service, cluster)?.backend !== undefined;
  // A namespace's rules need no selector.
  const selecting = rules.filter(({ key }) => !workspace || (own && key === resourceKey(own)));
  const waiting = selectorOf(fleet, cluster, service) ? undefined : because("waits for its selector", selecting);
  return (
    because(
      "has a guard that Hopwise cannot enforce",
      levels.flatMap(({ extensions, authorization }) => [
        ...extensions,
        ...authorization.filter(({ spec }) => spec.external),
      ]),
    ) ??
    because("cannot guard a backend", isBackend ? rules : []) ??
    because("cannot guard Istio's root namespace", isRootNamespace(fleet, cluster, namespace) ? rules : []) ??
    (waiting && { ...waiting, waits: true })
  );
}

/** The key of a resource that keeps a cluster from sharing a service, such as one with a rule that Hopwise cannot enforce. */
export function withholderOf(fleet: Fleet, cluster: string, service: ServiceKey): string | undefined {
  const overruling = fleet.overrule?.withholderOf(cluster, service);
  if (overruling !== undefined) return overruling;
  const { namespace } = parseServiceKey(service);
  const { scope, exceptions = [] } = resourcesOf(fleet, "Cluster").get(cluster)?.spec.namespaceScope ?? {};
  if ((scope === "LOCAL") !== exceptions.includes(namespace)) return `Cluster/${cluster}`;
  const unenforced = unenforcedFor(fleet, cluster, service);
  // With no selector, a provider has no entry anyway.
  return unenforced?.waits ? undefined : unenforced?.key;
}
