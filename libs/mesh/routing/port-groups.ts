import { groupBy } from "#base";
import { portVariant, type Fleet } from "#model";
import { variantService, type Service } from "./routable.ts";

/**
 * A hop stands for all of a target's ports. So the ports that only some providers have are routed on their own, to just
 * those, and the calls to them are lost at no other.
 */
export function portGroupsOf(fleet: Fleet, service: Service): Service[] {
  const backed = service.providers.flatMap(({ backing }) => (backing ? [backing.targetPorts] : []));
  const partial = service.ports.filter(({ name }) => backed.some((each) => !Object.hasOwn(each, name)));
  const alike = groupBy(partial, ({ name }) => backed.map((each) => Number(Object.hasOwn(each, name))).join(""));
  return [...alike.values()].map((ports) => {
    const { name = "", number = 0 } = ports[0] ?? {};
    const providers = service.providers.filter(({ backing }) => backing && Object.hasOwn(backing.targetPorts, name));
    return { ...variantService(fleet, service, portVariant(number)), ports, providers };
  });
}
