import { counted, Failure, listed, nearestName, quoted, roughDuration, sleep, toYaml } from "#base";
import type { HoldReason } from "#release";
import type { ClusterStatus, Status } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, table, write, type Format } from "../output.ts";
import { rolloutLines } from "../rollout-words.ts";
import { findingLines, say } from "../terminal.ts";
import { describeProgress } from "../wait.ts";

const MOST_HOLDS = 20;
const WATCH_MS = 1000;

const AWAITED: Readonly<Record<HoldReason, string>> = {
  "next-hop": "to confirm its route",
  "new-identity": "to accept a new provider's identity",
  "old-identity": "to stop serving under an old identity",
  cycle: "to be rid of a hop that would close a loop",
  "in-use": "to stop sending traffic there",
};

interface Options extends HubOptions {
  readonly watch?: boolean;
  readonly output: Format;
}

export async function runStatus(cluster: string | undefined, { watch, output, ...options }: Options): Promise<void> {
  const hub = await connectHub(options);
  const read = async (): Promise<Status> => narrowed(await hub.get<Status>("/v1/status"), cluster);
  const textOf = (status: Status): string => lines([hub.title]) + describe(status, cluster);
  let status = await read();
  if (!watch) return print(output, status, () => textOf(status));
  for (let shown = ""; ;) {
    // The time since an edge was seen is no change.
    const stamp = JSON.stringify(status, (key, value: unknown) => (key === "lastSeen" ? undefined : value));
    if (stamp !== shown) {
      const gap = process.stdout.isTTY ? "\x1b[H\x1b[2J" : shown && "\n";
      write(output === "json" ? JSON.stringify(status) : output === "yaml" ? toYaml([status]) : gap + textOf(status));
    }
    shown = stamp;
    status = await next(read, () => (shown = ""));
  }
}

/** A hub that restarts is no reason to stop watching. */
async function next(read: () => Promise<Status>, onLoss: () => void): Promise<Status> {
  for (let hasWarned = false; ; hasWarned = true) {
    await sleep(WATCH_MS);
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof Failure) || error.code !== "unavailable") throw error;
      if (!hasWarned) say(`warning: ${error.message} Still trying.`);
      onLoss();
    }
  }
}

function narrowed(status: Status, name: string | undefined): Status {
  if (name === undefined) return status;
  const clusters = status.clusters.filter((each) => each.name === name);
  if (clusters.length === 0) {
    const near = nearestName(
      name,
      status.clusters.map((each) => each.name),
    );
    throw new Failure("not-found", `There is no Cluster ${quoted(name)}.`, {
      fix: near ? `Did you mean ${near}?` : "See them with: hopwise status",
    });
  }
  const holds = status.holds.filter(({ on, waiting }) => on === name || waiting.includes(name));
  return {
    ...status,
    clusters,
    holds,
    heldUpBy: status.heldUpBy.filter((each) => holds.some(({ on }) => on === each)),
    findings: status.findings.filter(({ object }) => object === `Cluster/${name}`),
  };
}

/** All that is known of one cluster's edge. */
export function clusterLines(status: Status, name: string): string[] {
  const { clusters, holds } = narrowed(status, name);
  return [
    ...clusters.flatMap((cluster) => [
      `It is ${cluster.edge.replace("-", " ")}${cluster.edge !== "connected" && cluster.lastSeen ? `, and was last seen at ${cluster.lastSeen}` : ""}.`,
      ...factLines(cluster),
      ...refusalLines(cluster),
    ]),
    ...holds.slice(0, MOST_HOLDS).map((hold) => holdLine(hold).trim()),
  ];
}

function factLines({
  edgeVersion,
  trustDomain,
  rootFingerprints,
  releasedPlan,
  confirmedPlan,
}: ClusterStatus): string[] {
  const facts = {
    "Edge version": edgeVersion,
    "Trust domain": trustDomain,
    Roots: listed(rootFingerprints),
    Plans: releasedPlan > 0 && `${releasedPlan} released, ${confirmedPlan} confirmed`,
  };
  return Object.entries(facts).flatMap(([name, value]) => (value ? `${name}: ${value}` : []));
}

export async function confirm(
  cluster: string,
  { id, ...options }: HubOptions & { readonly id?: string },
): Promise<void> {
  const path = `/v1/clusters/${encodeURIComponent(cluster)}/confirm-deletion`;
  const { revision, objects } = await (
    await connectHub(options)
  ).post<{ revision: number; objects: number }>(path, { id });
  write(`Confirmed the deletion of ${counted(objects, "object")} in ${cluster}, as revision ${revision}.`);
}

function describe(
  { revision, plannedRevision, clusters, holds, heldUpBy, findings, rollout }: Status,
  only?: string,
): string {
  const awaitedWave = (cluster: string): string | undefined => {
    const wave = rollout?.waves.find(({ state, clusters }) => state === "waiting" && clusters.includes(cluster));
    return wave && `waits for its wave, ${wave.name}`;
  };
  // One whose edge is at work confirms within moments.
  const holdsIdentity = ({ name, edge, state }: ClusterStatus): boolean =>
    (edge !== "connected" || state === "refused") &&
    holds.some(({ on, reason }) => on === name && reason === "new-identity");
  const row = (cluster: ClusterStatus): (string | undefined)[] => [
    cluster.name,
    cluster.network,
    cluster.edge,
    cluster.lastSeen &&
      (cluster.edge === "connected" ? "now" : `${roughDuration(Date.now() - Date.parse(cluster.lastSeen))} ago`),
    cluster.ahead
      ? "ahead of this hub"
      : cluster.state === "in-sync"
        ? (awaitedWave(cluster.name) ?? "in sync")
        : cluster.state === "refused" && !cluster.heldDeletion
          ? `refused ${counted(cluster.refusedObjects, "object")}`
          : describeProgress(cluster),
  ];
  const sections = [
    lines([`Revision ${revision}${plannedRevision < revision ? `, planned up to ${plannedRevision}` : ""}`]),
    lines([
      ...(rollout ? rolloutLines(rollout) : []),
      ...(rollout?.alongside.length
        ? [`Also underway: revision ${listed(rollout.alongside.map(String))}. See: hopwise rollout status`]
        : []),
    ]),
    clusters.length > 0
      ? table(["CLUSTER", "NETWORK", "EDGE", "SEEN", "ROUTES"], clusters.map(row))
      : lines(["There are no clusters yet. Add some with: hopwise apply -f FILE"]),
    lines(only === undefined ? [] : clusters.flatMap(factLines)),
    lines([
      ...(heldUpBy.length > 0 ? [`Held up by ${listed(heldUpBy, 20)}:`] : []),
      ...holds.slice(0, MOST_HOLDS).map(holdLine),
      ...(holds.length > MOST_HOLDS ? [`  and ${holds.length - MOST_HOLDS} more, which -o json lists`] : []),
      ...clusters.filter(holdsIdentity).slice(0, MOST_HOLDS).map(skipLine),
    ]),
    lines(clusters.flatMap(refusalLines)),
    lines(findings.flatMap(findingLines)),
  ];
  return sections.filter(Boolean).join("\n");
}

function holdLine({ service, waiting, on, reason }: Status["holds"][number]): string {
  const others = waiting.filter((cluster) => cluster !== on);
  const who =
    others.length === 0 ? `${on} has yet` : `${listed(others)} ${others.length > 1 ? "wait" : "waits"} for ${on}`;
  return `  ${service}: ${who} ${AWAITED[reason]}`;
}

function skipLine({ name }: ClusterStatus): string {
  return `New providers wait until ${name} confirms or expires. To go on without it, and let its calls to them fail: hopwise rollout skip-caller ${name}`;
}

function refusalLines({ name, refusals, heldDeletion }: ClusterStatus): string[] {
  if (heldDeletion)
    return [
      `${name} holds back the deletion of ${counted(heldDeletion.objects, "object")}. To let it go ahead: hopwise confirm ${name}`,
    ];
  return refusals.map(({ key, reason }) => `${name} refused ${key}: ${reason}`);
}
