import { cordonAs } from "../topology/topology.ts";
import type { Provider, Service } from "./routable.ts";

/** Above any declared priority. */
const LAST_PRIORITY = 1_000_000;

/** A cordoned provider stands by, and a drained one takes nothing. */
export function underCordons(service: Service): Service {
  if (service.providers.every(({ member }) => !member.cordon)) return service;
  const providers = service.providers.map((provider): Provider => {
    const stage = cordonAs("PROVIDER", provider.member);
    if (stage === "CORDONED") return { ...provider, priority: LAST_PRIORITY + provider.priority };
    return stage ? { ...provider, weight: 0 } : provider;
  });
  return {
    ...service,
    providers,
    variants: service.variants.map(underCordons),
    pods: service.pods?.map(underCordons),
    portGroups: service.portGroups?.map(underCordons),
  };
}
