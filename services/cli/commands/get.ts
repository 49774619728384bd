import { Failure, listed, toYaml } from "#base";
import { manifestOf, type IstioObject } from "#istio";
import type { Listing } from "#hub";
import type { HostView } from "../../api/reads.ts";
import type { WatchEvent } from "#hub";
import type { ResourceWithStatus } from "#inspect";
import { columnsOf } from "../columns.ts";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { asList, lines, print, table, write, type Format } from "../output.ts";
import { say, sayFindings } from "../terminal.ts";

interface Options extends HubOptions {
  readonly at?: string;
  readonly namespace?: string;
  readonly tenant?: string;
  readonly workspace?: string;
  readonly group?: string;
  readonly watch?: boolean;
  readonly applied?: boolean;
  readonly output: Format;
}

export async function runGet(kind: string, name: string | undefined, options: Options): Promise<void> {
  if (options.watch) return watch(kind, name, options);
  if (kind === "config") return getConfig(name, options);
  if (options.applied)
    throw new Failure("usage", "--applied is for a cluster's objects.", {
      fix: "Use: hopwise get config CLUSTER --applied",
    });
  return kind === "hosts" || kind === "host" ? getHosts(name, options) : getResources(kind, name, options);
}

async function getConfig(cluster: string | undefined, { at, applied, output, ...options }: Options): Promise<void> {
  if (!cluster) throw new Failure("usage", "Say which cluster.", { fix: "Use: hopwise get config CLUSTER" });
  const { items } = await (
    await connectHub(options)
  ).get<Listing<IstioObject>>(`/v1/clusters/${encodeURIComponent(cluster)}/config`, { at, applied });
  if (output === "json") print(output, asList(items), () => "");
  else write(manifestOf(cluster, items));
}

async function getHosts(name: string | undefined, { at, output, ...options }: Options): Promise<void> {
  const items = await (await connectHub(options)).list<HostView>("/v1/hosts", { at });
  const hosts = items.filter(({ host }) => (name ?? host) === host);
  if (name !== undefined && hosts.length === 0)
    throw new Failure("not-found", `No shared service has the host ${name}.`, {
      fix: "See them with: hopwise get hosts",
    });
  const row = ({ host, address, ports, service, providers }: HostView): string[] => [
    host,
    address,
    ports.join(","),
    service,
    listed(providers.map(({ cluster, ready }) => (ready ? cluster : `${cluster} (no ready pod)`))),
  ];
  print(output, hosts, () => table(["HOST", "ADDRESS", "PORTS", "SERVICE", "PROVIDERS"], hosts.map(row)));
}

async function watch(
  kind: string,
  name: string | undefined,
  { namespace, tenant, workspace, group, output, ...options }: Options,
): Promise<void> {
  for await (const event of (await connectHub(options)).items<WatchEvent>("/v1/watch", {
    kind,
    name,
    namespace,
    tenant,
    workspace,
    group,
  })) {
    if (event.type === "synced") continue;
    write(
      output === "json"
        ? JSON.stringify(event)
        : output === "yaml"
          ? toYaml([event])
          : lines([`revision ${event.revision}  ${event.type} ${event.object}`]),
    );
  }
}

async function getResources(
  kind: string,
  qualified: string | undefined,
  { at, namespace, tenant, workspace, group, output, ...options }: Options,
): Promise<void> {
  const query = { at, name: qualified, namespace, tenant, workspace, group };
  const items = await (
    await connectHub(options)
  ).list<ResourceWithStatus>(`/v1/resources/${encodeURIComponent(kind)}`, query);
  print(output, qualified !== undefined && items.length === 1 ? items[0] : asList(items), () => {
    const rows = items.map(columnsOf);
    if (rows[0])
      return table(
        Object.keys(rows[0]),
        rows.map((row) => Object.values(row)),
      );
    say("There are none.");
    return "";
  });
  if (output === undefined || output === "text") sayFindings(items.flatMap(({ status }) => status.findings));
}
