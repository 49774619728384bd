import { counted, listed, roughDuration } from "#base";
import type { HoldReason } from "#release";
import type { ClusterStatus, Status } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, table, write, type Format } from "../output.ts";
import { rolloutLines } from "../rollout-words.ts";
import { findingLines } from "../terminal.ts";
import { describeProgress } from "../wait.ts";

const MOST_HOLDS = 20;

const AWAITED: Readonly<Record<HoldReason, string>> = {
  "next-hop": "to confirm its route",
  "new-identity": "to accept a new provider's identity",
  "old-identity": "to stop serving under an old identity",
  cycle: "to be rid of a hop that would close a loop",
  "in-use": "to stop sending traffic there",
};

export async function runStatus({ output, ...options }: HubOptions & { readonly output: Format }): Promise<void> {
  const hub = await connectHub(options);
  const status = await hub.get<Status>("/v1/status");
  print(output, status, () => lines([hub.title]) + describe(status));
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

function describe({ revision, plannedRevision, clusters, holds, heldUpBy, findings, rollout }: Status): string {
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
