import { directObjects, entrancesOf, hostnamesOf, hostOfGatewayKey, isRootNamespace, parseServiceKey } from "#model";
import { isServiceKey, selects, type Fleet, type Party, type ReleaseKey, type ServiceKey } from "#model";
import type { Topology } from "../topology/topology.ts";
import { closureOf } from "../traffic/closures.ts";
import { unenforcedFor, type Unenforced } from "../traffic/guarded.ts";
import { judgeCaller, type AccessVerdict } from "./gates.ts";
import { guardsFor, guardsIn } from "./guards.ts";
import { homeOfService } from "./homes.ts";
import { dutiesOf, endsOf, enforcementPointsOf, identitiesOf, unknownIdentity, withDeputies } from "./relays.ts";

export interface Ruling extends AccessVerdict {
  /** Who says so: the pods of the service, or the gateway in front of them. */
  readonly at: "provider" | "gateway";
  /** What else a request must pass there, which an identity does not decide. */
  readonly alsoNeeds: readonly string[];
}

const A_TOKEN = "the rules on tokens and requests";

/** What a cluster's policy says to a call that arrives for a service, or for a gateway's host. */
export function ruleOn(
  fleet: Fleet,
  topology: Topology,
  releaseKey: ReleaseKey,
  cluster: string,
  subset: string | undefined,
  caller: Party,
): Ruling {
  return isServiceKey(releaseKey)
    ? atProvider(fleet, topology, releaseKey, cluster, subset, caller)
    : throughGateway(fleet, topology, hostOfGatewayKey(releaseKey) ?? "", cluster, caller);
}

function atProvider(
  fleet: Fleet,
  topology: Topology,
  service: ServiceKey,
  cluster: string,
  subset: string | undefined,
  caller: Party,
): Ruling {
  const { namespace } = parseServiceKey(service);
  const home = homeOfService(fleet, topology, cluster, service);
  if (!home || isRootNamespace(fleet, cluster, namespace)) return { allowed: true, at: "provider", alsoNeeds: [] };
  const unenforced = unenforcedFor(fleet, cluster, service);
  if (unenforced?.waits && !fleet.serviceFacts.get(service)?.has(cluster)) return notServed(unenforced, "provider");
  const guards = guardsFor(guardsIn(fleet, topology, home), service, subset);
  const posts = home.workspace ? enforcementPointsOf(fleet, topology, home.workspace) : [];
  const gates = guards.flatMap((guard) => guard.gates.map((gate) => withDeputies(gate, home, posts)));
  const hasOwn = [...directObjects(fleet).values()].some(
    ({ kind, metadata }) => kind === "AuthorizationPolicy" && metadata.namespace === namespace,
  );
  const alsoNeeds = [
    ...(guards.some(({ authentication, authorization }) => authentication.length + authorization.length > 0)
      ? [A_TOKEN]
      : []),
    ...(hasOwn ? ["the namespace's own AuthorizationPolicies"] : []),
  ];
  return { ...judgeCaller(gates, caller), at: "provider", alsoNeeds };
}

function notServed({ key, service, reason }: Unenforced, at: Ruling["at"]): Ruling {
  const rule = `the rules (${service} is not served, since the setting ${reason})`;
  return { allowed: false, at, setting: key, rule, alsoNeeds: [] };
}

/** For the server that takes the host's plain requests, or else its first. */
function throughGateway(fleet: Fleet, topology: Topology, host: string, cluster: string, caller: Party): Ruling {
  const { gateway } =
    hostnamesOf(fleet)
      .served.get(host)
      ?.find((each) => selects(each.gateway.patterns, cluster, each.gateway.namespace)) ?? {};
  const server = gateway && entrancesOf(gateway, host)[0]?.server;
  if (!gateway || !server) return { allowed: true, at: "gateway", alsoNeeds: [] };
  const closure = server.rules.map((rule) => closureOf(fleet, rule, cluster)).find(Boolean);
  if (closure) return notServed(closure, "gateway");
  const enforced = dutiesOf(fleet, topology, gateway, server, cluster).map((duty) => duty.enforced);
  const own: Ruling = {
    ...judgeCaller(enforced, caller),
    at: "gateway",
    alsoNeeds: (server.authentication ?? server.authorization) ? [A_TOKEN] : [],
  };
  if (!own.allowed) return own;
  const [identity] = identitiesOf(fleet, topology, gateway, cluster);
  const behind = endsOf(fleet, topology, server, cluster).map(({ service, home }) => {
    const seen = identity ?? unknownIdentity(topology, gateway, cluster);
    const ruling = atProvider(fleet, topology, service, home.cluster, undefined, seen);
    return identity || ruling.allowed
      ? ruling
      : { ...ruling, rule: `${ruling.rule} (the gateway's spec.serviceAccounts are not known)` };
  });
  const decisive =
    behind.find(({ allowed }) => !allowed) ?? (own.setting ? own : (behind.find(({ setting }) => setting) ?? own));
  return { ...decisive, alsoNeeds: [...new Set([own, ...behind].flatMap(({ alsoNeeds }) => alsoNeeds))] };
}
