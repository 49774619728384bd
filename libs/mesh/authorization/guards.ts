import { combineSecurity, parseServiceKey, resourceKey, securityLayers, type Fleet, type Labels } from "#model";
import type { Layer, PodPolicy, SecuritySpec, ServiceKey } from "#model";
import type { Topology } from "../topology/topology.ts";
import { selectorOf, serviceSettingIn, serviceSettingsOf } from "../traffic/guarded.ts";
import { subsetsOf } from "../traffic/versions.ts";
import { closedGate, gateOf, type OwnedNamespace } from "./gates.ts";

export { homeOf } from "./homes.ts";

/** The namespace's own first, then each service's that has settings, followed by its subsets'. */
export function guardsIn(fleet: Fleet, topology: Topology, home: OwnedNamespace): PodPolicy[] {
  const above = securityLayers(fleet, home.workspace, home.group);
  const guard = (
    layers: readonly Layer<SecuritySpec>[],
    selector: Labels,
    service?: ServiceKey,
    subset?: string,
  ): PodPolicy => {
    const security = combineSecurity(layers);
    return {
      ...security,
      service,
      subset,
      selector,
      gates: [
        ...security.callers.map((layer) => gateOf(fleet, topology, home, layer)),
        ...security.authorization.filter(({ spec }) => spec.external).map(({ key }) => closedGate(key)),
      ],
    };
  };
  if (home.services) {
    const guards = home.services.flatMap((service) => {
      const selector = selectorOf(fleet, home.cluster, service);
      return selector ? [guard(above, selector, service)] : [];
    });
    return [guard([], {}), ...guards];
  }
  const services = [...serviceSettingsOf(fleet).keys()]
    .filter((each) => parseServiceKey(each).namespace === home.namespace)
    .sort();
  const own = services.flatMap((service) => {
    const [setting, selector] = [
      serviceSettingIn(fleet, home.group, service),
      selectorOf(fleet, home.cluster, service),
    ];
    if (!setting || !selector) return [];
    const key = resourceKey(setting);
    const layers = [...above, { key, spec: setting.spec.settings ?? {} }];
    const whole = guard(layers, selector, service);
    const subsets = (setting.spec.subsets ?? []).flatMap(({ name, settings = {} }) => {
      // Without the subset's labels, its rules hold for the whole service.
      const labels = subsetsOf(fleet, service, home.cluster).find((each) => each.name === name)?.labels ?? {};
      // A policy cannot leave some of its pods out, so a subset can only add to its service's rules.
      const added = guard([{ key, spec: settings }], { ...selector, ...labels }, service, name);
      const trafficMode = combineSecurity([...layers, { key, spec: settings }]).trafficMode;
      const gates = added.gates.map((gate) =>
        trafficMode === "OPTIONAL" ? { ...gate, needsCertificate: false } : gate,
      );
      return [{ ...added, gates, trafficMode: trafficMode === whole.trafficMode ? undefined : trafficMode }];
    });
    return [whole, ...subsets];
  });
  return [guard(above, {}), ...own];
}

/** Those that a call to a service meets. With no subset it may reach any pod, so it is held to every subset's. */
export function guardsFor(guards: readonly PodPolicy[], service: ServiceKey, subset?: string): PodPolicy[] {
  const own = guards.filter((each) => each.service === service);
  if (own.length === 0) return guards.slice(0, 1);
  const size = ({ selector }: PodPolicy): number => Object.keys(selector).length;
  return own.filter((each) => subset === undefined || each.subset === subset || size(each) === size(own[0] ?? each));
}
