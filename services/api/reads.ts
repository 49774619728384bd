import { z } from "zod";
import { groupBy } from "#base";
import { flag, isServiceKey, resourcesOf, sharedServices, shortText, type Fleet, type ReleaseKey } from "#model";
import { renderCluster, type IstioObject } from "#istio";
import { desiredRoutes, gatewayHostKeys, resolveServices, topologyOf } from "#mesh";
import { acksOf, cohortsIn, confirmedPlan, releasedRoutes, stampOf } from "#release";
import { momentSchema, operation, pageOf, PAGING, type Listing, type Operation, type PastContext } from "#hub";
import { Redactor } from "#inspect";
import { explainOperation } from "./explain.ts";
import { CONFIRMED } from "./past-reads.ts";
import { notFound } from "./resources.ts";
import { viewAt } from "./view.ts";

export interface HostView {
  readonly host: string;
  readonly address: string;
  readonly service: ReleaseKey;
  /** False: it is shared by a label or a ServiceExport alone. */
  readonly declared: boolean;
  readonly ports: readonly number[];
  readonly providers: readonly { readonly cluster: string; readonly ready: boolean; readonly expired?: true }[];
}

const at = momentSchema.optional();

export function readOperations(context: PastContext): Operation[] {
  const { store, past } = context;
  const needs = "own-checks";
  const hasConfirmedAll = (cluster: string): boolean =>
    cohortsIn(store.releases, cluster).every(
      ({ service, cohort, index }) =>
        stampOf(cohort, index).plan <= confirmedPlan(acksOf(store.deliveries, cluster), service),
    );

  return [
    operation(
      { route: "GET /v1/hosts", rpc: "ListHosts", summary: "Lists the hosts of shared services.", needs },
      z.strictObject({ at, ...PAGING }),
      async (input, call): Promise<Listing<HostView>> => {
        const { state, revision } = await viewAt(context, input.at, call, true);
        const access = call.access();
        return {
          revision,
          ...pageOf(
            hostsIn(state.fleet).filter(({ service }) => access.canReadRelease(service)),
            ({ host }) => host,
            input,
          ),
        };
      },
    ),

    operation(
      {
        route: "GET /v1/clusters/:cluster/config",
        rpc: "GetClusterConfig",
        summary: "Gives a cluster's Istio objects, of the resources that the caller may read.",
        needs,
      },
      z.strictObject({ cluster: shortText, applied: flag.optional(), at }),
      async ({ cluster, applied, at }, call): Promise<Listing<IstioObject>> => {
        const { state, revision, until } = await viewAt(context, at, call, true);
        const clusters = resourcesOf(state.fleet, "Cluster");
        const knows = (name: string): boolean => call.access().knowsCluster(name);
        if (!knows(cluster) || (!clusters.has(cluster) && !(applied && store.deliveries.has(cluster))))
          throw notFound("Cluster", cluster, [...clusters.keys()].filter(knows), call);
        const routes = !applied
          ? (desiredRoutes(state.fleet, [cluster]).get(cluster) ?? [])
          : !at && hasConfirmedAll(cluster)
            ? releasedRoutes(store.releases, cluster)
            : await past.read(CONFIRMED, { cluster, by: until }, call);
        const redactor = new Redactor(call.access(), state.fleet);
        const objects = renderCluster(redactor.routes(cluster, routes), cluster);
        return { revision, items: objects.flatMap((object) => redactor.object(cluster, object) ?? []) };
      },
    ),

    explainOperation(context),
  ];
}

function hostsIn(fleet: Fleet): HostView[] {
  const topology = topologyOf(fleet);
  return [...sharedServices(fleet), ...gatewayHostKeys(fleet)].flatMap((key) => {
    const uses = resolveServices(fleet, topology, key)
      .flatMap((service) => [service, ...(service.pods ?? [])])
      .flatMap((service) => service.hosts.map((host) => ({ ...host, service })));
    return Array.from(
      groupBy(uses, ({ name }) => name),
      ([name, inSets]) => ({
        host: name,
        address: inSets[0]?.vip ?? "",
        service: key,
        declared: !isServiceKey(key) || resourcesOf(fleet, "GlobalService").has(key),
        ports: [...new Set(inSets.flatMap(({ service }) => service.ports.map(({ number }) => number)))],
        providers: inSets
          .flatMap(({ service }) => service.providers)
          .map(({ member, ready }) => ({
            cluster: member.name,
            ready,
            ...(fleet.expired.has(member.name) && { expired: true as const }),
          })),
      }),
    );
  });
}
