import { create } from "@bufbuild/protobuf";
import type { Link } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import {
  BindingSchema,
  GroupDefinitionSchema,
  PlanSchema,
  type Binding,
  type Plan,
  type RouteRelease,
} from "../../../proto/gen/hopwise/v1/plan_pb.ts";
import { groupBy, sha256, sortKeys } from "#base";
import { bindingKeyOf, clusterOfKey, hopsOf, storedRouteKey, type Route } from "#model";
import { toDefinition, writeDefinition } from "#release";
import { decode, folding } from "./chain.ts";
import { readConnections, type StoredConnections } from "./read-connections.ts";

/** Gives a plan of format 1, whose routes each carry their next hops, as groups and bindings too. */
export function readPlan({ number, body }: Pick<Link, "number" | "body">): Plan {
  const plan = decode(PlanSchema, body, `plan ${number}`);
  for (const service of plan.services) {
    if (service.releases.length === 0) continue;
    service.bindings = folding(`plan ${number}`, () => service.releases.flatMap((each) => bindingsOf(each, plan)));
    service.releases = [];
  }
  return plan;
}

function bindingsOf({ slots: routeKeys, json }: RouteRelease, { groups }: Plan): Binding[] {
  const route = json === "" ? undefined : routeIn(json);
  const hops = hopsOf(route);
  // Each service learnt of a new address by itself, so here the addresses tell groups apart too.
  const name = sha256(JSON.stringify(hops)).slice(0, 16);
  const byKey = groupBy(routeKeys.map(storedRouteKey), bindingKeyOf);
  return Array.from(byKey, ([key, own]) => {
    const clusters = own.map(clusterOfKey);
    if (hops.length > 0) groups.push(create(GroupDefinitionSchema, toDefinition(clusters, name, hops)));
    const named = hops.length > 0 ? clusters.map(() => name) : [];
    return create(BindingSchema, { key, definition: writeDefinition(route), clusters, groups: named });
  });
}

/** Teams' settings were stored as the objects that they rendered. */
function routeIn(json: string): Route {
  const { objects, ...route } = JSON.parse(json) as { objects?: object[]; connections?: StoredConnections };
  if (route.connections) return sortKeys({ ...route, connections: readConnections(route.connections) }) as Route;
  return (objects ? { ...route, settings: [{ type: "objects", objects }] } : route) as Route;
}
