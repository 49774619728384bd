import { setMaxListeners } from "node:events";
import { Failure, sameData } from "#base";
import { KubeClient, kubeconfigCredentials, matchesLabels, podCredentials, type Logger } from "#platform";
import type { Inventory, Labels } from "#model";
import { claimOf, isForSharedService, ISTIO_KINDS, REACH_ANNOTATION, SERVICE_IMPORT, type IstioObject } from "#istio";
import { KindClient, objectionToLimits, overlappingGateways, readyPodsOf, scopeOf, type Backend } from "#sync";
import type { PodView, ScopeOptions, TrafficSource } from "#sync";
import type { HopWatcher } from "../hop-watcher.ts";
import { Discovery } from "./discovery/discovery.ts";
import { zoneDuty } from "./dns/keeping.ts";
import { admissionDuty } from "./limits/admission.ts";
import type { Registrar } from "./machines/registrar.ts";
import { McsController } from "./mcs-controller.ts";
import { mayWriteGroups } from "./permissions.ts";
import { Reconciler } from "./reconciler.ts";
import { GatewayProof } from "./sink/gateway-proof.ts";
import { lookUpInDns, type LookUp } from "./sink/host-resolver.ts";
import { KubernetesSink } from "./sink/sink.ts";
import { ClusterTrafficSource } from "./traffic-source.ts";

export type { KubeClient };
export { IDENTITY_SECRET, secretStore } from "./secret-store.ts";

export interface KubernetesBackendOptions extends ScopeOptions {
  readonly logger: Logger;
  readonly lookUp?: LookUp;
  /** Whether it keeps a zone for the fleet's suffix in CoreDNS. */
  readonly dnsZone?: boolean;
  /** The names by which the edge reaches its hub, which no zone may hide. */
  readonly hubHosts?: readonly string[];
  /** Absent: it dials neither next hops nor its own gateway by itself. */
  readonly watcher?: HopWatcher | undefined;
  readonly resyncMs?: number;
  readonly machines?: Registrar | undefined;
}

/** Finds the credentials: a kubeconfig's, or else those of the pod that this runs in. It sends no request. */
export async function connectKubernetes(options: { kubeconfig?: string; context?: string }): Promise<KubeClient> {
  if (options.kubeconfig) return new KubeClient(await kubeconfigCredentials(options.kubeconfig, options.context));
  if (options.context) throw new Failure("usage", "A context needs a kubeconfig.", { fix: "Add --kubeconfig FILE." });
  const credentials = podCredentials(process.env);
  if (credentials) return new KubeClient(credentials);
  throw new Failure("usage", "There is no cluster to work on: no kubeconfig was given, and this is not a pod.", {
    fix: "Give --kubeconfig FILE, or run in a pod that has its service account's token.",
  });
}

/** Opens whether or not the API server answers. Closing the backend leaves the client usable. */
export function openKubernetesBackend(
  client: KubeClient,
  options: KubernetesBackendOptions,
): Promise<Backend & { readonly traffic: TrafficSource }> {
  const { logger, machines, watcher, lookUp = lookUpInDns } = options;
  const kindClients = ISTIO_KINDS.map((kind) => new KindClient(client, kind));
  const istioInformers = kindClients.map(({ informer }) => informer);
  const machineInformers = [...(machines?.informers.values() ?? [])];
  const scope = scopeOf(options);
  const discovery = new Discovery({ client, scope, istioInformers, machineInformers, logger });
  const admission = new Reconciler(admissionDuty(client), logger, () => sink.recheck());
  const reconcilers = [
    admission,
    ...(options.dnsZone ? [new Reconciler(zoneDuty(client, options.hubHosts ?? []), logger)] : []),
  ];
  const mcs = scope.serviceExports ? new McsController(client, discovery, logger) : undefined;
  let [waitsForPods, waitsForLimiter] = [false, false];
  const objectionTo = (object: IstioObject, exists: boolean): string | undefined => {
    const overreach = overreachOf(object, discovery.pods.items);
    waitsForPods ||= overreach !== undefined;
    const uncounted = objectionToLimits(object, discovery.view, admission.problem);
    waitsForLimiter ||= uncounted !== undefined;
    return (
      overreach ?? uncounted ?? (exists ? undefined : objectionToGateway(object, kindClients, discovery.gatewayLabels))
    );
  };
  const istio = { namespace: scope.istioNamespace, config: discovery.istioConfig };
  const gateways = kindClients.find(({ resource }) => resource.kind === "Gateway");
  const proof =
    watcher &&
    gateways &&
    new GatewayProof({
      gateways,
      podsOf: (gateway) => (discovery.view ? readyPodsOf(discovery.view, gateway) : new Map()),
      dial: (dial, timeoutMs) => watcher.dialInTurn(dial, timeoutMs),
      logger,
    });
  const traffic = new ClusterTrafficSource(discovery, scope);
  const onRoutes = traffic.follow.bind(traffic);
  const view = (): typeof discovery.view => discovery.view;
  const sink = new KubernetesSink({ kindClients, istio, lookUp, view, watcher, proof, onRoutes, logger, objectionTo });
  discovery.pods.onChange(() => {
    if (waitsForPods) sink.recheck();
    waitsForPods = false;
  });
  discovery.onLook(() => {
    if (waitsForLimiter) sink.recheck();
    waitsForLimiter = false;
    sink.look();
  });

  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const running = [...istioInformers, discovery, sink, machines, watcher, proof, mcs].flatMap(
    (part) => part?.run(closing.signal) ?? [],
  );
  running.push(...reconcilers.map((reconciler) => reconciler.run(closing.signal, options.resyncMs)));
  return Promise.resolve({
    sink: {
      async apply(desiredSet) {
        await Promise.all(reconcilers.map((reconciler) => reconciler.follow(desiredSet)));
        mcs?.follow(desiredSet);
        const objects = new Map([...desiredSet.objects].filter(([, { kind }]) => kind !== SERVICE_IMPORT));
        return sink.apply({ ...desiredSet, objects });
      },
      standDown() {
        for (const reconciler of reconcilers) reconciler.standDown();
        mcs?.standDown();
        sink.standDown();
      },
      onApplyStatus: (listener) => sink.onApplyStatus(listener),
    },
    machines,
    traffic,
    heldVips() {
      const entries = kindClients.find(({ resource }) => resource.kind === "ServiceEntry")?.informer.items;
      if (!entries) throw new Failure("unavailable", "The cluster's ServiceEntries are not known yet.");
      return [...entries.values()].flatMap(({ own }) => own?.vips ?? []);
    },
    mayWriteGroups: () => mayWriteGroups(client),
    watchInventory: (listener) => discovery.watch(watcher ? withDeadHops(watcher, listener) : listener),
    async close() {
      closing.abort();
      await Promise.all(running);
    },
  });
}

type InventoryListener = (inventory: Inventory) => void;

function withDeadHops(watcher: HopWatcher, listener: InventoryListener): InventoryListener {
  let [found, told]: [Inventory | undefined, HopWatcher["deadHops"]] = [undefined, []];
  const tell = (inventory: Inventory): void => {
    [found, told] = [inventory, watcher.deadHops];
    listener(told.length > 0 ? { ...inventory, cluster: { ...inventory.cluster, deadHops: told } } : inventory);
  };
  watcher.onChange(() => found && !sameData(told, watcher.deadHops) && tell(found));
  return tell;
}

/** The API server would take an overlapping Gateway, and Envoy could then reject the listener that others rely on. */
function objectionToGateway(
  object: IstioObject,
  kindClients: readonly KindClient[],
  podLabels: readonly Labels[],
): string | undefined {
  if (object.kind !== "Gateway" || !isForSharedService(object)) return undefined;
  const gateways = kindClients.find(({ resource }) => resource.kind === object.kind)?.informer.items?.values() ?? [];
  const [overlap] = overlappingGateways(gateways, [claimOf(object.kind, object.spec).selector ?? {}, ...podLabels]);
  return overlap && `${overlap.message} ${overlap.fix}`;
}

/** Istio gives a Gateway to matching pods in every namespace, and only the cluster knows which those are. */
function overreachOf(object: IstioObject, pods: ReadonlyMap<string, PodView> | undefined): string | undefined {
  const allowed = object.metadata.annotations?.[REACH_ANNOTATION]?.split(",");
  if (!allowed) return undefined;
  if (!pods) return "The cluster's pods are not known yet.";
  const { selector = {} } = claimOf(object.kind, object.spec);
  const reachesOut = [...pods.values()].some(
    ({ namespace, labels }) => !allowed.includes(namespace) && matchesLabels(selector, labels),
  );
  return reachesOut
    ? "Its selector also matches pods outside its workspace. Give the gateway's pods a label of their own, and select by that."
    : undefined;
}
