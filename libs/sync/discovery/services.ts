import { groupBy, sortedBy, sortedUnique } from "#base";
import { matchesLabels, placeKey } from "#platform";
import { comparePodNames, dnsLabel, MOST_POD_NAMES, POD_NAME_LABEL } from "#model";
import { defaultPortName, inferProtocol, isSniffed, serviceFactsSchema, type FindingCode } from "#model";
import type { ServedPort, ServiceFacts } from "#model";
import { someOf, type ClusterView, type DiscoveryScope, type PodView, type ServicePort } from "../cluster/view.ts";
import type { ExportView, ServiceView, Warning } from "../cluster/view.ts";
import { exportFactsOf } from "../mcs/export-facts.ts";
import { honouredExport } from "./exports.ts";
import { labelSetsOf, steadyLabels } from "./pod-labels.ts";

/** One Service as it is right now. */
export interface ServiceObservation {
  /** Absent where they would not pass the schema. */
  readonly facts?: ServiceFacts;
  readonly warnings: readonly Warning[];
  /** It selects no pod, so its accounts and named target ports are unknown rather than empty. */
  readonly podless: boolean;
  readonly readyPods: number;
  /** The names of the ports that were left out because no pod says what their target is. */
  readonly unresolvedPorts: readonly string[];
}

const EXTERNAL_NAME =
  "It is an ExternalName Service: it has no pods, and sharing it would capture other traffic on its ports.";
const NO_SELECTOR = "It has no selector, so Hopwise cannot tell which pods serve it.";
const NO_TCP_PORT = "It has no TCP port, and Istio carries neither UDP nor SCTP.";

/** The Services of the namespaces that `isWanted`, by namespace and then by `namespace/name`. */
export function observeServices(
  view: ClusterView,
  scope: DiscoveryScope,
  isWanted: (namespace: string) => boolean,
): Map<string, Map<string, ServiceObservation>> {
  const inWanted = <T extends { namespace: string }>(items: readonly T[]): Map<string, T[]> =>
    groupBy(
      items.filter(({ namespace }) => isWanted(namespace)),
      ({ namespace }) => namespace,
    );
  const pods = inWanted([...view.pods.values(), ...(view.machines ?? [])]);
  const observations = new Map<string, Map<string, ServiceObservation>>();
  for (const [namespace, services] of inWanted([...view.services.values()])) {
    const podsOf = podIndex(pods.get(namespace) ?? []);
    const sight = (service: ServiceView): [string, ServiceObservation] => {
      const key = placeKey(service);
      const honoured = honouredExport(view, scope, key);
      return [key, observeService(service, podsOf(service), service.labelled || honoured !== undefined, honoured)];
    };
    observations.set(namespace, new Map(services.map(sight)));
  }
  return observations;
}

function podIndex(pods: readonly PodView[]): (service: ServiceView) => PodView[] {
  const byKey = new Map<string, Map<string | undefined, PodView[]>>();
  return ({ selector, type }) => {
    const [key] = Object.keys(selector);
    if (key === undefined || type === "ExternalName") return [];
    let byValue = byKey.get(key);
    if (!byValue) byKey.set(key, (byValue = groupBy(pods, ({ labels }) => labels[key])));
    return (byValue.get(selector[key]) ?? []).filter(({ labels }) => matchesLabels(selector, labels));
  };
}

export function observeService(
  service: ServiceView,
  pods: readonly PodView[],
  exported: boolean,
  serviceExport?: ExportView,
): ServiceObservation {
  const { namespace, name, headless, selector } = service;
  const object = `Service/${namespace}/${name}`;
  const tcpPorts = service.ports.filter(({ protocol = "TCP" }) => protocol === "TCP");
  const hasOwnPods = service.type !== "ExternalName" && Object.keys(selector).length > 0;
  const unshareable = whyUnshareable(service, tcpPorts);
  const ports = tcpPorts.map((port) => servedPort(port, pods));
  const unresolvedPorts = ports.filter(({ targets }) => targets.length === 0).map(({ name }) => name);

  const readyPods = pods.filter(({ ready, hasSidecar }) => ready && hasSidecar).length;

  const exportFacts = serviceExport && !unshareable ? exportFactsOf(service, serviceExport) : undefined;
  const podNames = headless && !unshareable ? firstPodNames(pods.flatMap(stableNameOf)) : [];

  const checked = serviceFactsSchema.safeParse({
    namespace,
    name,
    exported,
    ...(unshareable && { unshareable }),
    ...(headless && { headless }),
    ...(exportFacts && { export: exportFacts }),
    ...(podNames.length > 0 && { podNames }),
    ports: sortPorts(
      ports.flatMap(({ targets: [targetPort], ...port }) => (targetPort ? { ...port, targetPort } : [])),
    ),
    selector,
    serviceAccounts: sortedUnique(pods.map(({ account }) => account)),
    // Without pods to look at, readiness is unknown, and a provider is withdrawn only for a known reason.
    ready: !hasOwnPods || readyPods > 0,
    labels: steadyLabels(service.labels ?? {}),
    ...(hasOwnPods &&
      labelSetsOf(
        pods.filter(({ ready }) => ready),
        selector,
      )),
  });

  const warnings: Warning[] = [];
  const warn = (code: FindingCode, message: string, fix: string): void => {
    warnings.push({ code, object, message: `The Service ${namespace}/${name} ${message}`, fix });
  };
  if (!checked.success) {
    const field = String(checked.error.issues[0]?.path[0]);
    warn(
      "service-left-out",
      `is left out of the inventory: Hopwise cannot take its ${field}.`,
      "To share it, keep it to 100 ports and 100 service accounts, or describe it in a GlobalService.",
    );
  }
  if (exported && !unshareable) {
    if (pods.length > 0 && !pods.some(({ hasSidecar }) => hasSidecar)) {
      warn(
        "no-sidecar",
        "is exported, but none of its pods has an Istio sidecar, so none can take calls from other clusters.",
        `Turn on sidecar injection in the namespace ${namespace}, and restart the pods.`,
      );
    }
    if (pods.length > 0 && unresolvedPorts.length > 0) {
      warn(
        "target-port-unknown",
        `is shared without its ports ${someOf(unresolvedPorts)}: no pod has a port with the name of their target.`,
        "Name the container's port, or give the targetPort as a number.",
      );
    }
    const split = ports.filter(({ targets }) => targets.length > 1).map(({ name }) => name);
    if (split.length > 0) {
      warn(
        "target-port-differs",
        `has pods that disagree on the target of its ports ${someOf(split)}. Other clusters use the commonest.`,
        "Give the named port the same number in all the pods.",
      );
    }
  }
  return { facts: checked.data, warnings, podless: hasOwnPods && pods.length === 0, readyPods, unresolvedPorts };
}

/** Only a StatefulSet gives a pod a name that outlasts it, and a label by which an entry can select it alone. */
function stableNameOf({ labels, hasSidecar }: PodView): string | [] {
  return (hasSidecar && dnsLabel.safeParse(labels[POD_NAME_LABEL]).data) || [];
}

export function firstPodNames(names: readonly string[]): string[] {
  return [...new Set(names)].sort(comparePodNames).slice(0, MOST_POD_NAMES + 1);
}

export function sortPorts(ports: readonly ServedPort[]): ServedPort[] {
  return ports.toSorted((a, b) => a.number - b.number);
}

function whyUnshareable(service: ServiceView, tcpPorts: readonly ServicePort[]): string | undefined {
  if (service.type === "ExternalName") return EXTERNAL_NAME;
  if (Object.keys(service.selector).length === 0) return NO_SELECTOR;
  return tcpPorts.length === 0 ? NO_TCP_PORT : undefined;
}

/** `targets` are the numbers that the port leads to, commonest first. */
function servedPort(
  port: ServicePort,
  pods: readonly PodView[],
): Omit<ServedPort, "targetPort"> & { targets: number[] } {
  const protocol = inferProtocol(port);
  const served = {
    name: port.name || defaultPortName(protocol, port.port),
    number: port.port,
    protocol,
    ...(isSniffed(port, port.port) && { isSniffed: true }),
  };
  const { targetPort } = port;
  if (typeof targetPort !== "string") return { ...served, targets: [targetPort || port.port] };

  const naming = pods.filter(({ namedPorts }) => Object.hasOwn(namedPorts, targetPort));
  const ready = naming.filter((pod) => pod.ready);
  const votes = groupBy(ready.length > 0 ? ready : naming, ({ namedPorts }) => namedPorts[targetPort] ?? 0);
  const ranked = sortedBy(votes, ([number]) => String(number)).sort(([, a], [, b]) => b.length - a.length);
  return { ...served, targets: ranked.map(([number]) => number) };
}
