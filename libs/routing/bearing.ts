import { isShared, resourcesOf, type Fleet } from "../model/fleet.ts";
import { mayConsume } from "./service.ts";
import { matches } from "./sets.ts";
import type { Member } from "./topology.ts";

/** Past this many clusters, asking which services involve them costs more than it saves. */
export const MOST_INVOLVED = 20;

/** Whether any of these clusters may provide or call the service. It holds for a fleet of one set, with no teams' traffic settings. */
export function involvesAny(fleet: Fleet, service: string, members: readonly Member[]): boolean {
  const spec = resourcesOf(fleet, "GlobalService").get(service)?.spec;
  const facts = fleet.serviceFacts.get(service);
  const shared = isShared(fleet, service);
  return members.some(
    (member) =>
      (shared && mayConsume({ consumers: spec?.consumers, audienceIn: () => undefined }, member)) ||
      facts?.has(member.name) === true ||
      spec?.providers?.some((each) => matches(each, member)),
  );
}
