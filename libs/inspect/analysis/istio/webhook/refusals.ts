import type { AnalyzedObject } from "../analyzed-object.ts";
import { hasShape, isEmpty } from "../cluster-objects.ts";
import { isTargeting } from "../selectors.ts";
import type { Refusals } from "./fields.ts";
import { ofGateway } from "./gateway.ts";
import { ofRoutes, ofRule } from "./routing.ts";
import { ofPolicy } from "./security.ts";
import { ofEntry, ofFilter, ofSidecar } from "./workloads.ts";

/** The rules of Istio's webhook that no schema holds. */
export function* refusalsIn(subject: AnalyzedObject): Refusals {
  if (hasShape(subject, "Gateway")) yield* ofGateway(subject);
  else if (hasShape(subject, "VirtualService")) yield* ofRoutes(subject);
  else if (hasShape(subject, "DestinationRule")) yield* ofRule(subject);
  else if (hasShape(subject, "ServiceEntry")) yield* ofEntry(subject);
  else if (hasShape(subject, "Sidecar")) yield* ofSidecar(subject);
  else if (hasShape(subject, "EnvoyFilter")) yield* ofFilter(subject);
  else if (hasShape(subject, "AuthorizationPolicy")) yield* ofPolicy(subject);
  else if (hasShape(subject, "RequestAuthentication")) {
    for (const [index, rule] of subject.spec.jwtRules.entries())
      if (!(rule.issuer ?? rule.jwksUri ?? rule.jwks_uri))
        yield [`spec.jwtRules[${index}]`, "it has no issuer", "Add it."];
  }
  const { spec } = subject;
  const targets = isTargeting(subject) ? subject.spec : undefined;
  if (targets && !isEmpty(targets.selector.matchLabels) && (targets.targetRef ?? targets.targetRefs[0]))
    yield ["spec.selector", "it stands beside targetRefs", "Keep one of the two."];
  const exportTo = "exportTo" in spec ? (spec.exportTo as string[]) : [];
  if (exportTo.length > 1 && exportTo.includes("*"))
    yield ["spec.exportTo", "* stands beside namespaces", "Keep one of the two."];
}
