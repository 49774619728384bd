import { z } from "zod";
import { Failure, listed, nearestName, quoted } from "#base";
import { copyOfFleet, mistake, networksIn, resourcesOf, shortText } from "#model";
import type { Fleet, ResourceKey } from "#model";
import { networkCostsOf, reachesPods, type Start } from "#mesh";

/** A URL has a list as one text with commas, or as a repeated parameter. */
const listOf = (item: z.ZodType<string>): z.ZodType<string[] | undefined> =>
  z.preprocess((value) => (typeof value === "string" ? value.split(",") : value), z.array(item).max(1000)).optional();

/** The fields in which a request supposes an outage. */
export const OUTAGE_FIELDS = {
  without: listOf(shortText),
  withoutLinks: listOf(shortText.refine(isLink, mistake("it is not a link", "Write FROM:TO, such as dmz:core."))),
};

export interface OutageQuery {
  readonly without?: readonly string[] | undefined;
  readonly withoutLinks?: readonly string[] | undefined;
}

export interface Outage {
  readonly clusters: readonly string[];
  /** Between networks, one way. */
  readonly links: readonly { readonly from: string; readonly to: string }[];
}

function isLink(text: string): boolean {
  return /^[^:]+:[^:]+$/.test(text);
}

/** A name that is misspelt must not pass for an outage that does no harm. `sees` takes a resource's key. */
export function outageIn(
  fleet: Fleet,
  { without = [], withoutLinks = [] }: OutageQuery,
  sees?: (key: ResourceKey) => boolean,
): Outage | undefined {
  if (without.length + withoutLinks.length === 0) return undefined;
  const isVisible = sees ?? (() => true);
  const noSuch = (what: string, name: string, known: Iterable<string>): Failure => {
    const near = nearestName(name, known);
    return new Failure("invalid", `There is no ${what} ${quoted(name)}${sees ? ", or you may not see it" : ""}.`, {
      fix: near ? `Did you mean ${near}?` : "Check the name.",
    });
  };
  const clusters = new Map([...resourcesOf(fleet, "Cluster")].filter(([name]) => isVisible(`Cluster/${name}`)));
  const unknown = without.find((name) => !clusters.has(name));
  if (unknown !== undefined) throw noSuch("cluster", unknown, clusters.keys());

  const reach = networkCostsOf(fleet);
  const networks = new Set([
    ...[...reach].flatMap(([from, to]) => [from, ...to.keys()]).filter((name) => isVisible(`Network/${name}`)),
    ...[...clusters.values()].flatMap(({ spec }) => spec.network ?? []),
  ]);
  const links = withoutLinks.map((link) => {
    if (!isLink(link)) throw new Failure("usage", `${quoted(link)} is not a link.`, { fix: "Write FROM:TO." });
    const [from = "", to = ""] = link.split(":").map((name) => {
      if (networks.has(name)) return name;
      if (!clusters.has(name)) throw noSuch("network or cluster", name, [...networks, ...clusters.keys()]);
      return clusters.get(name)?.spec.network ?? "";
    });
    if (from !== to && reach.get(from)?.has(to)) return { from, to };
    throw new Failure("invalid", `There is no link ${link}.`, {
      fix: "Name a network and one that it reaches, in that order. Within a network, or with none, use --without.",
    });
  });
  return { clusters: without, links };
}

/** The fleet as the hub would have it once it knew: the clusters have expired, and the links are removed. */
export function during(usual: Fleet, { clusters, links }: Outage): Fleet {
  const fleet = copyOfFleet(usual);
  const isUp = (from: string, to: string): boolean => !links.some((link) => link.from === from && link.to === to);
  for (const cluster of clusters) fleet.expired.set(cluster, 0);
  for (const [name, network] of resourcesOf(usual, "Network")) {
    const reaches = network.spec.reaches?.filter((each) => isUp(name, each.network));
    fleet.resources.get("Network")?.set(name, { ...network, spec: { ...network.spec, reaches } });
  }
  for (const [name, setting] of resourcesOf(usual, "OrganizationSetting")) {
    const networkReachability = Object.fromEntries(
      Object.entries(setting.spec.networkSettings?.networkReachability ?? {}).map(([from, reached]) => [
        from,
        networksIn(reached)
          .filter((to) => isUp(from, to))
          .join(),
      ]),
    );
    const spec = { ...setting.spec, networkSettings: { networkReachability } };
    fleet.resources.get("OrganizationSetting")?.set(name, { ...setting, spec });
  }
  return fleet;
}

export function describeOutage({ clusters, links }: Outage): string {
  return listed([...clusters, ...links.map(({ from, to }) => `the link from ${from} to ${to}`)]);
}

export function canDial(fleet: Fleet, { clusters, links }: Outage, from: string, to: string): boolean {
  const networkOf = (cluster: string): string | undefined => resourcesOf(fleet, "Cluster").get(cluster)?.spec.network;
  return !clusters.includes(to) && !links.some((link) => link.from === networkOf(from) && link.to === networkOf(to));
}

/** Whether the proxies get round the outage by themselves, with the routes that they have. Each start must, on its own. */
export function failsOver(fleet: Fleet, outage: Outage, caller: string, starts: readonly Start[]): boolean {
  const isOpen = (from: string, to: string): boolean => canDial(fleet, outage, from, to);
  return starts.every((start) => reachesPods(caller, start, isOpen) || !reachesPods(caller, start));
}
