import { groupBy } from "#base";
import type { Diagnosis } from "../diagnosis.ts";
import { about } from "./analyzed-object.ts";
import type { ClusterObjects } from "./cluster-objects.ts";

/** Patches that Istio takes, and that then come to nothing. */

const ROUTER = "envoy.filters.http.router";
const REPLACEABLE = ["HTTP_FILTER", "NETWORK_FILTER", "LISTENER_FILTER", "VIRTUAL_HOST"];

export function* patchMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const patches = clusterObjects
    .all("EnvoyFilter")
    .flatMap((owner) =>
      owner.spec.configPatches.map((each, i) => ({ ...each, owner, field: `spec.configPatches[${i}]` })),
    );
  const adders = groupBy(
    patches.filter(({ patch }) => /^(ADD|INSERT_)/.test(patch.operation) && patch.value?.name),
    ({ owner, applyTo, patch }) => `${owner.namespace} ${applyTo} ${patch.value?.name}`,
  );
  for (const { owner, field, applyTo, match, patch } of patches) {
    const { operation } = patch;
    if (owner.isGenerated || !operation || !applyTo) continue;
    if (
      operation === "REPLACE"
        ? !REPLACEABLE.includes(applyTo)
        : applyTo === "ROUTE_CONFIGURATION" && !operation.startsWith("MERGE")
    ) {
      yield about(owner, `${field}.patch.operation`, {
        code: "patch-ignored",
        message: `Istio has no ${operation} for ${applyTo}, and skips the patch.`,
        fix: "Use MERGE.",
      });
      continue;
    }
    const filter = match?.listener?.filterChain?.filter;
    const anchor = applyTo === "HTTP_FILTER" ? filter?.subFilter?.name : filter?.name;
    if (operation === "INSERT_AFTER" && anchor === ROUTER) {
      yield about(owner, `${field}.patch.operation`, {
        code: "patch-order",
        message: "It inserts a filter after the router, which must be the last. Envoy rejects the listener.",
        fix: "Use INSERT_BEFORE.",
      });
    }
    const makers = (adders.get(`${owner.namespace} ${applyTo} ${anchor}`) ?? []).map((each) => each.owner);
    const isAhead = ({ spec }: typeof owner): boolean => (spec.priority ?? 0) < (owner.spec.priority ?? 0);
    const [rival] = makers;
    if (!rival || !/^(INSERT_(BEFORE|AFTER)|REPLACE|REMOVE)$/.test(operation)) continue;
    if (makers.some((each) => each === owner || isAhead(each))) continue;
    yield about(owner, `${field}.match`, {
      code: "patch-order",
      rival,
      message: `Its ${operation} needs the filter ${anchor}, which ${rival.key} adds. No priority puts that first, so the patch may find nothing.`,
      fix: "Give this EnvoyFilter a higher spec.priority than the other.",
    });
  }
}
