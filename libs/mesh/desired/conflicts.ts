import { getOrCreate, sortedBy, type Problem } from "#base";
import { ANY, derived, describeEntry, describeSettings, directObjects, gatewaysOf, hierarchyOf } from "#model";
import {
  hierarchyProblems,
  HostRegister,
  isInTenant,
  meshRoutesOf,
  namespaceOfHost,
  namespaceOfSharedHost,
} from "#model";
import { narrowTo, objectReachOf, outsideGroup, OWN_NAMESPACE, ownsNamespace, parseServiceReference } from "#model";
import { placeOf, resourceKey, resourcesOf, rulebookOf, serverOf, WELL_KNOWN_ROOTS, type DirectObject } from "#model";
import type { Fleet, GatewayNode, GroupNode, HostUser, Labels, Mention, ObjectReach, ResourceKey } from "#model";
import { isReservedName } from "#istio";
import { policyConflicts } from "../authorization/references.ts";
import { topologyOf, type Member } from "../topology/topology.ts";
import { trafficConflicts } from "./traffic-conflicts.ts";

const STAY_INSIDE = "Keep to the workspace's own hosts and namespaces.";
const NEEDS_PRIVILEGE = "Only a workspace with `privileged: true` may do that.";

export interface Conflict extends Problem {
  /** Only the object's own workspace sees it. So it counts against writing the object, and against no other change. */
  readonly yields?: true;
}

type Objection = Pick<Conflict, "message" | "rival" | "yields"> | undefined;

/** A change to a service leaves these as they are. */
const amongTeams = derived((fleet): readonly Problem[] => [...hierarchyProblems(fleet), ...policyConflicts(fleet)]);

/** Where resources contradict each other, or one reaches outside its workspace. One that waits for its group has no say. */
export function conflictsIn(fleet: Fleet): Conflict[] {
  const found = [
    ...amongTeams(fleet),
    ...trafficConflicts(fleet),
    ...rulebookOf(fleet).problems,
    ...(hierarchyOf(fleet).workspaces.size > 0 ? new Inspection(fleet).run() : []),
  ];
  return sortedBy(found, ({ object, field, message }) => `${object} ${field} ${message}`);
}

class Inspection {
  readonly #fleet: Fleet;
  readonly #hosts: HostRegister;
  readonly #members: readonly Member[];
  readonly #problems: Conflict[] = [];
  readonly #exclusive = new Map<string, { user: HostUser; field: string; inWorkspaceOnly: boolean }[]>();

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
    this.#hosts = new HostRegister(fleet);
    this.#members = [...topologyOf(fleet).members.values()];
  }

  run(): Conflict[] {
    const fleet = this.#fleet;
    const direct = [...directObjects(fleet)].flatMap(([key, object]) => {
      const group = hierarchyOf(fleet).groupOf(placeOf(object));
      return group
        ? [
            {
              user: userIn(key, group, object.metadata.namespace),
              group,
              object,
              reach: objectReachOf(object, this.#hosts.suffix),
            },
          ]
        : [];
    });
    const gateways = gatewaysOf(fleet).map((gateway) => ({
      gateway,
      user: userIn(gateway.key, gateway.group, gateway.namespace),
    }));

    for (const { user, object, reach } of direct)
      for (const [, host] of object.kind === "Gateway" ? reach.serves : [])
        if (!this.#isOutside(host, user, direct)) this.#hosts.claim(host, user);
    for (const { user, gateway } of gateways)
      for (const { role, hostname } of gateway.servers) if (role === "ingress") this.#hosts.claim(hostname, user);

    for (const { user, group, object, reach } of direct) this.#inspectDirect(user, group, object, reach);
    for (const { user, gateway } of gateways) this.#inspectGateway(user, gateway);
    this.#inspectServices();
    this.#reportRepeats();
    return this.#problems;
  }

  /** An egress gateway listens for a host that its workspace has declared to be outside. That is no claim to it. */
  #isOutside(
    host: string,
    { workspace }: HostUser,
    direct: readonly { user: HostUser; object: DirectObject; reach: ObjectReach }[],
  ): boolean {
    return direct.some(
      ({ user, object, reach }) =>
        user.workspace === workspace &&
        object.kind === "ServiceEntry" &&
        reach.configures.some(([, each]) => each === host),
    );
  }

  #object({ key }: Pick<HostUser, "key">, field: string, objection: Objection, fix = STAY_INSIDE): void {
    if (objection) this.#problems.push({ object: key, field, ...objection, fix });
  }

  #yielding(objection: Objection, host: string): Objection {
    const isOutside = namespaceOfHost(host, this.#hosts.suffix) === undefined;
    return objection?.rival && isOutside ? { ...objection, yields: true } : objection;
  }

  #reserve(user: HostUser, [field, what]: Mention, inWorkspaceOnly = false): void {
    getOrCreate(this.#exclusive, what, () => []).push({ user, field, inWorkspaceOnly });
  }

  #inspectDirect(user: HostUser, group: GroupNode, { kind, metadata, spec }: DirectObject, reach: ObjectReach): void {
    const { name, namespace } = metadata;
    if (!group.isDirect)
      this.#object(
        user,
        "metadata.annotations",
        { message: `${group.key} is BRIDGED, and takes no Istio object`, rival: group.key },
        "Set the group's configMode to DIRECT.",
      );
    if (isReservedName(name))
      this.#object(
        user,
        "metadata.name",
        { message: "Hopwise gives such names to its own objects" },
        "Choose another.",
      );
    this.#problems.push(...outsideGroup(user.key, "metadata.namespace", namespace, group));
    this.#inspectPods(user, "metadata.namespace", namespace, reach.selector);
    if (reach.opensMesh && !user.workspace.privileged)
      this.#object(
        user,
        reach.opensMesh,
        { message: "it would let callers through to every service of the mesh" },
        NEEDS_PRIVILEGE,
      );

    const isPrivate =
      kind === "ServiceEntry" ||
      reach.configures.some(([, host]) => namespaceOfHost(host, this.#hosts.suffix) === undefined);
    const exportTo = isPrivate ? ((spec.exportTo ?? []) as string[]) : [];
    const staysInside =
      isPrivate && reach.namespaces.length === 0 && exportTo.every((each) => each === "." || ownsNamespace(user, each));
    const about = (host: string, objection: Objection): Objection =>
      staysInside ? this.#yielding(objection, host) : objection;
    for (const [field, host] of reach.configures) {
      const sharedBy = this.#hosts.sharedBy(host);
      const isShared = sharedBy !== undefined || namespaceOfSharedHost(host, this.#hosts.suffix) !== undefined;
      const displaces = isShared
        ? { message: `Hopwise writes the objects for ${host}, which is a shared service's host`, rival: sharedBy }
        : undefined;
      this.#object(user, field, about(host, this.#hosts.objection(user, host)));
      if (!this.#hosts.objection(user, host))
        this.#object(user, field, displaces, "Use a ServiceRoute or a TrafficSetting.");
    }
    // Routes that are bound to another workspace's Gateway are for that one's hosts.
    const isGuest = kind === "VirtualService" && reach.namespaces.some(([, each]) => !ownsNamespace(user, each));
    for (const [field, host] of reach.serves) this.#inspectServed(user, field, host, isGuest ? "tenant" : "workspace");
    if (kind === "ServiceEntry") this.#inspectAddresses(user, (spec.addresses ?? []) as string[]);
    for (const [field, host] of reach.destinations)
      this.#object(
        user,
        field,
        about(host, this.#hosts.routingObjection(user, host)),
        `${STAY_INSIDE} ${NEEDS_PRIVILEGE}`,
      );
    const exported = exportTo.map((each, index): Mention => [`spec.exportTo[${index}]`, each]);
    for (const [field, other] of user.workspace.privileged ? [] : [...reach.namespaces, ...exported]) {
      const mayCross = other !== ANY && !field.startsWith("spec.exportTo") && !field.startsWith("spec.targetRef");
      if (!/^[.~]$/.test(other) && !ownsNamespace(user, other) && !(mayCross && isInTenant(this.#fleet, user, other)))
        this.#object(user, field, {
          message: `${other === ANY ? "it names every namespace, and some are" : `the namespace ${other} is`} outside the workspace`,
        });
    }
    this.#reserve(user, ["metadata.name", `the ${kind} ${namespace}/${name}`]);
    // The edge keeps a Gateway to its workspace's pods, so those of two workspaces never meet.
    for (const mention of reach.exclusive) this.#reserve(user, mention, isPrivate || kind === "Gateway");
  }

  /** What stands in Istio's root namespace holds for the whole mesh, and what selects the east-west gateway for every route. */
  #inspectPods(user: HostUser, field: string, namespace: string, selector: Labels | undefined): void {
    const members = this.#members.filter(({ name }) =>
      user.patterns.some(({ cluster }) => cluster === ANY || cluster === name),
    );
    const isCommon =
      WELL_KNOWN_ROOTS.includes(namespace) ||
      namespace === OWN_NAMESPACE ||
      members.some(({ gateway, rootNamespace }) => [gateway.namespace, rootNamespace].includes(namespace));
    if (user.workspace.privileged) return;
    if (isCommon)
      this.#object(user, field, { message: `what stands in ${namespace} acts on the whole cluster` }, NEEDS_PRIVILEGE);
    const isEastWest = ({ gateway }: Member): boolean =>
      Object.entries(selector ?? {}).every(([key, value]) => gateway.selector[key] === value);
    if (selector && members.some(isEastWest))
      this.#object(user, "spec", { message: "it selects the cluster's east-west gateway" }, NEEDS_PRIVILEGE);
  }

  /** A wildcard at a workspace's own gateway takes no traffic from anybody. */
  #inspectServed(user: HostUser, field: string, host: string, within?: "tenant" | "workspace"): void {
    if (!host.startsWith("*")) this.#object(user, field, this.#hosts.objection(user, host, within));
  }

  /** The workspace's calls to that host would end at the entry's endpoints. */
  #inspectAddresses(user: HostUser, addresses: readonly string[]): void {
    for (const [index, address] of addresses.entries()) {
      if ([...this.#fleet.vips.values()].some((vip) => [vip.address, `${vip.address}/32`].includes(address)))
        this.#object(
          user,
          `spec.addresses[${index}]`,
          { message: `${address} is the VIP of a shared host` },
          "Choose an address outside the hub's range of VIPs.",
        );
    }
  }

  #inspectGateway(user: HostUser, { namespace, labels, servers }: GatewayNode): void {
    this.#inspectPods(user, "spec.workloadSelector", namespace, labels);
    for (const { field, role, hostname, port, rules } of servers) {
      if (role === "ingress") this.#inspectServed(user, `${field}.hostname`, hostname);
      if (port !== undefined) this.#reserve(user, [field, serverOf(hostname, port, labels)], true);
      for (const { to } of rules) {
        if (!to || !("service" in to) || user.workspace.privileged) continue;
        const { host, namespace: other } = to.service;
        const isOutside = other !== undefined && !isInTenant(this.#fleet, user, other);
        this.#object(
          user,
          field,
          isOutside
            ? { message: `it routes to ${host}, outside the workspace and its tenant` }
            : this.#hosts.routingObjection(user, host),
          `Keep to the namespaces of the tenant's workspaces. ${NEEDS_PRIVILEGE}`,
        );
      }
    }
  }

  #inspectServices(): void {
    const fleet = this.#fleet;
    for (const [name, service] of resourcesOf(fleet, "ExternalService")) {
      const { namespace = "" } = service.metadata;
      for (const workspace of hierarchyOf(fleet).claimantsOf(namespace)) {
        const user: HostUser = {
          key: `ExternalService/${name}`,
          workspace,
          patterns: narrowTo(workspace.patterns, namespace),
        };
        for (const host of service.spec.hosts) {
          const sharedBy = this.#hosts.sharedBy(host);
          this.#object(
            user,
            "spec.hosts",
            this.#yielding(this.#hosts.objection(user, host), host) ??
              (sharedBy ? { message: `the host ${host} belongs to ${sharedBy}`, rival: sharedBy } : undefined),
          );
          this.#reserve(user, ["spec.hosts", describeEntry(host, namespace)]);
        }
      }
    }
    for (const route of resourcesOf(fleet, "ServiceRoute").values()) {
      const group = hierarchyOf(fleet).groupOf(placeOf(route));
      const { host, namespace = "" } = parseServiceReference(route.spec.service);
      if (!group) continue;
      const user = userIn(resourceKey(route), group, namespace);
      this.#object(user, "spec.service", this.#hosts.objection(user, host));
      for (const what of [meshRoutesOf(host), describeSettings(host)]) this.#reserve(user, ["spec.service", what]);
      for (const list of ["httpRoutes", "tcpRoutes"] as const) {
        for (const { destinationHost } of (route.spec[list] ?? []).flatMap(({ destination = [] }) => destination))
          this.#object(
            user,
            `spec.${list}`,
            destinationHost === undefined
              ? undefined
              : this.#hosts.routingObjection(user, parseServiceReference(destinationHost).host),
            NEEDS_PRIVILEGE,
          );
      }
    }
  }

  #reportRepeats(): void {
    for (const [what, holders] of this.#exclusive) {
      for (const { user, field, inWorkspaceOnly } of holders.length > 1 ? holders : []) {
        const meets = (other: HostUser): boolean =>
          other.key !== user.key &&
          (!inWorkspaceOnly || other.workspace === user.workspace) &&
          user.patterns.some((a) =>
            other.patterns.some((b) => a.cluster === b.cluster || a.cluster === ANY || b.cluster === ANY),
          );
        const rival = holders.find((other) => meets(other.user))?.user.key;
        this.#object(
          user,
          field,
          rival === undefined ? undefined : { message: `${rival} already is ${what}`, rival },
          "Istio would use only one of the two. Merge them.",
        );
      }
    }
  }
}

function userIn(key: ResourceKey, { workspace, patterns }: GroupNode, namespace: string): HostUser {
  return { key, workspace, patterns: narrowTo(patterns, namespace) };
}
