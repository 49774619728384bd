import { setImmediate as yieldToOthers } from "node:timers/promises";
import { z } from "zod";
import { flag, shortText, type Fleet, type ReleaseKey } from "#model";
import { topologyOf } from "#mesh";
import { momentSchema, operation, pageOf, PAGING, type Access, type Operation, type PastContext } from "#hub";
import { catalogEntry, catalogKeys, currentView, filterOf, mapOf, progressOf, type CatalogEntry } from "#inspect";
import { visibleApplySets, isCallableFrom, type ClusterProgress, type FleetMap } from "#inspect";
import { notFound } from "./resources.ts";
import { viewAt } from "./view.ts";

type States = ReadonlyMap<string, Pick<ClusterProgress, "edge" | "state">>;

const at = momentSchema.optional();
const SERVICES_PER_SLICE = 100;

const NOT_IN_A_LIST = { callers: undefined, spreads: undefined, releases: undefined };

/** It resolves each of them, so it lets other requests pass. */
async function callableFrom(fleet: Fleet, keys: readonly ReleaseKey[], cluster: string): Promise<ReleaseKey[]> {
  const found: ReleaseKey[] = [];
  for (const [index, key] of keys.entries()) {
    if ((index + 1) % SERVICES_PER_SLICE === 0) await yieldToOthers();
    if (isCallableFrom(fleet, key, cluster)) found.push(key);
  }
  return found;
}

/** The fleet and its services in few bytes, for a client that asks again and again. */
export function overviewOperations(context: PastContext): Operation[] {
  const { store, coordination } = context;
  const needs = "own-checks";

  // Open pages ask every other second, and it takes a look at every route: so they share the answer while it holds.
  let known: { stamp: string; states: States } | undefined;
  const statesFor = (access: Access, map: FleetMap, present: ReadonlySet<string> | undefined): States => {
    const compute = (): States => {
      const scope = { clusters: map.clusters.map(({ name }) => name), isVisible: filterOf(access) };
      const { clusters } = progressOf(store, present, scope);
      return new Map(clusters.map(({ name, edge, state }) => [name, { edge, state }]));
    };
    if (!access.readsEverything) return compute();
    const stamp = JSON.stringify([store.position, present && [...present].sort()]);
    if (known?.stamp !== stamp) known = { stamp, states: compute() };
    return known.states;
  };

  return [
    operation(
      { route: "GET /v1/map", rpc: "GetMap", summary: "Gives the networks, their links and their clusters.", needs },
      z.strictObject({ at }),
      async ({ at }, call) => {
        const present = at ? undefined : await coordination.presentSessions().catch(() => undefined);
        const { state, revision } = await viewAt(context, at, call, true);
        const access = call.access();
        const map = mapOf(state.fleet, access);
        if (at) return { revision, ...map };
        const byName = statesFor(access, map, present);
        return {
          revision,
          ...map,
          clusters: map.clusters.map((cluster) => ({ ...cluster, ...byName.get(cluster.name) })),
          rollout: currentView(state, access),
        };
      },
    ),

    operation(
      {
        route: "GET /v1/catalog",
        rpc: "ListCatalog",
        summary: "Lists the services that are shared, and those that edges have found.",
        needs,
      },
      z.strictObject({
        search: z.string().max(254).optional(),
        shared: flag.optional(),
        from: shortText.optional(),
        at,
        ...PAGING,
      }),
      async (input, call) => {
        const { state, revision } = await viewAt(context, input.at, call, true);
        const { from } = input;
        const all =
          from === undefined || call.access().knowsCluster(from) ? catalogKeys(state.fleet, call.access(), input) : [];
        const keys = from === undefined ? all : await callableFrom(state.fleet, all, from);
        const [access, topology] = [call.access(), topologyOf(state.fleet)];
        const { items, nextPageToken } = pageOf(keys, (key) => key, input);
        return {
          revision,
          items: items.map((key) => ({ ...catalogEntry(state.fleet, topology, access, key), ...NOT_IN_A_LIST })),
          nextPageToken,
          total: keys.length,
        };
      },
    ),

    operation(
      {
        route: "GET /v1/catalog/*service",
        rpc: "GetCatalogEntry",
        summary: "Gives one service, with each cluster that may call it.",
        needs,
      },
      z.strictObject({ service: z.string().max(1000), at }),
      async ({ service, at }, call): Promise<CatalogEntry> => {
        const { fleet } = (await viewAt(context, at, call, true)).state;
        const keys = catalogKeys(fleet, call.access());
        const key = keys.find((each) => each === service);
        if (!key) throw notFound("GlobalService", service, keys, call);
        return catalogEntry(fleet, topologyOf(fleet), call.access(), key);
      },
    ),

    operation(
      {
        route: "GET /v1/apply-sets",
        rpc: "ListApplySets",
        summary: "Lists the apply sets, with their members.",
        needs,
      },
      z.strictObject({ at }),
      async ({ at }, call) => {
        const { state, revision } = await viewAt(context, at, call);
        return { revision, items: visibleApplySets(state.fleet, call.access()) };
      },
    ),
  ];
}
