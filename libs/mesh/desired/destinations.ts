import { isHttp, routeKeyOf, SHARE_SUFFIX, shareHost, sharesAt, type ConsumeRoute, type RequestMatch } from "#model";
import type { ServiceRoutes } from "#model";
import type { Forward, HostRules, MeshBranch } from "#istio";
import { matchesText } from "../traffic/clients.ts";

/** What a caller's proxy does with a call, read from the routes that are rendered for its cluster and from nothing else. */

export interface AskedCall {
  readonly cluster: string;
  /** Of the route that has the host. */
  readonly target: string;
  readonly host: string;
  /** Absent: the first of `portsOfCall`. */
  readonly port?: number | undefined;
  /** The caller's. Absent: one that may see the service. */
  readonly namespace?: string | undefined;
  /** It is a request for `/`, with no others. */
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Destination {
  readonly weight: number;
  readonly port: number | undefined;
  /** Absent: the cluster's own Service, or another service's host. */
  readonly call: ConsumeRoute | undefined;
  readonly subset?: string | undefined;
  /** Of another service. */
  readonly host?: string | undefined;
}

function callAt(routes: ServiceRoutes, cluster: string, target: string): ConsumeRoute | undefined {
  const route = routes.get(routeKeyOf(cluster, "call", target));
  return route?.role === "consume" ? route : undefined;
}

function branchesOf(routes: ServiceRoutes, { cluster, host }: AskedCall): readonly MeshBranch[] {
  const route = routes.get(routeKeyOf(cluster, "set", host));
  const rules = route?.role === "configure" ? route.settings.find(({ type }) => type === "host-rules") : undefined;
  return (rules as HostRules | undefined)?.branches ?? [];
}

/** The most telling comes first: one for HTTP, that every provider has. */
export function portsOfCall(routes: ServiceRoutes, call: AskedCall): number[] {
  const { ports = [], byPort = [] } = callAt(routes, call.cluster, call.target) ?? {};
  const planned = branchesOf(routes, call).flatMap(({ plan: { port, type } }) =>
    port === undefined ? [] : [{ number: port, isHttp: type === "HTTP" }],
  );
  const all = planned.length > 0 ? planned : ports.map((port) => ({ number: port.number, isHttp: isHttp(port) }));
  const rank = ({ number, isHttp }: (typeof all)[number]): number =>
    (isHttp ? 0 : 2) + Number(byPort.some((each) => each.ports.includes(number)));
  return [...new Set(all.toSorted((a, b) => rank(a) - rank(b)).map(({ number }) => number))];
}

function isMet({ uri, headers = {} }: RequestMatch, sent: AskedCall["headers"] = {}): boolean {
  return (
    (!uri || uri.prefix === "/") &&
    Object.entries(headers).every(([name, match]) => Object.hasOwn(sent, name) && matchesText(match, sent[name] ?? ""))
  );
}

/** Absent: the cluster has neither a route nor a rule for the host. Empty: its proxies refuse the call. */
export function destinationsOf(routes: ServiceRoutes, asked: AskedCall): Destination[] | undefined {
  const { cluster, target, host } = asked;
  const main = callAt(routes, cluster, target);
  const isMains = (name: string): boolean => main?.hosts.some((each) => each.name === name) ?? false;
  const port = asked.port ?? portsOfCall(routes, asked)[0];
  const branch = branchesOf(routes, asked).find(
    ({ plan, branch: { match }, namespaces, within, forwards }) =>
      (plan.port ?? port) === port &&
      !namespaces &&
      (asked.namespace === undefined || (within?.includes(asked.namespace) ?? true)) &&
      (plan.type === "HTTP" ? (match?.some((each) => isMet(each, asked.headers)) ?? true) : forwards.length > 0),
  );
  if (!branch && !isMains(host)) return undefined;
  const split = main && !main.isSteered ? sharesAt(main, port) : undefined;
  const forwards: readonly Forward[] = branch?.forwards ??
    split?.map((share) => ({ host: shareHost(share.target), port, weight: share.weight })) ?? [
      { host, port, weight: 1 },
    ];

  return forwards.flatMap(({ host: to, subset, weight, port: onward = port }): Destination[] => {
    const share = { weight, port: onward };
    if (isMains(to)) return [{ ...share, call: main }];
    if (!to.endsWith(`.${SHARE_SUFFIX}`))
      return [{ ...share, call: undefined, subset, ...(to !== host && { host: to }) }];
    const call = callAt(routes, cluster, to.slice(0, -SHARE_SUFFIX.length - 1));
    return call ? [{ ...share, call, subset: subsetIn(call.target, target) }] : [];
  });
}

/** A subset's target is `SUBSET.of.WHOLE`, perhaps after `PROVIDER.at.`. A port's has one label more. */
function subsetIn(target: string, whole: string): string | undefined {
  const labels = target.slice(0, -whole.length - 1).split(".");
  return labels.at(-1) === "of" && labels.length % 2 === 0 ? labels.at(-2) : undefined;
}
