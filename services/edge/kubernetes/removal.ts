import { Failure, sleep, sortedUnique } from "#base";
import { DEPLOYMENTS, listOnce, PODS, SECRETS, selectorText, statusOf, type KubeClient } from "#platform";
import { inEachVersion, SERVICE_IMPORTS, type KubeObject, type ListQuery } from "#platform";
import { isForRouting, ISTIO_KINDS, OWNER_LABEL, SERVICE_ANNOTATION } from "#istio";
import { MACHINE_SELECTOR, someOf, withoutZones, WORKLOAD_ENTRIES } from "#sync";
import { EDGE_NAME } from "#inspect";
import { changeCoreDns } from "./dns/store.ts";
import { IDENTITY_SECRET } from "./secret-store.ts";

export interface Removal {
  /** The Deployments that were scaled to zero. */
  readonly stopped: readonly string[];
  /** `Kind/namespace/name` of each. */
  readonly removed: readonly string[];
  /** The ConfigMaps of CoreDNS that had Hopwise's zone. Absent: these credentials may not look, or not change them. */
  readonly unzoned?: readonly string[];
}

export interface RemovalTimeouts {
  /** For the edge's pods to end. */
  readonly stopMs: number;
  /** For an edge outside the cluster to give itself away by putting objects back. */
  readonly watchMs: number;
}

const USUAL_PATIENCE: RemovalTimeouts = { stopMs: 120_000, watchMs: 2000 };
const EDGE_SELECTOR = selectorText({ "app.kubernetes.io/name": EDGE_NAME });
const OWNED_SELECTOR = selectorText({ [OWNER_LABEL.key]: OWNER_LABEL.value });

/** A cluster has an entry for a wire host only while a route of another cluster points at it. */
export async function checkNobodyDepends(client: KubeClient): Promise<void> {
  const entries = ISTIO_KINDS.filter(({ kind }) => kind === "ServiceEntry");
  const found = await Promise.all(entries.map((resource) => find(client, { resource, labelSelector: OWNED_SELECTOR })));
  const served = found.flat().filter(({ name }) => name.startsWith("wire."));
  if (served.length === 0) return;
  const services = sortedUnique(served.map(({ name, annotations }) => annotations?.[SERVICE_ANNOTATION] ?? name));
  throw new Failure(
    "conflict",
    `Other clusters depend on ${client.title}: it provides or relays ${someOf(services)}. Nothing was removed.`,
    {
      fix: "Delete its Cluster at the hub first, with --wait. To leave anyway, and lose those calls: hopwise leave --force",
    },
  );
}

/** Stops the cluster's edge, then removes all that it has made. It is safe to run again. */
export async function removeHopwise(
  client: KubeClient,
  namespace: string,
  patience = USUAL_PATIENCE,
): Promise<Removal> {
  const stopped = await stopEdge(client, namespace, patience.stopMs);
  const removed: string[] = [];
  const queries = [
    ...ISTIO_KINDS.toReversed().map((resource) => ({ resource, labelSelector: OWNED_SELECTOR })),
    { resource: WORKLOAD_ENTRIES, labelSelector: MACHINE_SELECTOR },
  ];
  for (const query of queries) {
    const { resource } = query;
    for (const { namespace, name } of await find(client, query)) {
      if (await client.delete(resource, { namespace, name })) removed.push(`${resource.kind}/${namespace}/${name}`);
    }
  }
  removed.push(...(await removeImports(client)));
  if (removed.length > 0) await sleep(patience.watchMs);
  await checkNoneIsLeft(client);
  const unzoned = await changeCoreDns(client, withoutZones).catch((error: unknown) => {
    if (statusOf(error) !== 403) throw error;
    return undefined;
  });
  // Last, so that an edge that turns out to be running still has its identity.
  if (await client.delete(SECRETS, { namespace, name: IDENTITY_SECRET })) {
    removed.push(`Secret/${namespace}/${IDENTITY_SECRET}`);
  }
  return { stopped, removed, unzoned };
}

async function removeImports(client: KubeClient): Promise<string[]> {
  const removed: string[] = [];
  for (const query of inEachVersion({ resource: SERVICE_IMPORTS, labelSelector: OWNED_SELECTOR })) {
    const found = await listOnce(client, { query, noneOn: [403, 404], pick: ({ metadata }) => metadata });
    for (const [key, { namespace, name }] of found)
      if (await client.delete(query.resource, { namespace, name })) removed.push(`ServiceImport/${key}`);
  }
  return removed;
}

async function stopEdge(client: KubeClient, namespace: string, patienceMs: number): Promise<string[]> {
  const deployments = await listOnce(client, {
    query: { resource: DEPLOYMENTS, namespace, labelSelector: EDGE_SELECTOR },
    pick: ({ metadata, spec }: KubeObject & { spec?: { replicas?: number } }) =>
      spec?.replicas === 0 || metadata.deletionTimestamp ? undefined : metadata,
  });
  for (const place of deployments.values()) await client.scale(DEPLOYMENTS, place, 0);

  const deadline = performance.now() + patienceMs;
  const fieldSelector = "status.phase!=Succeeded,status.phase!=Failed";
  while ((await find(client, { resource: PODS, namespace, labelSelector: EDGE_SELECTOR, fieldSelector })).length > 0) {
    if (performance.now() >= deadline) {
      throw new Failure("unavailable", "The edge's pod is still there, so nothing was removed.", {
        fix: `See why with: kubectl -n ${namespace} describe pods -l ${EDGE_SELECTOR}`,
      });
    }
    await sleep(500);
  }
  return [...deployments.keys()];
}

async function checkNoneIsLeft(client: KubeClient): Promise<void> {
  for (const resource of ISTIO_KINDS) {
    const left = await find(client, { resource, labelSelector: OWNED_SELECTOR });
    if (left.length === 0) continue;
    const names = someOf(left.map(({ namespace, name }) => `${namespace}/${name}`));
    throw new Failure("conflict", `Some of Hopwise's ${resource.plural} are still there: ${names}.`, {
      fix: left.every(({ deletionTimestamp }) => deletionTimestamp)
        ? "A finalizer keeps them. Remove it, and run this again."
        : "An edge is putting them back. Stop it, or give its namespace with --namespace, and run this again.",
    });
  }
}

async function find(client: KubeClient, query: ListQuery): Promise<KubeObject["metadata"][]> {
  // Of a kind for teams that the edge may not list, it has made none.
  const isOptional = query.resource.apiVersion.includes(".istio.io/") && !isForRouting(query.resource.kind);
  return [
    ...(
      await listOnce(client, { query, noneOn: isOptional ? [403, 404] : [404], pick: ({ metadata }) => metadata })
    ).values(),
  ];
}
