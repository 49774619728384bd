import type { Commit } from "../../proto/gen/hopwise/v1/log_pb.ts";
import { configurationUnits } from "../desired/configuration.ts";
import { allUnits, goalOf, type Goal } from "../desired/desired.ts";
import { CATCH_ALL_UNIT } from "../istio/catch-all.ts";
import { hasTrafficKinds, isTrafficKind, resourcesOf, type Fleet } from "../model/fleet.ts";
import { gatewayKey, parseServiceKey } from "../model/hosts.ts";
import { parseResourceKey } from "../model/resource.ts";
import { involvesAny, MOST_INVOLVED } from "../routing/bearing.ts";
import { topologyOf, type Member, type Topology } from "../routing/topology.ts";
import { gatewaysOf } from "../teams/gateways.ts";
import { hasSecurity } from "../teams/guarded.ts";
import { hierarchyOf } from "../teams/hierarchy.ts";
import { spreadsOf } from "../traffic/hostnames.ts";

export interface Impact {
  /** The units that it names. */
  readonly services: string[];
  /** Those that it declares, deletes, expires or restores. */
  readonly clusters: string[];
  /** It may have changed who can dial whom. */
  readonly topology: boolean;
  /** It has changed what teams ask for. */
  readonly teams: boolean;
}

export function impactOf(commit: Pick<Commit, "events">): Impact {
  const services: string[] = [];
  const clusters: string[] = [];
  let [topology, teams] = [false, false];
  for (const { body } of commit.events) {
    switch (body.case) {
      case "resourcePut":
      case "resourceDeleted": {
        const { kind, name } = parseResourceKey(body.value.key);
        if (kind === "GlobalService") services.push(name);
        if (kind === "Cluster") clusters.push(name);
        teams ||= isTrafficKind(kind);
        topology ||= kind === "Network" || kind === "Cluster" || teams;
        break;
      }
      case "vipAllocated":
      case "vipReleased":
      case "serviceReported":
        services.push(body.value.service);
        break;
      case "clusterExpired":
      case "clusterReturned":
        clusters.push(body.value.cluster);
        topology = true;
        break;
      case "clusterReported":
        topology = true;
        break;
      default:
        break;
    }
  }
  return { services, clusters, topology, teams };
}

/** Follows a fleet from commit to commit, and knows which units' routes need computing again. */
export class Goals {
  readonly #fleet: Fleet;
  readonly #stale = new Set<string>();
  /** Those that commits have named since the last look. */
  readonly #named = new Set<string>();
  readonly #namedClusters = new Set<string>();
  #topology: Topology;
  #topologyTouched = false;
  #teamsTouched = false;
  /** Those that there were when teams last changed, so that one that has gone is looked at once more. */
  #units: readonly string[];

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
    this.#topology = topologyOf(fleet);
    this.#units = allUnits(fleet);
  }

  /** Call it once the fleet holds the commit. */
  note(commit: Pick<Commit, "events">): void {
    const { services, clusters, topology, teams } = impactOf(commit);
    for (const cluster of clusters) this.#namedClusters.add(cluster);
    for (const service of services) this.#named.add(service);
    this.#topologyTouched ||= topology;
    this.#teamsTouched ||= teams;
  }

  /** The caller deletes each unit that it has dealt with. */
  get stale(): Set<string> {
    this.#refresh();
    return this.#stale;
  }

  get topology(): Topology {
    this.#refresh();
    return this.#topology;
  }

  markAllStale(also: Iterable<string> = []): void {
    const former = this.#units;
    this.#units = allUnits(this.#fleet);
    for (const unit of [...this.#units, ...former, ...also]) this.#stale.add(unit);
  }

  goalOf(unit: string): Goal {
    return goalOf(this.#fleet, this.topology, unit);
  }

  #refresh(): void {
    if (this.#named.size === 0 && !this.#topologyTouched) return;
    const hasTeams = hierarchyOf(this.#fleet).workspaces.size > 0 || hasSecurity(this.#fleet);
    for (const unit of [...this.#named, ...(hasTeams ? this.#dependentsOfNamed() : [])]) this.#stale.add(unit);
    this.#named.clear();
    if (!this.#topologyTouched) return;
    const topology = topologyOf(this.#fleet);
    const changed = topology.changedIn(this.#topology, this.#namedClusters);
    const hasSameLinks = topology.hasLinksOf(this.#topology);
    // Sets, and whether trust domains tell clusters apart, bear on services that the changed clusters have no part in.
    const isUniform =
      !topology.hasSets && !this.#topology.hasSets && topology.hasOneTrustDomain === this.#topology.hasOneTrustDomain;
    // The old one still has the paths that it has found.
    if (changed.length > 0 || !hasSameLinks) this.#topology = topology;
    // A cluster's namespaces are no part of the topology, and decide where teams' objects and settings go.
    const bearsOnTeams = this.#teamsTouched || hasTeams || (changed.length > 0 && hasTrafficKinds(this.#fleet));
    const isLocal =
      !bearsOnTeams &&
      isUniform &&
      hasSameLinks &&
      changed.length <= MOST_INVOLVED &&
      changed.every(({ transit }) => !transit);
    // A service that only an export shared is no unit once that cluster has gone.
    const hasLostOne = changed.some(({ name }) => !topology.members.has(name));
    if (!isLocal) this.markAllStale(hasLostOne ? this.#fleet.serviceFacts.keys() : []);
    else if (changed.length > 0) this.#markInvolving(changed);
    [this.#topologyTouched, this.#teamsTouched] = [false, false];
    this.#namedClusters.clear();
  }

  /** No path leads through a cluster that does not relay, so it matters only to its own services. */
  #markInvolving(members: readonly Member[]): void {
    this.#stale.add(CATCH_ALL_UNIT);
    for (const services of [resourcesOf(this.#fleet, "GlobalService"), this.#fleet.serviceFacts])
      for (const unit of services.keys()) if (involvesAny(this.#fleet, unit, members)) this.#stale.add(unit);
  }

  /** The gateways that a service may stand in front of or behind, their hosts, Sidecars, and access policy. */
  #dependentsOfNamed(): string[] {
    const fleet = this.#fleet;
    const namespaces = new Set(Array.from(this.#named, (unit) => parseServiceKey(unit).namespace));
    const unitsOfHost = (host: string): string[] => [gatewayKey(host), fleet.vips.get(host)?.service ?? []].flat();
    const moved = gatewaysOf(fleet).filter(({ namespace }) => namespaces.has(namespace));
    // Those may serve or relay a host, so the gateways that lead to it depend on them in turn.
    const rerouted = new Set(moved.flatMap(({ servers }) => servers.flatMap(({ hostname }) => unitsOfHost(hostname))));
    for (const unit of rerouted) namespaces.add(parseServiceKey(unit).namespace);
    const gateways = gatewaysOf(fleet).flatMap((gateway) => {
      const spread = gateway.servers.flatMap((server) => spreadsOf(server).map(({ host }) => gatewayKey(host)));
      const leadsThere = gateway.servers.some(({ rules }) =>
        rules.some(
          ({ to }) =>
            to && "service" in to && (to.service.name === undefined || namespaces.has(to.service.namespace ?? "")),
        ),
      );
      return moved.includes(gateway) || leadsThere || spread.some((unit) => rerouted.has(unit) || this.#named.has(unit))
        ? [gateway.key, ...spread]
        : [];
    });
    const settings = configurationUnits(fleet).filter((unit) => /^(Workspace|Access)\//.test(unit));
    return [...rerouted, ...gateways, ...settings];
  }
}
