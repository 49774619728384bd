import { canonicalJson, sha256 } from "#base";
import type { JwtRule, Labels, ReleaseKey } from "#model";
import { renderDuties, type Duties } from "../gateway/duties.ts";
import { istio, type IstioObject } from "../objects/object.ts";
import { checkFor, denialsOf, selectorsOf, type Demand } from "../security/access.ts";
import { inPolicyParts } from "../security/authorization.ts";
import { istioJwtRules } from "../security/request-guards.ts";

interface KeptAtPods {
  readonly labels: Labels;
  readonly tlsModes?: readonly string[] | undefined;
  readonly issuers: readonly JwtRule[];
  readonly demands: readonly Demand[];
}

/** A former policy that a rollout keeps in force, at pods or at a gateway. It only denies. */
export type KeptGuard = { readonly namespace: string } & (KeptAtPods | Duties);

type Unnamed = Pick<IstioObject, "kind" | "spec">;

/** Objects are named for what they say, so two ways to the same pods share one. */
export function renderKept(releaseKey: ReleaseKey, guard: KeptGuard): IstioObject[] {
  const objects: readonly Unnamed[] = "posts" in guard ? renderDuties(releaseKey, guard) : atPods(guard);
  return objects.map(({ kind, spec }) => {
    const name = `hopwise-kept-${sha256(canonicalJson([releaseKey, spec])).slice(0, 16)}`;
    return istio(kind, { name, namespace: guard.namespace, service: releaseKey }, spec);
  });
}

function atPods({ labels, tlsModes, issuers, demands }: KeptAtPods): Unnamed[] {
  const [jwtRules, parts] = [istioJwtRules(issuers), inPolicyParts(denialsOf(demands.map(checkFor), {}))];
  return selectorsOf(labels, tlsModes).flatMap(({ selector }) => [
    ...(jwtRules.length > 0 ? [{ kind: "RequestAuthentication", spec: { selector, jwtRules } }] : []),
    ...parts.map((rules) => ({ kind: "AuthorizationPolicy", spec: { selector, action: "DENY", rules } })),
  ]);
}
