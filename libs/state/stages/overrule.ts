import { getOrCreate, groupBy } from "#base";
import { isGatewayKey, parseResourceKey, resourceAt, resourcesOf, serversOf, UNENFORCED, watched } from "#model";
import type { Fleet, GatewayResource, Overrule, Resource, ResourceKey, ResourceNamed, Server } from "#model";
import { audienceOfService, mayConsume, memberOf, providerEntryAt, withholderOf } from "#mesh";
import type { HubState } from "../fold/hub-state.ts";
import { changesLacking, fleetAt, fleetWithout, lastServedIn, replaceResource, withPolicyOf } from "../fold/past.ts";
import type { MissingCommits } from "../fold/past.ts";

/** Denials that stand in resources which go in waves. They are taken from each resource's latest version. */

/** For each resource whose change is lacking, its versions since, newest first. A deletion is none. */
type Versions = ReadonlyMap<ResourceKey, readonly Resource[]>;

/** The fleet without some commits, under today's access policy and all else that today's resources deny. */
export function overruledAt(state: HubState, lacking: MissingCommits): Fleet {
  const later = changesLacking(state, lacking).filter(({ vip }) => !vip);
  const versions: Versions = new Map(
    Array.from(
      groupBy(later, ({ key }) => key),
      ([key, entries]) => [
        key,
        [resourceAt(state.fleet, key), ...entries.map(({ resource }) => resource)].flatMap((each) => each ?? []),
      ],
    ),
  );
  const fleet = withPolicyOf(fleetWithout(state, lacking), state.fleet);
  guardGateways(fleet, state.fleet, versions);
  return { ...fleet, overrule: overruleOf(state, { fleet, lacking }, versions) };
}

function overruleOf(state: HubState, stage: { fleet: Fleet; lacking: MissingCommits }, versions: Versions): Overrule {
  const newest = watched(state.fleet);
  const formerly = new Map<number, Fleet>();
  return {
    newest,
    audienceOf(service) {
      const key: ResourceKey = `GlobalService/${service}`;
      const latest = (resourceAt(newest, key) ?? versions.get(key)?.[0]) as ResourceNamed<"GlobalService"> | undefined;
      const today = { consumers: latest?.spec.consumers, audienceIn: audienceOfService(newest, service) };
      return (name) => {
        const cluster = resourcesOf(newest, "Cluster").get(name);
        return today.consumers && cluster && !mayConsume(today, memberOf(newest, cluster))
          ? []
          : today.audienceIn(name);
      };
    },
    withholderOf(cluster, service) {
      const key: ResourceKey = `GlobalService/${service}`;
      const backendIn = (fleet: Fleet): string | undefined => providerEntryAt(fleet, service, cluster)?.backend;
      const present = resourcesOf(newest, "GlobalService").get(service);
      const isGone =
        versions.has(key) &&
        (!present ||
          (present.spec.providers !== undefined && !providerEntryAt(newest, service, cluster)) ||
          backendIn(newest) !== backendIn(stage.fleet));
      // What a policy kept from being shared is not opened by deleting the two together.
      const former = (isGone ? lastServedIn(state, key, stage.lacking) : []).map((revision) =>
        getOrCreate(formerly, revision, () => watched(withPolicyOf(stage.fleet, fleetAt(state, revision)))),
      );
      return [newest, ...former].map((fleet) => withholderOf(fleet, cluster, service)).find(Boolean);
    },
  };
}

function guardGateways(fleet: Fleet, newest: Fleet, versions: Versions): void {
  const changed = [...versions.keys()].sort().filter(isGatewayKey);
  const serversIn = (of: Fleet, key: ResourceKey): Server[] => {
    const gateway = resourceAt(of, key) as GatewayResource | undefined;
    return gateway ? serversOf(gateway) : [];
  };
  const added = changed.flatMap((key) =>
    serversIn(newest, key)
      .filter((server) => !serversIn(fleet, key).some((each) => isSameServer(each, server)))
      .map((server) => ({ key, server })),
  );
  for (const key of changed) {
    const gateway = resourceAt(fleet, key) as GatewayResource | undefined;
    if (!gateway) continue;
    const own = (versions.get(key) ?? []) as readonly GatewayResource[];
    // A server is followed to another port, and to another gateway.
    const successorOf = (server: Server): Server | undefined => {
      const heirs = added.filter(
        (each) => each.server.hostname === server.hostname && each.server.role === server.role,
      );
      return (
        serversIn(newest, key).find((each) => isSameServer(each, server)) ??
        (heirs.find((each) => each.key === key) ?? heirs[0])?.server ??
        own.flatMap(serversOf).find((each) => isSameServer(each, server))
      );
    };
    const guarded = withGuards(gateway, own[0] ?? gateway, successorOf);
    replaceResource(fleet, gateway.kind, parseResourceKey(key).name, guarded);
  }
}

function isSameServer(a: Server, b: Server): boolean {
  return a.hostname === b.hostname && a.port === b.port && a.protocol === b.protocol;
}

/** A guard is replaced at once, but lifted only with its wave, since the routes that it stood before may still be there. */
function withGuards(
  gateway: GatewayResource,
  latest: GatewayResource,
  successorOf: (server: Server) => Server | undefined,
): Resource {
  const [spec, latestSpec] = [structuredClone(gateway.spec), latest.spec] as [
    Record<string, unknown>,
    Record<string, unknown>,
  ];
  for (const field of UNENFORCED) if (field in latestSpec) spec[field] = latestSpec[field];
  // Where a Gateway has no permits it lets nothing out, and the field would turn its other servers into egress ones.
  for (const field of ["egressAuthorization", "authorization"])
    if (field in spec) spec[field] = latestSpec[field] ?? [];

  for (const server of serversOf(gateway).toReversed()) {
    const { authentication, authorization, tls, protocol } = successorOf(server) ?? server;
    const guards = {
      ...((authentication ?? authorization) && { authentication, authorization }),
      ...(tls?.mode === "MUTUAL" && { tls }),
    };
    if (Object.keys(guards).length === 0) continue;
    const [, list = "", index] = /^spec\.(\w+)\[(\d+)\]$/.exec(server.field) ?? [];
    const servers = spec[list] as object[];
    // A server of another protocol cannot take these guards, so it closes.
    const replacement = protocol === server.protocol ? [{ ...servers[Number(index)], ...guards }] : [];
    servers.splice(Number(index), 1, ...replacement);
  }
  return { ...gateway, spec } as Resource;
}
