import { mkdir, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { chunkBySize, counted, Failure, listed, nearestName, quoted, sortedUnique } from "#base";
import { writeFileAtomically } from "#platform";
import { ANY, hierarchyOf, resourcesOf, type Fleet } from "#model";
import { hostnameTierFindings, manifestOf, renderCluster } from "#istio";
import { desiredRoutes } from "#mesh";
import { allFindings } from "#inspect";
import { readFleet } from "../input.ts";
import { interruptibly } from "../lifetime.ts";
import { asList, print, write, type Format } from "../output.ts";
import { say, sayFindings } from "../terminal.ts";

/** Files that are synced together share the wait for the disk. */
const FILES_AT_ONCE = 16;

interface Options {
  readonly file: readonly string[];
  readonly cluster?: string;
  readonly out?: string;
  readonly vipRange: string;
  readonly output: Format;
}

export async function runRender({ file, cluster, out, vipRange, output }: Options): Promise<void> {
  const fleet = await readFleet(file, vipRange);
  const clusters = resourcesOf(fleet, "Cluster");
  if (clusters.size === 0) {
    sayFindings(allFindings(fleet));
    throw noCluster(fleet, cluster);
  }
  if (cluster !== undefined && !clusters.has(cluster)) {
    const near = nearestName(cluster, clusters.keys());
    throw new Failure("not-found", `The input has no cluster ${quoted(cluster)}.`, {
      fix: near ? `Did you mean ${near}?` : `Its clusters are: ${listed([...clusters.keys()].sort(), 10)}.`,
    });
  }
  const byCluster = desiredRoutes(fleet, cluster === undefined ? undefined : [cluster]);
  sayFindings([
    ...allFindings(fleet),
    ...[...byCluster].flatMap(([name, routes]) => hostnameTierFindings(name, routes)),
  ]);

  if (output === "json") {
    const lists = Array.from(byCluster, ([name, routes]) => [name, asList(renderCluster(routes, name))] as const);
    return print(output, cluster === undefined ? Object.fromEntries(lists) : lists[0]?.[1], () => "");
  }
  const manifest = (name: string): string => manifestOf(name, renderCluster(byCluster.get(name) ?? [], name));
  if (out === undefined) {
    for (const [index, name] of [...byCluster.keys()].entries()) write((index === 0 ? "" : "---\n") + manifest(name));
    return;
  }
  await mkdir(out, { recursive: true });
  const state = `Each file in ${out} is whole, but some may be from an earlier run.`;
  await interruptibly({ state, fix: "Run the same command again before you apply them." }, async () => {
    for (const names of chunkBySize(byCluster.keys(), FILES_AT_ONCE, () => 1))
      await Promise.all(names.map((name) => writeFileAtomically(join(out, `${name}.yaml`), manifest(name))));
  });
  say(`Wrote ${counted(byCluster.size, "file")} to ${out}.`);
  if (cluster === undefined) await warnOfLeftovers(out, new Set(byCluster.keys()));
}

/** A team's files often have none, since whoever runs the fleet keeps them. */
function noCluster(fleet: Fleet, asked: string | undefined): Failure {
  const selected = [...hierarchyOf(fleet).workspaces.values()].flatMap(({ patterns }) => patterns);
  const provided = [...resourcesOf(fleet, "GlobalService").values()].flatMap(({ spec }) => spec.providers ?? []);
  const named = sortedUnique(
    [...selected, ...provided].flatMap(({ cluster = ANY }) => (cluster === ANY ? [] : cluster)),
  );
  const example = `{ apiVersion: hopwise.io/v1, kind: Cluster, metadata: { name: ${asked ?? named[0] ?? "east"} } }`;
  return new Failure(
    "not-found",
    "The input has no Cluster, and objects are rendered only for the clusters that it declares.",
    {
      fix: `${named.length > 0 ? `It names ${listed(named, 10)}. ` : ""}Add each with another -f, as in ${example}`,
    },
  );
}

async function warnOfLeftovers(folder: string, clusters: ReadonlySet<string>): Promise<void> {
  for (const file of await readdir(folder)) {
    const name = file.replace(/\.yaml$/, "");
    if (name === file || clusters.has(name)) continue;
    const text = await readFile(join(folder, file), "utf8").catch(() => "");
    if (text.startsWith(manifestOf(name, [])))
      say(`warning: ${join(folder, file)} is for a cluster that the input no longer has.`);
  }
}
