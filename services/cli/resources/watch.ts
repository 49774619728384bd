import { sleep, toYaml } from "#base";
import type { WatchEvent } from "#hub";
import type { ResourceWithStatus } from "#inspect";
import { findKind, kindCalled } from "#model";
import type { HubClient } from "../hub-client.ts";
import { lines, write } from "../output.ts";
import { withEdges } from "./live.ts";
import { byKind, isTable, printerFor, rowOf, tableOf, type PrintingOptions } from "./printer.ts";
import { find, kindIn, type FoundResources, type Selection } from "./selection.ts";

const POLL_MS = 1000;

function events(hub: HubClient, { targets, place }: Selection): AsyncIterable<WatchEvent> {
  const [only] = targets.length === 1 && targets[0]?.kind !== "all" ? targets : [];
  return hub.items("/v1/watch", { ...only, ...place });
}

/** As data, a watch is the API's events. One whose labels stop matching counts as deleted. */
async function printEvents(hub: HubClient, selection: Selection, output: "json" | "yaml"): Promise<void> {
  const targets = selection.targets.map(({ kind, name }) => ({
    kind: kind === "all" ? undefined : kindCalled(kind).name,
    name,
  }));
  const isMeant = (key: string): boolean =>
    selection.keys?.has(key) ??
    targets.some(
      ({ kind = kindIn(key), name }) => kind === kindIn(key) && (name === undefined || key.endsWith(`/${name}`)),
    );
  const shown = new Set<string>();
  for await (const event of events(hub, selection)) {
    const { object, resource, revision } = event;
    if (object === undefined || !isMeant(object)) continue;
    const matches = resource !== undefined && selection.hasLabels(resource.metadata.labels);
    if (matches) shown.add(object);
    else if (!shown.delete(object)) continue;
    const told = matches ? event : { type: "deleted", revision, object };
    write(output === "json" ? JSON.stringify(told) : toYaml([told]));
  }
}

/** One whenever there may be something new. An edge's state changes with no commit. */
async function* listings(hub: HubClient, selection: Selection): AsyncGenerator<FoundResources> {
  if (selection.targets.some(({ kind }) => kind === "all" || findKind(kind)?.name === "Cluster"))
    for (; ; await sleep(POLL_MS)) yield await find(hub, selection);
  for await (const { type } of events(hub, selection)) if (type === "synced") yield await find(hub, selection);
}

/** Prints them all, and then each again when it changes or goes. */
export async function watchResources(hub: HubClient, selection: Selection, options: PrintingOptions): Promise<void> {
  if (options.output === "json" || options.output === "yaml") return printEvents(hub, selection, options.output);
  const print = printerFor(options);
  const isAmongKinds = selection.targets.some(({ kind }, _, [first]) => kind === "all" || kind !== first?.kind);
  const stampOf = ({ status }: ResourceWithStatus): string => `${status.revision} ${status.edge} ${status.routes}`;
  const headed = new Set<string>();
  let known: ReadonlyMap<string, ResourceWithStatus> | undefined;

  for await (const { items, missing } of listings(hub, selection)) {
    if (!known && missing[0]) throw missing[0];
    const [before, now] = [known, new Map((await withEdges(hub, items)).map((each) => [each.status.key, each]))];
    const isNews = (each: ResourceWithStatus): boolean => {
      const earlier = before?.get(each.status.key);
      return !earlier || !now.has(each.status.key) || stampOf(earlier) !== stampOf(each);
    };
    for (const all of byKind([...new Map([...(before ?? []), ...now]).values()]).filter((each) => each.some(isNews))) {
      if (!isTable(options)) {
        for (const each of all.filter(isNews)) print({ data: each, names: [each.status.key], text: () => "" });
        continue;
      }
      // All are laid out, so that the columns stay where they were.
      const [header = "", ...rows] = tableOf(
        all.map((each) => rowOf(each, options, isAmongKinds)),
        { headers: true },
      ).split("\n");
      const news = all.flatMap((each, at) =>
        isNews(each) ? `${rows[at]}${now.has(each.status.key) ? "" : "  (gone)"}` : [],
      );
      const kind = kindIn(all[0]?.status.key ?? "");
      write(lines(options.headers && !headed.has(kind) ? [header, ...news] : news));
      headed.add(kind);
    }
    known = now;
  }
}
