import { listed } from "#base";
import { describeSelector, scopeOfFqn, subjectOf, type OwnResource, type Resource } from "#model";
import type { ResourceWithStatus } from "#inspect";

export type Row = Record<string, string | number | undefined>;

const isOwn = (resource: Resource): resource is OwnResource => resource.apiVersion === "hopwise.io/v1";

/**
 * A resource as a row of the table that `get` prints. It uses no kind's schema: they take long to load, and the hub may
 * know kinds that this program does not.
 */
export function columnsOf(resource: ResourceWithStatus): Row {
  const { name, namespace } = resource.metadata;
  const REVISION = resource.status.revision;
  const { tenant: TENANT, workspace: WORKSPACE, group: GROUP, namespace: NAMESPACE } = resource.status.parents;
  const parents = Object.fromEntries(
    Object.entries({ TENANT, WORKSPACE, GROUP, NAMESPACE }).filter(([, parent]) => parent),
  );
  if (!isOwn(resource)) return { ...parents, NAME: name, REVISION };
  const TITLE = ("displayName" in resource.spec && resource.spec.displayName) || resource.metadata.displayName;
  switch (resource.kind) {
    case "Workspace":
      return { ...parents, NAME: name, TITLE, NAMESPACES: listed(resource.spec.namespaceSelector.names), REVISION };
    case "GatewayGroup":
    case "TrafficGroup":
    case "SecurityGroup":
      return {
        ...parents,
        NAME: name,
        MODE: resource.spec.configMode ?? "BRIDGED",
        NAMESPACES: listed(resource.spec.namespaceSelector.names),
        REVISION,
      };
    case "Team":
      return {
        NAME: name,
        TITLE,
        MEMBERS: listed(resource.spec.members?.map((each) => subjectOf(each)) ?? []),
        REVISION,
      };
    case "AccessBindings":
      return {
        FOR: scopeOfFqn(resource.metadata.fqn) || "organization",
        ROLES: listed(resource.spec.allow?.map(({ role }) => role) ?? []),
        REVISION,
      };
    case "Rule":
      return {
        ...parents,
        NAME: name,
        HANDLERS: listed(resource.spec.actions?.map(({ handler }) => handler) ?? []),
        REVISION,
      };
    case "Handler":
      return { ...parents, NAME: name, ADAPTER: resource.spec.compiledAdapter ?? resource.spec.adapter, REVISION };
    case "Instance":
      return { ...parents, NAME: name, TEMPLATE: resource.spec.compiledTemplate, REVISION };
    case "Network": {
      const links = resource.spec.reaches?.map(({ network, cost = 1 }) =>
        cost === 1 ? network : `${network} (cost ${cost})`,
      );
      return { NAME: name, REACHES: listed(links ?? []), REVISION };
    }
    case "Cluster": {
      const { network, transit, gateway } = resource.spec;
      return {
        NAME: name,
        NETWORK: network,
        TRANSIT: transit ? "yes" : "no",
        GATEWAY: listed(gateway?.addresses?.map(({ address }) => address) ?? []),
        ...(resource.status.edge && { EDGE: resource.status.edge, ROUTES: resource.status.routes }),
        REVISION,
      };
    }
    case "GlobalService": {
      const { providers } = resource.spec;
      return {
        NAMESPACE: namespace,
        NAME: name,
        HOSTS: listed(resource.status.hosts ?? []),
        PROVIDERS: providers ? listed(providers.map(describeSelector)) : "exporters",
        REVISION,
      };
    }
    case "MachineGroup": {
      const { clusters, serviceAccount: ACCOUNT } = resource.spec;
      return { ...parents, NAME: name, ACCOUNT, CLUSTERS: listed(clusters.map(({ cluster }) => cluster)), REVISION };
    }
    case "OnboardingPolicy":
      return { ...parents, NAME: name, GROUP: resource.spec.group, CLUSTERS: listed(resource.spec.clusters), REVISION };
    case "Deployable": {
      const { service: SERVICE, releaseGroup = "default" } = resource.spec;
      return { ...parents, NAME: name, SERVICE, "RELEASE GROUP": releaseGroup, REVISION };
    }
    default:
      return { ...parents, NAME: name, TITLE, REVISION };
  }
}

/** What `-o wide` adds. */
export function wideColumnsOf(resource: ResourceWithStatus): Row {
  const common = {
    APPLYSET: resource.status.applySet,
    FINDINGS: [...new Set(resource.status.findings.map(({ code }) => code))].join(),
  };
  if (!isOwn(resource)) return common;
  if (resource.kind === "Cluster") {
    const { trustDomain, clusterSet, cordon } = resource.spec;
    return { "TRUST-DOMAIN": trustDomain, "CLUSTER-SET": clusterSet, CORDON: cordon?.stage, ...common };
  }
  if (resource.kind !== "GlobalService") return common;
  const { ports = [], consumers } = resource.spec;
  return {
    PORTS: ports.map(({ number }) => number).join(),
    CONSUMERS: consumers ? listed(consumers.map(describeSelector)) : "all",
    ...common,
  };
}
