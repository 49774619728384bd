import { getOrCreate, groupBy, listed, sortedUnique } from "#base";
import { ANY, namespaceOfRelease, type Backing, type ReleaseKey } from "#model";
import type { Member } from "../topology/topology.ts";
import type { Service } from "./routable.ts";

/** Providers refuse whoever is no consumer. They know a caller only by its certificate, which names no cluster. */

/** Each is `DOMAIN` or `DOMAIN/ns/NAMESPACE`. Absent: no certificate of the fleet is to be refused. */
export function admittedBy(service: Service, consumers: readonly Member[]): string[] | undefined {
  if (!service.isEnforced) return undefined;
  const isOpen = ({ name }: Member): boolean => service.audienceIn(name)?.includes(ANY) ?? true;
  const { members, hasOneTrustDomain } = service.topology;
  const isForAll = service.consumers === undefined && consumers.length === members.size;
  if ((isForAll || hasOneTrustDomain) && consumers.every(isOpen)) return undefined;
  const whole = new Set(consumers.filter(isOpen).map(({ trustDomain }) => trustDomain));
  const parts = consumers.flatMap(({ name, trustDomain }) =>
    whole.has(trustDomain) ? [] : (service.audienceIn(name) ?? []).map((each) => `${trustDomain}/ns/${each}`),
  );
  return sortedUnique([...whole, ...parts]);
}

/** A policy can stand only in front of pods that are known to be in the service's namespace. */
export function canRefuse(service: ReleaseKey, backing: Backing): boolean {
  return (
    "selector" in backing || backing.backend.split(".", 3).slice(1).join() === `${namespaceOfRelease(service)},svc`
  );
}

const sharers = new WeakMap<object, ReadonlyMap<string, readonly Member[]>>();

/** Why a cluster that is no consumer, or a namespace that may not see the service, could still call it. */
export function gapsInAdmission(service: Service, consumers: readonly Member[]): { message: string; fix: string }[] {
  const { members } = service.topology;
  if (!service.isEnforced || consumers.length === 0) return [];
  const admitted = new Set(admittedBy(service, consumers) ?? consumers.map(({ trustDomain }) => trustDomain));
  const granted = new Map(consumers.map(({ name }) => [name, service.audienceIn(name) ?? [ANY]]));
  if (consumers.length === members.size && [...granted.values()].every((each) => each.includes(ANY))) return [];

  const namespaces = sortedUnique([...granted.values()].flat());
  const slipsIn = ({ name, trustDomain }: Member): boolean => {
    const own = granted.get(name) ?? [];
    const isLetIn = (namespace: string): boolean => admitted.has(`${trustDomain}/ns/${namespace}`);
    return (
      !own.includes(ANY) &&
      (admitted.has(trustDomain) || namespaces.some((each) => isLetIn(each) && !own.includes(each)))
    );
  };
  const byDomain = getOrCreate(sharers, members, () => groupBy(members.values(), ({ trustDomain }) => trustDomain));
  const domains = sortedUnique(consumers.map(({ trustDomain }) => trustDomain)).filter((each) =>
    byDomain.get(each)?.some(slipsIn),
  );
  const open = service.providers.filter(({ backing }) => backing && !canRefuse(service.key, backing));
  const blurred = {
    message: `Its providers cannot refuse every caller that is no consumer: consumers share the trust domain ${listed(domains)} with other clusters, which can call it by writing Istio objects of their own.`,
    fix: "Give each cluster a trust domain of its own.",
  };
  const unguarded = {
    message: `${listed(open.map(({ member }) => member.name))} cannot refuse callers that are no consumers: no policy stands before a backend outside the service's namespace.`,
    fix: "Give the service a selector, or a backend in its own namespace.",
  };
  return [...(domains.length > 0 ? [blurred] : []), ...(open.length > 0 ? [unguarded] : [])];
}
