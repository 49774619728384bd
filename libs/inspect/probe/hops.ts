import { hostAndPort, listed } from "#base";
import { ANY_IDENTITY, routeKeyOf, wireTargetOf, type ReleaseKey, type ServiceRoutes } from "#model";
import { sniOf, wireHostFor } from "#istio";
import type { Dial, DialResult } from "#sync";

/** One address of one next hop, and who should answer behind it. */
export interface HopQuestion {
  readonly service: ReleaseKey;
  readonly target: string;
  readonly from: string;
  readonly to: string;
  readonly tier: number;
  readonly dial: Dial;
  readonly expected: readonly string[];
}

/**
 * - `answered`: a provider's certificate came back, through however many relays.
 * - `unreachable`: there was no TCP connection to the next hop.
 * - `no-answer`: the next hop took the connection, and no provider answered. The fault may lie further on.
 * - `wrong-identity`: a certificate came back that is no provider's.
 * - `unknown`: nothing was dialled, as when the edge is offline or busy. It says nothing about the route.
 */
export type HopOutcome = "answered" | "unreachable" | "no-answer" | "wrong-identity" | "unknown";

export interface HopProbe extends Omit<HopQuestion, "dial" | "expected"> {
  /** HOST:PORT */
  readonly address: string;
  readonly outcome: HopOutcome;
  /** A sentence for a person. */
  readonly detail: string;
}

export function hasFailed({ outcome }: Pick<HopProbe, "outcome">): boolean {
  return outcome !== "answered" && outcome !== "unknown";
}

/** For what a cluster calls and what it relays. With no port, it takes the first that every provider has. */
export function questionsFor(routes: ServiceRoutes, from: string, target: string, wantedPort?: number): HopQuestion[] {
  return (["call", "serve"] as const).flatMap((side) => {
    const route = routes.get(routeKeyOf(from, side, target));
    if (route?.role !== "consume" && route?.role !== "relay") return [];
    const providers = [...routes.values()].flatMap((each) =>
      each.role === "provide" && each.target === wireTargetOf(route) ? [each] : [],
    );
    const ports = route.ports.filter(({ number }) => number === (wantedPort ?? number));
    const port =
      ports.find(({ name }) => providers.every(({ backing }) => Object.hasOwn(backing.targetPorts, name))) ?? ports[0];
    if (!port) return [];
    const sni = sniOf(wireHostFor(route, port), port.number);
    // A caller takes only the identities that it has pinned.
    const expected = route.role === "consume" ? route.identities : providers.flatMap(({ identities }) => identities);
    return route.hops.flatMap(({ cluster: to, tier, addresses }) =>
      addresses.map((each) => ({ service: route.service, target, from, to, tier, dial: { ...each, sni }, expected })),
    );
  });
}

export function judgeHop(
  { dial, expected, ...hop }: HopQuestion,
  { outcome, identities, detail }: DialResult,
): HopProbe {
  const address = hostAndPort(dial.address, dial.port);
  const as = (outcome: HopOutcome, detail: string): HopProbe => ({ ...hop, address, outcome, detail });
  const gateway = `the gateway of ${hop.to} at ${address}`;
  if (outcome === "no-connection") return as("unreachable", `${hop.from} cannot connect to ${gateway}: ${detail}.`);
  if (outcome === "no-certificate")
    return as("no-answer", `${hop.from} connects to ${gateway}, but no provider answers: ${detail}.`);
  if (outcome !== "certificate") return as("unknown", `The edge of ${hop.from} ${detail}.`);
  const provider = identities.find(
    (each) => expected.includes(each) || (expected.includes(ANY_IDENTITY) && each.startsWith("spiffe://")),
  );
  if (provider !== undefined) return as("answered", `${provider} answered.`);
  const who = listed(identities) || "a certificate with no workload identity";
  return as("wrong-identity", `Behind ${gateway}, ${who} answered, which is not a provider of ${hop.service}.`);
}
