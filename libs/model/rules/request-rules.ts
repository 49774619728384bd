import { getOrCreate } from "#base";
import { derived } from "../fleet/derived.ts";
import { emptyFleet, resourcesOf, type Fleet } from "../fleet/fleet.ts";
import { qualifiedName, type Resource } from "../fleet/resource.ts";
import { rulebookOf, type Rulebook } from "./rulebook.ts";

const NONE: readonly string[] = [];

const needed = derived((fleet: Fleet): readonly string[] => {
  const feeds = [...rulebookOf(fleet).trafficFeeds.values()];
  const actions = feeds.flatMap(({ generators, reports }) => [...generators, ...reports]);
  const instances = actions.flatMap(({ instance, handler }) => [instance, ...handler.named.values()]);
  const used = {
    Rule: new Set(actions.map(({ rule }) => rule)),
    Handler: new Set(actions.map(({ handler }) => handler.name)),
    Instance: new Set(instances.map(({ name }) => name)),
  };
  const named = (["Rule", "Handler", "Instance"] as const).flatMap((kind) =>
    [...used[kind]].sort().flatMap((name) => resourcesOf(fleet, kind).get(name) ?? []),
  );
  return [...resourcesOf(fleet, "AttributeManifest").values(), ...named].map(({ kind, metadata, spec }) =>
    JSON.stringify({ kind, metadata: { name: metadata.name, namespace: metadata.namespace }, spec }),
  );
});

/** All that an edge needs for the rules on requests, and none of the hub's others, each resource as JSON. */
export function requestRulesOf(fleet: Fleet): readonly string[] {
  return rulebookOf(fleet).trafficFeeds.size > 0 ? needed(fleet) : NONE;
}

export function compileRequestRules(resources: readonly string[]): Rulebook {
  const fleet = emptyFleet();
  for (const resource of resources.map((json) => JSON.parse(json) as Resource))
    getOrCreate(fleet.resources, resource.kind, () => new Map()).set(qualifiedName(resource), resource);
  return rulebookOf(fleet);
}
