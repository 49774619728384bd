import { canonicalJson, sortedUnique } from "#base";
import { serviceKey, type ResourceKey } from "#model";
import { ANY, type AccessGate, type Fleet, type Party, type PodPolicy, type ServiceKey } from "#model";
import { topologyOf, type Topology } from "../topology/topology.ts";
import { hasSecurity } from "../traffic/guarded.ts";
import { judgeCaller } from "./gates.ts";
import { guardsFor, guardsIn } from "./guards.ts";
import { allHomes } from "./homes.ts";
import { describeParty, isAmong } from "./parties.ts";

export interface AccessChange {
  /** `namespace/name`, or `namespace/*` for its services that have no settings of their own. */
  readonly service: ServiceKey;
  readonly cluster: string;
  readonly change: "gains" | "loses";
  /** In words. */
  readonly caller: string;
  /** The key of the setting that denies them, or that did. */
  readonly rule: ResourceKey | undefined;
}

const EVERYONE: Party = { trustDomain: ANY, namespace: ANY, account: ANY };

/** Who may call what after a change and could not before, or the reverse. It goes by identities, not by tokens. */
export function accessChanges(before: Fleet, after: Fleet): AccessChange[] {
  const [old, now] = [guardsByPlace(before, topologyOf(before)), guardsByPlace(after, topologyOf(after))];
  return sortedUnique([...old.keys(), ...now.keys()]).flatMap((place) => {
    const [cluster = "", namespace = ""] = place.split("/");
    const sides = [old.get(place) ?? [], now.get(place) ?? []];
    const services = sortedUnique([
      serviceKey(namespace, "*"),
      ...sides.flat().flatMap(({ service }) => service ?? []),
    ]);
    return services.flatMap((service) => {
      const [was = [], is = []] = sides.map((guards) => guardsFor(guards, service).flatMap(({ gates }) => gates));
      return canonicalJson(was) === canonicalJson(is)
        ? []
        : differences(was, is).map((each) => ({ service, cluster, ...each }));
    });
  });
}

function guardsByPlace(fleet: Fleet, topology: Topology): Map<string, PodPolicy[]> {
  const homes = hasSecurity(fleet) ? allHomes(fleet, topology) : [];
  return new Map(homes.map((home) => [`${home.cluster}/${home.namespace}`, guardsIn(fleet, topology, home)]));
}

/** As a caller, a party's `*` matches only another `*`: so it stands for those of its callers that no rule singles out. */
function differences(
  was: readonly AccessGate[],
  is: readonly AccessGate[],
): Pick<AccessChange, "change" | "caller" | "rule">[] {
  const named = [...was, ...is].flatMap(({ allow = [], deny }) =>
    [...allow, ...deny].flatMap(({ parties }) => parties),
  );
  const distinct = (parties: readonly Party[]): Party[] => [
    ...new Map(parties.map((each) => [describeParty(each), each])).values(),
  ];
  const plain = distinct([...named, EVERYONE]);
  const parties = distinct([...plain, ...plain.flatMap((a) => plain.flatMap((b) => overlap(a, b)))]);
  const outcomes = parties.map((party) => {
    const [old, now] = [judgeCaller(was, party), judgeCaller(is, party)];
    const change = old.allowed === now.allowed ? undefined : now.allowed ? ("gains" as const) : ("loses" as const);
    return { party, change, rule: (now.allowed ? old : now).setting };
  });
  return outcomes.flatMap(({ party, change, rule }) => {
    const wider = outcomes.filter((other) => other.party !== party && isAmong(party, [other.party]));
    if (!change || (wider.length > 0 && wider.every((other) => other.change === change))) return [];
    const exceptions = outcomes.filter((other) => other.change !== change && isAmong(other.party, [party]));
    const but =
      exceptions.length > 0 ? `, except ${exceptions.map((other) => describeParty(other.party)).join(", ")}` : "";
    return [{ change, rule, caller: describeParty(party) + but }];
  });
}

function overlap(a: Party, b: Party): Party[] {
  const pick = (part: keyof Party): string => (a[part] === ANY ? b[part] : a[part]);
  const both = { trustDomain: pick("trustDomain"), namespace: pick("namespace"), account: pick("account") };
  return isAmong(both, [b]) ? [both] : [];
}
