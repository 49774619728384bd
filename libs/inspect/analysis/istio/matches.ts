import { quoted, sameData } from "#base";
import { hasLabels } from "#mesh";
import type { Diagnosis } from "../diagnosis.ts";
import { about } from "./analyzed-object.ts";
import { boundGatewaysOf, routingsOf, type ClusterObjects, type RoutingRule } from "./cluster-objects.ts";
import { gatewayReference, MESH } from "./hosts.ts";
import { appliesTo, workloadSelectorOf } from "./selectors.ts";
import type { RouteMatch, IstioStringMatch } from "./shapes.ts";

/** Matches that no request meets. */

const ANY_REQUEST: RouteMatch = {
  gateways: [],
  sniHosts: [],
  destinationSubnets: [],
  sourceLabels: {},
  headers: {},
  withoutHeaders: {},
  queryParams: {},
};

/** Whether every text that `narrow` takes is surely taken by `wide`. A match with no field asks only for presence. */
function takesAll(wide: IstioStringMatch | undefined, narrow: IstioStringMatch | undefined): boolean {
  if (!wide) return true;
  if (!narrow) return false;
  if (wide.regex !== undefined) return wide.regex === ".*" || wide.regex === narrow.regex;
  if (wide.exact !== undefined) return wide.exact === narrow.exact;
  return wide.prefix === undefined || (narrow.exact ?? narrow.prefix)?.startsWith(wide.prefix) === true;
}

function takesAllPaths(wide: RouteMatch, narrow: RouteMatch): boolean {
  if (wide.uri?.prefix === "/" || wide.uri?.regex === ".*" || !wide.uri) return true;
  return takesAll(wide.uri, narrow.uri) && (wide.ignoreUriCase === true || !narrow.ignoreUriCase);
}

function hides(wide: RouteMatch, narrow: RouteMatch): boolean {
  const includes = (field: "gateways" | "sniHosts" | "destinationSubnets"): boolean =>
    wide[field].length === 0 || (narrow[field].length > 0 && narrow[field].every((each) => wide[field].includes(each)));
  return (
    takesAllPaths(wide, narrow) &&
    (!wide.port || wide.port === narrow.port) &&
    (!wide.sourceNamespace || wide.sourceNamespace === narrow.sourceNamespace) &&
    hasLabels(narrow.sourceLabels, wide.sourceLabels) &&
    (["gateways", "sniHosts", "destinationSubnets"] as const).every(includes) &&
    (["scheme", "method", "authority"] as const).every((field) => takesAll(wide[field], narrow[field])) &&
    (["headers", "queryParams"] as const).every((field) =>
      Object.entries(wide[field]).every(([name, value]) => takesAll(value, narrow[field][name])),
    ) &&
    Object.entries(wide.withoutHeaders).every(([name, value]) => sameData(value, narrow.withoutHeaders[name]))
  );
}

function matchesOf({ owner, rule }: RoutingRule): RouteMatch[] {
  return (rule.match.length > 0 ? rule.match : [ANY_REQUEST]).map((match) => {
    const named = match.gateways.map((each) => gatewayReference(each, owner.namespace));
    return { ...match, gateways: named.length > 0 ? named : boundGatewaysOf(owner) };
  });
}

/** The first rule that matches takes the call. */
export function* hiddenRoutes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const routes of clusterObjects.all("VirtualService").filter(({ isGenerated }) => !isGenerated)) {
    const earlier: { match: RouteMatch; routing: RoutingRule }[] = [];
    for (const routing of routingsOf(routes)) {
      const matches = matchesOf(routing);
      const rivals = earlier.filter((each) => each.routing.section === routing.section);
      const hiders = matches.map(
        (match, at) =>
          rivals.find((each) => hides(each.match, match))?.routing ??
          (matches.slice(0, at).some((each) => hides(each, match)) ? routing : undefined),
      );
      // A delegate may narrow the match further.
      if (!routing.rule.delegate) earlier.push(...matches.map((match) => ({ match, routing })));
      const index = hiders.findIndex(Boolean);
      const hider = hiders[index];
      if (!hider) continue;
      const isWhole = hiders.every(Boolean);
      // A last resort that repeats the one before it sends no call elsewhere.
      const isRepeat = routing.rule.match.length === 0 && sameData(hider.rule.route, routing.rule.route);
      const field = isWhole ? routing.field : `${routing.field}.match[${index}]`;
      yield about(routes, field, {
        code: "unreachable-route",
        severity: isWhole && !isRepeat ? "warning" : "info",
        message: `${field} is never used: ${hider === routing ? "another of its matches" : hider.field} comes first, and takes all that it would match.`,
        fix: "Put the narrower one first, or remove it.",
      });
    }
  }
}

/** Only a `regex` has wildcards. */
export function* literalStars(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const { owner, field, rule } of clusterObjects.routings.filter((each) => !each.owner.isGenerated)) {
    for (const [index, { uri }] of rule.match.entries()) {
      const path = uri?.prefix ?? uri?.exact;
      if (!path?.includes("*")) continue;
      yield about(owner, `${field}.match[${index}].uri`, {
        code: "value-never-matches",
        message: `${quoted(path)} matches only paths with a * in them: it is no wildcard here.`,
        fix: "Use a prefix without it, or a regex.",
      });
    }
  }
}

/** A claim is there to match on only at a gateway that has checked the token. */
export function* claimRoutes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const { owner, field, rule, gateways } of clusterObjects.routings) {
    const claim = rule.match
      .flatMap(({ headers, withoutHeaders }) => Object.keys({ ...headers, ...withoutHeaders }))
      .find((name) => name.toLowerCase().startsWith("@request.auth.claims"));
    if (!claim || owner.isGenerated || owner.spec.hosts.length === 0) continue;
    for (const name of gateways) {
      const selector = clusterObjects.gateways.get(name)?.spec.selector;
      if (name !== MESH && !selector) continue;
      const members = selector ? clusterObjects.selected("*", selector) : [];
      const checks = clusterObjects
        .all("RequestAuthentication")
        .filter((each) => workloadSelectorOf(each) !== undefined);
      // With its pods unknown, any of them may be the gateway's.
      const isChecked =
        checks.length < clusterObjects.all("RequestAuthentication").length ||
        (members.length > 0
          ? members.every((member) => checks.some((each) => appliesTo(clusterObjects, each, member)))
          : checks.length > 0);
      if (name !== MESH && isChecked) continue;
      yield about(owner, `${field}.match`, {
        code: "claim-without-token",
        message: `It matches on ${claim}, but ${name === MESH ? "sidecars route on no claim" : `no RequestAuthentication of the input is for the pods of the Gateway ${name}`}. No request has the claim there.`,
        fix: "Bind the route only to gateways, and give their pods a RequestAuthentication.",
      });
    }
  }
}
