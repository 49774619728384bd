import { sameData } from "../../libs/base/canonical.ts";
import { renderRoute } from "../../libs/istio/render/render.ts";
import { tierLabel } from "../../libs/istio/traffic/failover.ts";
import { groupIn, isMember } from "../../libs/istio/traffic/groups.ts";
import { movableRoutes, withDeadLast } from "../../libs/sync/probes/demote.ts";
import { routeOf } from "../../libs/release/plans/cohorts.ts";

export const placeOf = ({ role, target }) => `${role === "consume" ? "call" : "serve"} ${target}`;

/** What a cluster holds, as Istio does: entries that select a group by name, and each member of a group by itself. */
export class Objects {
  /** By place. */
  entries = new Map();
  /** By group, then by the cluster that is the hop. */
  members = new Map();

  static of(bound) {
    const objects = new Objects();
    for (const { definition, group } of bound) {
      objects.entries.set(placeOf(definition), { definition, group: group?.name });
      if (group) objects.members.set(group.name, new Map(group.hops.map((hop) => [hop.cluster, hop])));
    }
    return objects;
  }

  routeAt(place) {
    const { definition, group } = this.entries.get(place) ?? {};
    const hops = [...(this.members.get(group)?.values() ?? [])];
    hops.sort((a, b) => a.tier - b.tier || a.cluster.localeCompare(b.cluster));
    return definition && routeOf(definition, group, hops);
  }

  /** What an edge follows with a marker when it changes. */
  atGateway() {
    const places = [...this.entries.keys()].filter((place) => place.startsWith("serve")).sort();
    const hopsOf = ({ hops = [] }) => hops.map(({ cluster }) => cluster).sort();
    return JSON.stringify(
      places.map((place) => this.routeAt(place)).map((each) => [each.target, each.role, each.group, hopsOf(each)]),
    );
  }

  placesIn(group) {
    return [...this.entries].flatMap(([place, entry]) => (entry.group === group ? [place] : []));
  }

  /** Gives the places whose routes it changes. */
  take({ place, entry, group, cluster, hop }) {
    if (group !== undefined && !this.members.has(group)) this.members.set(group, new Map());
    const [table, key, value] = place ? [this.entries, place, entry] : [this.members.get(group), cluster, hop];
    if (value) table.set(key, value);
    else table.delete(key);
    if (table.size === 0) this.members.delete(group);
    return place ? [place] : this.placesIn(group);
  }

  /** Writes in an edge's order, as far as `takes` lets it. Gives the writes, and the services that are refused. */
  becomeLike(wanted, takes) {
    const [writes, refused, broken] = [[], new Set(), new Set()];
    const write = (change) => takes() && writes.push(change) && this.take(change);
    const dropMembers = (group) => {
      for (const cluster of [...(this.members.get(group)?.keys() ?? [])])
        if (!wanted.members.get(group)?.has(cluster) && !write({ group, cluster })) broken.add(group);
    };
    for (const [group, hops] of wanted.members) {
      for (const [cluster, hop] of hops)
        if (!sameData(hop, this.members.get(group)?.get(cluster)) && !write({ group, cluster, hop })) broken.add(group);
      if (!broken.has(group)) dropMembers(group);
    }
    for (const place of new Set([...wanted.entries.keys(), ...this.entries.keys()])) {
      const [entry, old] = [wanted.entries.get(place), this.entries.get(place)];
      const isInPlace = entry?.definition === old?.definition && entry?.group === old?.group;
      if (broken.has(entry?.group) || !(isInPlace || write({ place, entry })))
        refused.add((entry ?? old).definition.service);
    }
    for (const group of [...this.members.keys()])
      if (!wanted.members.has(group) && this.placesIn(group).length === 0) dropMembers(group);
    return { writes, refused: [...refused] };
  }
}

/** The relays' objects as the edge's own code changes them, where it takes some dials to fail. */
export function steered(given, isDead) {
  const objects = Object.assign(new Objects(), { entries: new Map(given.entries), members: new Map(given.members) });
  for (const [place, { definition, group }] of given.entries) {
    const route = given.routeAt(place);
    if (route.role !== "relay" || group === undefined) continue;
    const before = renderRoute(route, "here");
    const after = withDeadLast(before, (dial) => (isDead(dial) ? "dead" : "alive"), movableRoutes(before));
    const [own, selected] = [before, after].map((all) => groupIn(all.find(({ kind }) => kind === "ServiceEntry")));
    const hops = after
      .filter((each) => isMember(each) && groupIn(each) === selected)
      .map(({ metadata, spec: { address, weight, labels } }) => ({
        cluster: metadata.name.split(".")[1],
        addresses: [{ address, port: 15443 }],
        tier: [1, 2, 3].find((tier) => tierLabel(tier) in labels) ?? 0,
        weight,
      }));
    const name = selected === own ? group : selected;
    objects.entries.set(place, { definition, group: name });
    objects.members.set(name, new Map(hops.map((hop) => [hop.cluster, hop])));
  }
  return objects;
}
