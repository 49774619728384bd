import { isDeepStrictEqual } from "node:util";
import type { Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { WHOLE, type Memo } from "#base";
import { asResourceKey, asServiceKey, DERIVATIONS, parseResourceKey, parseServiceKey, PARTS } from "#model";
import type { ClusterFacts, ResourceKey } from "#model";
import { MEMBERS, type Topology } from "#mesh";
import type { HubState } from "../fold/hub-state.ts";
import { sameButNamespaces } from "../fold/tables.ts";
import type { Stage } from "../stages/stages.ts";

/** What has changed, in the terms in which goals note their reads. */

export type TableWrite = readonly [table: string, key: string];

/** Any goal may have changed. */
export const WRITE_TO_ALL: TableWrite = [WHOLE, WHOLE];

/** Of all but an edge's report on its cluster, which takes a comparison. */
export function writesOf({ body }: Event): TableWrite[] {
  switch (body.case) {
    case "resourcePut":
    case "resourceDeleted":
      return writesOfResource(asResourceKey(body.value.key));
    case "vipAllocated":
    case "vipReleased":
      return [["vips", body.value.host]];
    case "serviceReported":
      return ["serviceFacts", "formerAccounts"].map((table) => [table, body.value.service]);
    case "clusterExpired":
    case "clusterReturned":
      return [["expired", body.value.cluster]];
    default:
      return [];
  }
}

function writesOfResource(key: ResourceKey): TableWrite[] {
  const { kind, name } = parseResourceKey(key);
  return [
    ["resources", kind],
    [kind, name],
  ];
}

export function outlinesAmong(writes: readonly TableWrite[]): TableWrite[] {
  return writes.flatMap(([table, key]): TableWrite[] =>
    table === "GlobalService" ? [[PARTS.outlines, parseServiceKey(asServiceKey(key)).namespace]] : [],
  );
}

export function writesOfReport(
  cluster: string,
  before: ClusterFacts | undefined,
  after: ClusterFacts | undefined,
): TableWrite[] {
  const [was, is] = [new Set(before?.namespaces), new Set(after?.namespaces)];
  const moved = [...was, ...is].filter((namespace) => was.has(namespace) !== is.has(namespace));
  return [
    ...(sameButNamespaces(before, after) ? [] : [["clusterFacts", cluster] as const]),
    ...(moved.length > 0 ? [[PARTS.namespaces, cluster] as const] : []),
    ...moved.map((namespace): TableWrite => [PARTS.namespace, namespace]),
  ];
}

export function writesBetween(before: Topology, after: Topology): TableWrite[] {
  return before.localChangesIn(after)?.map((name) => [MEMBERS, name]) ?? [WRITE_TO_ALL];
}

/** Of the keys that have been read of a derived table, those in which any result differs from the first. */
export function writesOfDerived(memo: Memo, table: string, results: readonly unknown[]): TableWrite[] {
  const [[first, ...others], derivation] = [new Set(results), DERIVATIONS.get(table)];
  if (others.length === 0) return [];
  // Not `sameData`: a workspace and its groups point at each other.
  const differs = (key: string): boolean =>
    key === WHOLE ||
    others.some((other) => !isDeepStrictEqual(derivation?.partOf?.(first, key), derivation?.partOf?.(other, key)));
  return memo.keysOf(table).flatMap((key): TableWrite[] => (differs(key) ? [[table, key]] : []));
}

/** All in which some stage differs from the newest commit, but for what is derived from that. */
export function writesOfStages({ rollouts }: HubState, topology: Topology, stages: readonly Stage[]): TableWrite[] {
  const replaced = [...rollouts.replaced.values()].flatMap(({ key, vip }): TableWrite[] =>
    vip ? [["vips", parseResourceKey(key).name]] : writesOfResource(key),
  );
  return [...replaced, ...outlinesAmong(replaced), ...stages.flatMap((each) => writesBetween(each.topology, topology))];
}
