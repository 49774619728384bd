import type { PageAddress } from "../address.tsx";
import type { ClusterJson, FleetJson } from "../hub/wire.ts";
import { healthOf, HEALTHS, type Health } from "./health.ts";

export const UNNAMED_SET = "default";

export interface MapMatches {
  readonly clusters: readonly ClusterJson[];
  readonly networks: readonly string[];
  /** Why nothing was found. */
  readonly lack: string;
}

export function setOf({ clusterSet = UNNAMED_SET, hidden }: ClusterJson): string | undefined {
  return hidden ? undefined : clusterSet;
}

/** What the address asks to be pointed out, if anything. */
export function foundIn(
  fleet: FleetJson,
  { search, state, set, cordon }: PageAddress["params"],
): MapMatches | undefined {
  const word = (search ?? "")
    .trim()
    .toLowerCase()
    .replace(/^(cluster|network)\//, "");
  const conditions = [
    state && (HEALTHS[state as Health] as { label: string } | undefined)?.label,
    cordon?.toLowerCase(),
    set && `in the set ${set}`,
  ].filter(Boolean);
  if (!word && conditions.length === 0) return undefined;
  const fitting = fleet.clusters.filter(
    (each) =>
      (!state || healthOf(each) === state) &&
      (!set || setOf(each) === set) &&
      (!cordon || each.cordon?.stage === cordon),
  );
  return {
    clusters: fitting.filter(({ name, network }) => name.includes(word) || network?.includes(word)),
    networks: conditions.length === 0 ? fleet.networks.filter((name) => name.includes(word)) : [],
    lack:
      conditions.length === 0
        ? "Try a shorter part of the name."
        : `No cluster ${fitting.length > 0 ? "of that name " : ""}fits the filter now: ${conditions.join(", ")}.`,
  };
}
