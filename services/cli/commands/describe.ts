import { counted, Failure, listed, toYaml } from "#base";
import { serviceNamedBy } from "#model";
import type { BlameEntry, FleetMap, ResourceWithStatus, RouteExplanation } from "#inspect";
import type { HostView } from "../../api/reads.ts";
import { connectHub, type HubClient, type HubOptions } from "../hub-client.ts";
import { lines, table, write } from "../output.ts";
import { printedValue, parseJsonPath } from "../resources/jsonpath.ts";
import { LiveView, serviceBehind } from "../resources/live.ts";
import { labelsText } from "../resources/printer.ts";
import { find, kindIn, reportMissing, selectionOf, type SelectingOptions } from "../resources/selection.ts";
import { findingLines, say } from "../terminal.ts";
import { describeProgress } from "../wait.ts";
import { clusterLines } from "./status.ts";

/** So that it fits on a screen. */
const MOST = { callers: 8, hosts: 8, services: 3, changes: 5, specLines: 20 };

type Section = readonly [title: string, rows: readonly string[]];

export async function runDescribe(
  kind: string | undefined,
  names: readonly string[],
  options: HubOptions & SelectingOptions,
): Promise<void> {
  const selection = await selectionOf(kind === undefined ? [] : [kind, ...names], options);
  const hub = await connectHub(options);
  const [{ items, missing }, view] = [await find(hub, selection), new LiveView(hub)];
  for (const [index, item] of items.entries())
    write(lines([...(index > 0 ? [""] : []), ...(await describe(hub, view, item))]));
  if (items.length + missing.length === 0) say("There are none.");
  reportMissing(missing);
}

async function describe(hub: HubClient, view: LiveView, resource: ResourceWithStatus): Promise<string[]> {
  const { metadata, spec, status } = resource;
  const why = await view.whyNotReady(resource);
  const { findings } = resource.kind === "Cluster" ? await view.status() : status;
  const sections: Section[] = [
    ["Spec", yamlLines(spec, status.key)],
    ...(status.effective ? [["In effect", yamlLines(status.effective, status.key)] as const] : []),
    ...(await routeSections(hub, view, resource)),
    ["Findings", findings.filter(({ object }) => object === status.key).flatMap(findingLines)],
    ["Last changes", await lastChanges(hub, status.key)],
  ];
  const facts = Object.entries({
    Name: status.key,
    Labels: labelsText(metadata.labels),
    "Apply set": status.applySet,
    State: why === undefined ? "Ready" : `Not ready: ${why}`,
  });
  return [
    ...facts.flatMap(([name, value]) => (value ? `${`${name}:`.padEnd(11)}${value}` : [])),
    ...sections.flatMap(([title, rows]) =>
      rows.length > 0 ? [`${title}:`, ...rows.map((row) => `  ${row}`)] : `${title}: none`,
    ),
  ];
}

function yamlLines(value: object, key: string): string[] {
  const all = Object.keys(value).length > 0 ? toYaml(value).trimEnd().split("\n") : [];
  return all.length <= MOST.specLines
    ? all
    : [...all.slice(0, MOST.specLines - 1), `and more: hopwise get ${key} -o yaml`];
}

function tableLines(...[header, rows]: Parameters<typeof table>): string[] {
  return rows.length > 0 ? table(header, rows).trimEnd().split("\n") : [];
}

async function routeSections(hub: HubClient, view: LiveView, resource: ResourceWithStatus): Promise<Section[]> {
  const { kind, metadata, spec } = resource;
  if (kind === "Cluster") return clusterSections(hub, view, metadata.name);
  if (kind === "Network") return networkSections(await hub.get<FleetMap>("/v1/map"), metadata.name);
  const own = serviceBehind(resource);
  if (own !== undefined) return serviceSections(hub, view, resource, own);
  // A gateway has the routes of its hosts, and a setting for one service has that service's.
  const named = [
    ...parseJsonPath("..hostname")(spec).map((host) => `gateway:${printedValue(host)}`),
    ...parseJsonPath(".service")(spec).map((reference) => serviceNamedBy(printedValue(reference))),
  ];
  const routed = new Set(named.length > 0 ? (await hub.list<HostView>("/v1/hosts")).map(({ service }) => service) : []);
  const services = [...routed].filter((service) => named.includes(service)).slice(0, MOST.services);
  return (await Promise.all(services.map((service) => serviceSections(hub, view, resource, service)))).flat();
}

function networkSections({ links, clusters }: FleetMap, name: string): Section[] {
  const relations = Object.entries({
    "Has the clusters": clusters.filter(({ network }) => network === name).map((each) => each.name),
    "Dials the networks": links.filter(({ from }) => from === name).map(({ to }) => to),
    "Is dialled from": links.filter(({ to }) => to === name).map(({ from }) => from),
  });
  return [
    ["Routes", relations.flatMap(([words, all]) => (all.length > 0 ? `${words}: ${listed(all, MOST.hosts)}` : []))],
  ];
}

async function serviceSections(
  hub: HubClient,
  view: LiveView,
  resource: ResourceWithStatus,
  service: string,
): Promise<Section[]> {
  const [{ hosts, providers, callers }, { clusters }] = await Promise.all([
    view.catalogEntry(service),
    view.progress(resource, service),
  ]);
  const [host] = hosts;
  const late = new Map(clusters.filter(({ state }) => state !== "in-sync").map((each) => [each.name, each]));
  const isWell = ({ cluster, path }: (typeof callers)[number]): number =>
    Number(path === "ready" && !late.has(cluster));
  const shown = callers.toSorted((a, b) => isWell(a) - isWell(b)).slice(0, MOST.callers);
  const rows = await Promise.all(
    shown.map(async ({ cluster, path }) => {
      if (path === "none" || host === undefined) return [cluster, "no path"];
      const { paths } = await hub.get<RouteExplanation>("/v1/explain", { host, from: cluster });
      const taken = paths.filter(({ tier }) => tier === 0).map((each) => each.clusters.join(" -> "));
      const progress = late.get(cluster);
      const state = progress ? describeProgress(progress) : "confirmed";
      return [
        cluster,
        listed([...new Set(taken)], 2),
        paths.length - taken.length,
        path === "ready" ? state : `${state}; no ready pod`,
      ];
    }),
  );
  const more =
    callers.length > shown.length
      ? [`and ${callers.length - shown.length} more: hopwise explain ${host} --from CLUSTER`]
      : [];
  const pods = { ready: "", unready: " (no ready pod)", unknown: " (pods not reported)", away: " (its edge is away)" };
  return [
    ["Hosts", hosts.length > 0 ? [listed(hosts)] : []],
    ["Providers", providers.length > 0 ? [listed(providers.map((each) => each.cluster + pods[each.pods]))] : []],
    ["Routes", [...tableLines(["CALLER", "TAKES", "FALLBACKS", "STATE"], rows), ...more]],
  ];
}

async function clusterSections(hub: HubClient, view: LiveView, name: string): Promise<Section[]> {
  const [status, hosts, objects] = await Promise.all([
    view.status(),
    hub.list<HostView>("/v1/hosts"),
    hub.list<{ kind: string; metadata: { name: string } }>(`/v1/clusters/${name}/config`),
  ]);
  const entries = (role: string): string[] =>
    objects.flatMap(({ kind, metadata }) =>
      kind === "ServiceEntry" && metadata.name.startsWith(role) ? metadata.name.slice(role.length) : [],
    );
  const provided = hosts
    .filter(({ providers }) => providers.some(({ cluster }) => cluster === name))
    .map(({ host }) => host);
  const roles = Object.entries({
    Calls: entries("call."),
    Provides: provided,
    "Its gateway carries": entries("wire."),
  });
  return [
    ["Edge", clusterLines(status, name)],
    [
      "Routes",
      roles.flatMap(([role, all]) =>
        all.length > 0 ? `${role} ${counted(all.length, "host")}: ${listed(all, MOST.hosts)}` : [],
      ),
    ],
  ];
}

/** History may be slow or busy, and the rest is still worth having. */
async function lastChanges(hub: HubClient, key: string): Promise<string[]> {
  try {
    const kind = kindIn(key);
    const { items } = await hub.get<{ items: BlameEntry[] }>("/v1/audit/blame", {
      kind,
      name: key.slice(kind.length + 1),
    });
    const rows = items
      .filter(({ object }) => object === key)
      .slice(-MOST.changes)
      .map(({ revision, time, author, change, fields, gitRevision, message }) => [
        revision,
        time.replace(/\.\d+Z$/, "Z"),
        author,
        [change, listed(fields, 3)].join(" ").trim(),
        [gitRevision && `git ${gitRevision}`, message.slice(0, 60)].filter(Boolean).join(": "),
      ]);
    return tableLines(["REVISION", "TIME", "AUTHOR", "CHANGE", "WHY"], rows);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return [`Not known. ${error.message}`];
  }
}
