import { z } from "zod";
import { Failure, invalidInput, sameData, sortedBy, sortedUnique } from "#base";
import { ANY, choice, clientSettings, completePort, defaultHost, dnsLabel, gatewaysOf, hostname } from "#model";
import { hostSuffixOf, isShared, narrowTo, parseServiceKey, partOwnersOf, portNumber, protocol, refused } from "#model";
import { resourcesOf, selects, serviceKey, type ClientSettings, type DeclaredPort, type Fleet } from "#model";
import type { Port, ResourceKey, WorkspaceNode } from "#model";
import type { Access } from "../rbac/access.ts";
import { clientSettingsOf, requireApplication } from "./applications.ts";
import { ECHOED, resourceFrom, type V1Collection, type V1Ids } from "./collection.ts";

interface V1Service extends V1Ids {
  readonly name: string;
  readonly id: string;
  readonly namespace: string;
  readonly serviceType: "INTERNAL" | "LOADBALANCER" | "EXTERNAL";
  readonly description?: string | undefined;
  readonly hostname?: string | undefined;
  readonly ports: readonly Port[];
  readonly clientSettings: ClientSettings;
  /** False: an edge found it, and no resource describes it. */
  readonly declared: boolean;
}

const body = z.strictObject({
  ...ECHOED,
  namespace: dnsLabel.optional(),
  serviceType: choice("INTERNAL", "LOADBALANCER", "EXTERNAL").default("INTERNAL"),
  hostname: hostname.optional(),
  ports: z
    .array(z.strictObject({ name: dnsLabel.optional(), number: portNumber, protocol: protocol.optional() }))
    .optional(),
  clientSettings: clientSettings.nullish(),
  declared: z.boolean().optional(),
  routingInfo: refused("Apply a ServiceRoute."),
  tlsSettings: refused("Set `tls` on the server of an IngressGateway."),
});

function servicesOf(fleet: Fleet, ids: V1Ids, workspace: WorkspaceNode, access: Access): V1Service[] {
  const [shared, external] = [resourcesOf(fleet, "GlobalService"), resourcesOf(fleet, "ExternalService")];
  const gateways = gatewaysOf(fleet).filter(({ group }) => group.workspace === workspace);
  const views = sortedUnique([...shared.keys(), ...external.keys(), ...fleet.serviceFacts.keys()]).flatMap(
    (key): V1Service[] => {
      const { namespace, name: id } = parseServiceKey(key);
      const object: ResourceKey = `${external.has(key) ? "ExternalService" : "GlobalService"}/${key}`;
      if (
        narrowTo(workspace.patterns, namespace).length === 0 ||
        !partOwnersOf(fleet, object).includes(workspace) ||
        !access.canRead(object)
      )
        return [];
      const resource = external.get(key) ?? shared.get(key);
      const facts = sortedBy(fleet.serviceFacts.get(key) ?? [], ([cluster]) => cluster).find(([cluster]) =>
        selects(workspace.patterns, cluster, namespace),
      )?.[1];
      if (!resource && !facts) return [];
      const isGateway = gateways.some(
        (each) =>
          each.namespace === namespace &&
          Object.entries(each.labels).every(([label, value]) => facts?.selector[label] === value),
      );
      const isOpen = isShared(fleet, key) && shared.get(key)?.spec.visibility !== "WORKSPACE";
      const ports = resource?.spec.ports?.map(completePort) ?? facts?.ports ?? [];
      return [
        {
          name: `tenants/${ids.tenant}/environments/${ids.environment}/applications/${ids.application}/services/${id}`,
          tenant: ids.tenant,
          environment: ids.environment,
          application: ids.application,
          id,
          namespace,
          serviceType: external.has(key) ? "EXTERNAL" : isOpen || isGateway ? "LOADBALANCER" : "INTERNAL",
          description: resource?.spec.description,
          hostname:
            resource?.spec.hosts?.[0] ?? (isShared(fleet, key) ? defaultHost(key, hostSuffixOf(fleet)) : undefined),
          ports: ports.map(({ name, number, protocol }) => ({ name, number, protocol })),
          clientSettings: clientSettingsOf(fleet, workspace),
          declared: resource !== undefined,
        },
      ];
    },
  );
  // Where two namespaces have one id, the route for that id leads to the declared one.
  return views.sort((a, b) => Number(b.declared) - Number(a.declared));
}

/** A port that comes back as it was shown stays as it was declared, without the defaults that were filled in. */
function updatedPort(declared: readonly DeclaredPort[], port: DeclaredPort): DeclaredPort {
  const before = declared.find(({ number }) => number === port.number);
  const after = { ...before, ...port };
  return before && sameData(completePort(before), completePort(after)) ? before : after;
}

function wrong(field: string, message: string, fix: string): Failure {
  return invalidInput([{ field, message, fix }]);
}

export const v1Services: V1Collection<V1Service, z.infer<typeof body>> = {
  name: "Service",
  parents: ["tenant", "environment", "application"],
  body,
  needsEtag: true,
  list(fleet, ids, access) {
    const workspace = requireApplication(fleet, ids, access);
    return workspace ? servicesOf(fleet, ids, workspace, access) : [];
  },
  write(fleet, ids, id, value, access) {
    const workspace = requireApplication(fleet, ids, access);
    const current = workspace && servicesOf(fleet, ids, workspace, access).find((each) => each.id === id);
    const namespace =
      value.namespace ?? current?.namespace ?? workspace?.patterns.find((each) => each.namespace !== ANY)?.namespace;
    const clusters =
      workspace && namespace ? sortedUnique(narrowTo(workspace.patterns, namespace).map(({ cluster }) => cluster)) : [];
    if (!workspace || !namespace || clusters.length === 0)
      throw wrong(
        "namespace",
        "it is not one of the application's",
        "Name one of its namespaces, or give it one first.",
      );
    if (current?.declared && current.namespace !== namespace)
      throw wrong(
        "namespace",
        `the service is in ${current.namespace}`,
        "Delete it, and create it in the other namespace.",
      );
    if (value.clientSettings && !sameData(value.clientSettings, clientSettingsOf(fleet, workspace)))
      throw wrong("clientSettings", "a service has those of its application", "Set them on the application.");

    const key = serviceKey(namespace, id);
    const [kind, other] =
      value.serviceType === "EXTERNAL"
        ? (["ExternalService", "GlobalService"] as const)
        : (["GlobalService", "ExternalService"] as const);
    const before = resourcesOf(fleet, kind).get(key);
    const { description, hostname } = value;
    const isUsual =
      hostname === undefined || (hostname === defaultHost(key, hostSuffixOf(fleet)) && !before?.spec.hosts);
    const hosts = isUsual ? undefined : [...new Set([hostname, ...(before?.spec.hosts?.slice(1) ?? [])])];
    const isAsFound =
      !before?.spec.ports && kind === "GlobalService" && sameData(value.ports ?? [], current?.ports ?? []);
    const ports =
      isAsFound || !value.ports?.length
        ? undefined
        : value.ports.map((port) => updatedPort(before?.spec.ports ?? [], port));
    // Otherwise it would take in clusters where the namespace is somebody else's.
    const placed =
      before || clusters.includes(ANY) ? {} : kind === "GlobalService" ? { providers: clusters } : { clusters };
    const visibility = value.serviceType === "INTERNAL" ? "WORKSPACE" : undefined;
    const changesKind = (current?.serviceType === "EXTERNAL") !== (kind === "ExternalService");
    return {
      puts: [
        resourceFrom(kind, before?.metadata ?? { name: id, namespace }, {
          ...before?.spec,
          ...placed,
          description,
          hosts,
          ports,
          visibility,
        }),
      ],
      // Only a change of type replaces a resource. An ExternalService may stand beside a GlobalService of its name.
      deletes: changesKind && resourcesOf(fleet, other).has(key) ? [`${other}/${key}`] : [],
    };
  },
  remove(fleet, ids, id, access) {
    const view = v1Services.list(fleet, ids, access).find((each) => each.id === id);
    if (!view?.declared)
      throw new Failure("conflict", `An edge found the service ${id}, and no resource describes it.`, {
        fix: "Delete the Kubernetes Service.",
      });
    return {
      deletes: [
        `${view.serviceType === "EXTERNAL" ? "ExternalService" : "GlobalService"}/${serviceKey(view.namespace, id)}`,
      ],
    };
  },
};
