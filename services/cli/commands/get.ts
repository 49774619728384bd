import { Failure, listed } from "#base";
import { manifestOf, type IstioObject } from "#istio";
import type { Listing } from "#hub";
import type { HostView } from "../../api/reads.ts";
import type { ResourceWithStatus } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { asList } from "../output.ts";
import { withEdges } from "../resources/live.ts";
import {
  byKind,
  isTable,
  printerFor,
  rowOf,
  tableOf,
  type Printable,
  type PrintingOptions,
} from "../resources/printer.ts";
import { find, reportMissing, selectionOf, type SelectingOptions, type Selection } from "../resources/selection.ts";
import { sayFindings } from "../terminal.ts";

interface Options extends HubOptions, SelectingOptions, PrintingOptions {
  readonly watch?: boolean;
  readonly applied?: boolean;
  readonly ignoreNotFound?: boolean;
}

export async function runGet(kind: string | undefined, names: readonly string[], options: Options): Promise<void> {
  if (options.applied && kind !== "config")
    throw new Failure("usage", "--applied is for a cluster's objects.", {
      fix: "Use: hopwise get config CLUSTER --applied",
    });
  const print = printerFor(options);
  if (kind === "config" || kind === "hosts" || kind === "host") {
    if (options.watch ?? options.file ?? options.selector ?? options.showLabels)
      throw new Failure("usage", `-w, -f, -l and --show-labels are for resources, and not for ${kind}.`);
    if (kind !== "config") return print(await getHosts(names, options));
    // Its text is YAML, and a file that kubectl can apply.
    return printerFor({ ...options, output: options.output === "yaml" ? "text" : options.output })(
      await getConfig(names, options),
    );
  }
  const selection = await selectionOf(kind === undefined ? [] : [kind, ...names], options);
  const hub = await connectHub(options);
  if (options.watch) return (await import("../resources/watch.ts")).watchResources(hub, selection, options);

  const { builtIn, rest } = await builtInRoles(selection, options);
  const found = await find(hub, rest);
  const items = [...builtIn, ...(options.at ? found.items : await withEdges(hub, found.items))];
  const { targets, keys } = selection;
  const isOne = keys ? keys.size === 1 : targets.length === 1 && targets[0]?.name !== undefined;
  const isAmongKinds = targets.some((each) => each.kind === "all" || each.kind !== targets[0]?.kind);
  const tables = (): string[] =>
    byKind(items).map((ofKind) =>
      tableOf(
        ofKind.map((each) => rowOf(each, options, isAmongKinds)),
        options,
      ),
    );
  if (items.length > 0 || found.missing.length === 0)
    print({
      data: isOne && items.length === 1 ? items[0] : asList(items),
      names: items.map(({ status }) => status.key),
      text: () => tables().join(options.headers ? "\n" : ""),
    });
  if (isTable(options)) sayFindings(items.flatMap(({ status }) => status.findings));
  if (!options.ignoreNotFound) reportMissing(found.missing);
}

/** They are not stored and cannot be applied, so a list that a script might apply or delete leaves them out. */
async function builtInRoles(
  selection: Selection,
  options: Options,
): Promise<{ builtIn: ResourceWithStatus[]; rest: Selection }> {
  const asked = selection.keys ? [] : selection.targets.filter(({ kind }) => /^roles?$/i.test(kind));
  if (asked.length === 0) return { builtIn: [], rest: selection };
  const { BUILT_IN_ROLES } = await import("#model");
  const builtIn = [...BUILT_IN_ROLES]
    .filter(([role]) =>
      asked.some(({ name }) => (name === undefined ? isTable(options) && selection.hasLabels({}) : name === role)),
    )
    .map(([name, permissions]): ResourceWithStatus => ({
      apiVersion: "hopwise.io/v1",
      kind: "Role",
      metadata: { name, etag: "" },
      spec: { displayName: "Built in", rules: [{ permissions: [...permissions] }] },
      status: { key: `Role/${name}`, revision: 0, parents: {}, findings: [] },
    }));
  const targets = selection.targets.filter((each) => !asked.includes(each) || !BUILT_IN_ROLES.has(each.name ?? ""));
  return { builtIn, rest: { ...selection, targets } };
}

async function getConfig(
  [cluster, ...more]: readonly string[],
  { at, applied, ...options }: Options,
): Promise<Printable> {
  if (!cluster || more.length > 0)
    throw new Failure("usage", "Name one cluster.", { fix: "Use: hopwise get config CLUSTER" });
  const { items } = await (
    await connectHub(options)
  ).get<Listing<IstioObject>>(`/v1/clusters/${encodeURIComponent(cluster)}/config`, { at, applied });
  // It brings every kind's schema along, which takes longer than most of `get`.
  const { objectKey } = await import("#istio");
  return { data: asList(items), names: items.map(objectKey), text: () => manifestOf(cluster, items) };
}

async function getHosts(names: readonly string[], { at, namespace, ...options }: Options): Promise<Printable> {
  const items = await (await connectHub(options)).list<HostView>("/v1/hosts", { at });
  const absent = names.filter((name) => !items.some(({ host }) => host === name));
  if (absent.length > 0 && !options.ignoreNotFound)
    throw new Failure("not-found", `No shared service has the host ${listed(absent)}.`, {
      fix: "See them with: hopwise get hosts",
    });
  const hosts = items
    .filter(({ host }) => names.length === 0 || names.includes(host))
    .filter(({ service }) => namespace === undefined || options.allNamespaces || service.startsWith(`${namespace}/`));
  const rows = hosts.map(({ host, address, ports, service, providers }) => ({
    HOST: host,
    ADDRESS: address,
    PORTS: ports.join(","),
    SERVICE: service,
    PROVIDERS: listed(
      providers.map(
        ({ cluster, ready, expired }) => cluster + (expired ? " (expired)" : ready ? "" : " (no ready pod)"),
      ),
    ),
  }));
  return { data: hosts, names: hosts.map(({ host }) => host), text: () => tableOf(rows, options) };
}
