import { Failure, listed, problemText } from "#base";
import { finding, parseVipRange, readValues, resourceKey, SEVERITIES, type Finding, type Resource } from "#model";
import { offlineFleet } from "#mesh";
import type { ScopeOptions } from "#sync";
import type { AdmiralNaming } from "./admiral-workloads.ts";
import { planAdmiral } from "./admiral.ts";
import { clusterDraft, preparationsOf } from "./clusters.ts";
import { planMultiPrimary } from "./multi-primary.ts";
import type { ClusterDump, Origin } from "./objects.ts";
import { importedOtherwise, notImported, type Draft } from "./plan.ts";
import { readMembers, type MemberCluster } from "./member-cluster.ts";

export interface FleetImportOptions extends ScopeOptions, AdmiralNaming {
  /** Only Networks and Clusters, so that the edges can join before any call is touched. */
  readonly clustersOnly?: boolean;
}

export interface ImportedFleet {
  readonly resources: readonly Draft[];
  /** The gravest first. */
  readonly findings: readonly Finding[];
}

/** Wide, since only clashes between fixed addresses and hosts are of interest. */
const ANY_RANGE = "241.0.0.0/8";

export function importFleet(origin: Origin, dumps: readonly ClusterDump[], options: FleetImportOptions): ImportedFleet {
  const everywhere = readMembers(dumps, options);
  const members = everywhere.filter(({ seen }) => seen.mesh.settings);
  const others = everywhere.filter((member) => !members.includes(member));
  const isAdmirals = (member: MemberCluster): boolean => origin === "admiral" && member.all("Dependency").length > 0;
  const unknown = members.length === 0 ? others : others.filter((member) => !isAdmirals(member));
  if (unknown.length > 0) {
    const where = `the namespace ${unknown[0]?.scope.istioNamespace} of ${listed(unknown.map(({ source }) => source))}`;
    throw new Failure("invalid", `There is no valid MeshConfig in ${where}.`, {
      fix: "Give each cluster's objects as one file or folder, with Istio's ConfigMaps among them, or give --istio-namespace.",
    });
  }
  if (origin === "multi-primary" && members.length < 2)
    throw new Failure("usage", "A mesh of several clusters cannot be read from one.", {
      fix: "Give each cluster with its own -f, --context or --kubeconfig.",
    });

  const plan = origin === "admiral" ? planAdmiral(members, everywhere, options) : planMultiPrimary(members);
  const findings = [
    ...others.map(({ source }) =>
      importedOtherwise(
        source,
        "It has no Istio, so only Admiral's resources were read there.",
        "If it has, give Istio's ConfigMaps too.",
      ),
    ),
    ...members.flatMap((member) => [...gapsIn(member, origin), ...preparationsOf(member, plan, origin === "admiral")]),
    ...plan.findings,
  ];
  const clusters = [
    ...plan.networks,
    ...members.map((member) => clusterDraft(member, plan.standings.get(member) ?? {})),
  ];
  const services = acceptable(clusters, plan.services, findings);
  if (services.length === 0)
    findings.push(
      notImported(
        "Services",
        "None was carried over.",
        `Check the findings, and that this set-up is ${origin === "admiral" ? "Admiral's" : "multi-primary"}.`,
      ),
    );
  const distinct = [...new Map(findings.map((each) => [`${each.object} ${each.message}`, each])).values()];
  return {
    resources: [...clusters, ...(options.clustersOnly ? [] : services)].map(asData),
    findings: distinct.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity)),
  };
}

/** Without the fields that are undefined. */
function asData(resource: Draft): Draft {
  return JSON.parse(JSON.stringify(resource)) as Draft;
}

/** A dump that lacks a kind looks like a cluster that serves nothing. */
function gapsIn(member: MemberCluster, origin: Origin): Finding[] {
  const kinds = ["Service", "Pod", ...(origin === "admiral" ? (["Deployment"] as const) : [])] as const;
  const missing = kinds.filter((kind) => member.all(kind).length === 0);
  if (missing.length === 0) return [];
  const message = `${member.source} has no ${missing.join(" and no ")}, so what the cluster serves is not known.`;
  return [finding("needed-first", `Cluster/${member.name}`, message, "Add those of all namespaces, and import again.")];
}

/** Leaves out what `apply` would refuse, so that one odd name does not hold up the fleet. */
function acceptable(clusters: readonly Draft[], services: readonly Draft[], findings: Finding[]): Draft[] {
  const refuse = (object: string, reason: string, fix: string): void =>
    void findings.push(notImported(object, `Hopwise would refuse it: ${reason}.`, fix));
  const valid = new Map<Draft, Resource>();
  for (const each of services) {
    const { resources, problems } = readValues([asData(each)]);
    if (resources[0]) valid.set(each, resources[0]);
    for (const { object = each.kind, fix, ...problem } of problems)
      refuse(object, problemText({ ...problem, fix }), fix);
  }
  const declared = readValues(clusters.map(asData));
  if (declared.problems.length > 0)
    throw new Failure("invalid", "The clusters cannot be described as they are.", { problems: declared.problems });
  const clashes = offlineFleet([...declared.resources, ...valid.values()], parseVipRange(ANY_RANGE)).problems;
  for (const { object = "", message, fix } of clashes) refuse(object, message, fix);
  return [...valid]
    .filter(([, resource]) => !clashes.some(({ object }) => object === resourceKey(resource)))
    .map(([each]) => each);
}
