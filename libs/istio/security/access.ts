import { canonicalJson, sortedUnique } from "#base";
import { ANY, labelFor, parseServiceKey, type AccessGate, type Bystander, type Labels, type Party } from "#model";
import type { PodPolicy, ReleaseKey, RequestAuthentication, RequestAuthorization, ServiceKey } from "#model";
import { SIDECAR_LABEL } from "../objects/mesh-config.ts";
import { istio, type IstioObject, type ObjectPlace } from "../objects/object.ts";
import { authorizationPolicies } from "./authorization.ts";
import { denials, type Condition, type Extent, type Permit } from "./denial.ts";
import { istioJwtRules, jwtRulesIn, requestPermits } from "./request-guards.ts";

/** A caller with one of these parties' certificates meets one of the permits. */
export function partyPermits(parties: readonly Party[]): Permit[] {
  const isWholeNamespace = ({ trustDomain, namespace, account }: Party): boolean =>
    trustDomain === ANY && namespace !== ANY && account === ANY;
  const principalOf = ({ trustDomain, namespace, account }: Party): string => {
    if (account !== ANY) return namespace === ANY ? `*/sa/${account}` : `${trustDomain}/ns/${namespace}/sa/${account}`;
    return trustDomain === ANY ? ANY : namespace === ANY ? `${trustDomain}/*` : `${trustDomain}/ns/${namespace}/*`;
  };
  const values = {
    "source.principal": parties.filter((each) => !isWholeNamespace(each)).map(principalOf),
    "source.namespace": parties.filter(isWholeNamespace).map(({ namespace }) => namespace),
  };
  return Object.entries(values).flatMap(([key, list]) => (list.length > 0 ? [{ [key]: sortedUnique(list) }] : []));
}

/** A call passes if it meets one of `permits`, where there are any to meet, and none of `refusals`. */
export interface AccessCheck {
  readonly permits: readonly Permit[] | undefined;
  readonly refusals: readonly Permit[];
}

const CERTIFICATE: AccessCheck = { permits: [{ "source.principal": [ANY] }], refusals: [] };

/** Each namespace of a workspace mostly has the same list, which may name thousands. */
const knownPermits = new WeakMap<readonly Party[], Permit[]>();

function permitsOf(entries: readonly { readonly parties: readonly Party[] }[]): Permit[] {
  const [only, second] = entries;
  if (!only || second) return partyPermits(entries.flatMap(({ parties }) => parties));
  const permits = knownPermits.get(only.parties) ?? partyPermits(only.parties);
  knownPermits.set(only.parties, permits);
  return permits;
}

export function checkOf({ allow, deny, needsCertificate }: AccessGate): AccessCheck {
  return {
    permits: allow ? permitsOf(allow) : needsCertificate ? CERTIFICATE.permits : undefined,
    refusals: permitsOf(deny),
  };
}

/** One thing that a policy asks of a call. */
export type Demand =
  | { readonly type: "certificate" }
  | { readonly type: "caller"; readonly gate: AccessGate }
  | {
      readonly type: "request";
      readonly authentication: RequestAuthentication | undefined;
      readonly authorization?: RequestAuthorization;
    };

export function checkFor(demand: Demand): AccessCheck {
  if (demand.type === "certificate") return CERTIFICATE;
  if (demand.type === "caller") return checkOf(demand.gate);
  return { permits: requestPermits(demand.authentication, demand.authorization), refusals: [] };
}

/** Local rules take the place of "a token is required", except where that was said further up, under STRICTER. */
export function requestDemands({
  authentication,
  authorization,
}: Pick<PodPolicy, "authentication" | "authorization">): Demand[] {
  const lasting = authentication.filter(
    ({ binds, key }) => authorization.length === 0 || (binds && !authorization.some((each) => each.key === key)),
  );
  const issuersFor = (key: string): (typeof authentication)[number] | undefined =>
    authentication.find((each) => each.key === key) ?? authentication.at(-1);
  return [
    ...lasting.map(({ spec }): Demand => ({ type: "request", authentication: spec })),
    ...authorization.map(({ key, spec }): Demand => ({
      type: "request",
      authentication: issuersFor(key)?.spec,
      authorization: spec,
    })),
  ];
}

function requestChecks(guard: Pick<PodPolicy, "authentication" | "authorization">): AccessCheck[] {
  return requestDemands(guard)
    .map(checkFor)
    .filter(({ permits }) => permits);
}

export function denialsOf(checks: readonly AccessCheck[], extent: Extent): object[] {
  const rules = checks.flatMap(({ permits, refusals }) => [
    ...refusals.flatMap((refusal) =>
      denials([], { ...extent, when: [...(extent.when ?? []), ...conditions(refusal, "values")] }),
    ),
    ...(permits ? denials(permits, extent) : []),
  ]);
  return [...new Map(rules.map((rule) => [canonicalJson(rule), rule])).values()];
}

function conditions(permit: Permit, sense: "values" | "notValues"): Condition[] {
  return Object.entries(permit).map(([key, values]) => ({ key, [sense]: values }));
}

/** The rules of an ALLOW policy. Of the checks, at most one is about requests. */
function allowancesOf(checks: readonly AccessCheck[]): object[] {
  const spared = checks.flatMap(({ refusals }) => refusals.flatMap((each) => conditions(each, "notValues")));
  const ways = checks.reduce<Permit[][]>(
    (sofar, { permits = [{}] }) => sofar.flatMap((way) => permits.map((permit) => [...way, permit])),
    [[]],
  );
  return ways.map((way) => {
    const [{ paths, methods } = {}] = way.filter((each) => each.paths ?? each.methods);
    const when = [...way.flatMap(({ paths, methods, ...others }) => conditions(others, "values")), ...spared];
    return {
      to: (paths ?? methods) ? [{ operation: { paths, methods } }] : undefined,
      when: when.length > 0 ? when : undefined,
    };
  });
}

/** One selector for each value of the sidecars' label, if `tlsModes` are given, and a suffix for its object's name. */
export function selectorsOf(
  labels: Labels,
  tlsModes: readonly string[] | undefined,
): { suffix: string; selector: object | undefined }[] {
  if (!tlsModes)
    return [{ suffix: "", selector: Object.keys(labels).length > 0 ? { matchLabels: labels } : undefined }];
  return tlsModes.map((mode) => ({
    suffix: mode === SIDECAR_LABEL.value ? "" : `.tls-${mode === "disabled" ? mode : labelFor(mode)}`,
    selector: { matchLabels: { ...labels, [SIDECAR_LABEL.key]: mode } },
  }));
}

const has = (checks: readonly AccessCheck[], check: AccessCheck): boolean =>
  checks.some((each) => canonicalJson(each) === canonicalJson(check));

function checksOf(guard: PodPolicy): AccessCheck[] {
  return [...guard.gates.map(checkOf), ...requestChecks(guard)];
}

/** The checks of a namespace, whose own guard is the first, that some service in it replaces. */
export function replacedChecks(guards: readonly PodPolicy[]): AccessCheck[] {
  const services = guards.filter(({ service, subset }) => service !== undefined && subset === undefined).map(checksOf);
  if (services.length === 0) return [];
  return guards
    .slice(0, 1)
    .flatMap(checksOf)
    .filter(({ permits, refusals }) => permits ?? refusals.length > 0)
    .filter((check) => !services.every((checks) => has(checks, check)));
}

function allRequireMtls(guards: readonly PodPolicy[]): boolean {
  return guards.every(({ trafficMode, subset }) => (trafficMode ?? (subset && "REQUIRED")) === "REQUIRED");
}

/** Whether some service lifts a check of its namespace, which must then stand at each bystander. */
export function hasExceptions(guards: readonly PodPolicy[]): boolean {
  return replacedChecks(guards).length > 0 || (guards[0]?.trafficMode === "REQUIRED" && !allRequireMtls(guards));
}

export interface AccessContext {
  readonly releaseKey: ReleaseKey;
  /** What the objects' names start with. */
  readonly name: string;
  readonly namespace: string;
  readonly tlsModes: readonly string[] | undefined;
  readonly bystanders: readonly Bystander[];
}

/**
 * The policies of one namespace, whose own guard is the first. They deny, so that no other policy can open what they
 * close. A check that some service replaces cannot deny for the whole namespace, since a policy cannot leave pods out.
 * It denies at each other service, and allows for the pods that are behind none.
 */
export function renderAccess(context: AccessContext, guards: readonly PodPolicy[]): IstioObject[] {
  const [whole] = guards;
  if (!whole) return [];
  const replaced = replacedChecks(guards);
  const lasting = checksOf(whole).filter((check) => !has(replaced, check));
  // Istio heeds only the oldest PeerAuthentication, so REQUIRED is a denial too. A service's own mode may lift it.
  const isStrict = allRequireMtls(guards);
  const strictly = (checks: readonly AccessCheck[], isDue: boolean): readonly AccessCheck[] =>
    isDue && ![...lasting, ...checks].some(needsIdentity) ? [...checks, CERTIFICATE] : checks;
  const placeOf = (service: ServiceKey | undefined, subset: string | undefined, suffix: string): ObjectPlace => {
    const part = service && `-${labelFor([parseServiceKey(service).name, subset].filter(Boolean).join("."))}`;
    return { name: `${context.name}${part ?? ""}${suffix}`, namespace: context.namespace, service: context.releaseKey };
  };

  const own = guards.flatMap((guard) => {
    const { service, subset, trafficMode } = guard;
    const inherits = (pick: (each: PodPolicy) => unknown): boolean =>
      guard !== whole && canonicalJson([pick(guard) ?? null]) === canonicalJson([pick(whole) ?? null]);
    const isLifted = guards.some(
      (each) => each.service === service && each.subset !== undefined && each.trafficMode === "OPTIONAL",
    );
    const checks =
      guard === whole
        ? strictly(lasting, isStrict)
        : strictly(
            checksOf(guard).filter((check) => !has(lasting, check)),
            !isStrict && trafficMode === "REQUIRED" && !isLifted,
          );
    const issuers = inherits((each) => each.authentication)
      ? []
      : guard.authentication.flatMap(({ spec }) => jwtRulesIn(spec));
    const policies = selectorsOf(guard.selector, context.tlsModes).flatMap(({ suffix, selector }) => [
      ...(issuers.length > 0
        ? [
            istio("RequestAuthentication", placeOf(service, subset, suffix), {
              selector,
              jwtRules: istioJwtRules(issuers),
            }),
          ]
        : []),
      ...authorizationPolicies(placeOf(service, subset, suffix), selector, "DENY", denialsOf(checks, {})),
      ...(replaced.length > 0 && subset === undefined
        ? authorizationPolicies(
            placeOf(service, subset, `-allow${suffix}`),
            selector,
            "ALLOW",
            guard === whole ? allowancesOf(replaced) : [{}],
          )
        : []),
    ]);
    if (!trafficMode || (subset === undefined && inherits((each) => each.trafficMode))) return policies;
    const selector = guard === whole ? undefined : { matchLabels: guard.selector };
    const mtls = { mode: trafficMode === "REQUIRED" ? "STRICT" : "PERMISSIVE" };
    return [istio("PeerAuthentication", placeOf(service, subset, ""), { selector, mtls }), ...policies];
  });

  const rules = denialsOf(strictly(replaced, !isStrict && whole.trafficMode === "REQUIRED"), {});
  const others = (rules.length > 0 ? context.bystanders : []).flatMap(({ service, selector: labels }) =>
    selectorsOf(labels, context.tlsModes).flatMap(({ suffix, selector }) =>
      authorizationPolicies(placeOf(service, undefined, suffix), selector, "DENY", rules),
    ),
  );
  return [...own, ...others];
}

/** Whether no caller passes it without a certificate. */
function needsIdentity({ permits }: AccessCheck): boolean {
  return permits?.every((permit) => "source.principal" in permit || "source.namespace" in permit) ?? false;
}
