import { groupBy, indexBy } from "#base";
import type { MapLink } from "#inspect";
import type { ClusterJson, FleetJson } from "../hub/wire.ts";
import type { BoxSize } from "../parts/layout.ts";
import { sizeOfName } from "../parts/name-size.ts";
import { naturally } from "../parts/words.ts";
import { countedTags, tagsOf, widthOfTags, type ClusterTag } from "./tags.ts";

/** The box of the clusters that name no network. No network can have this name. */
export const NO_NETWORK = "*";
/** The box of those whose definitions the reader may not see. */
export const HIDDEN_NETWORK = "?";

const MOST_UNFOLDED = 30;
/** More than this cannot be read, and takes seconds to lay out. */
const MOST = { networks: 80, lines: 240 };

export interface NetworkBox extends BoxSize {
  readonly id: string;
  readonly clusters: readonly ClusterJson[];
  readonly columns: number;
  readonly tags: readonly ClusterTag[];
}

export interface NetworkLine extends MapLink {
  /** Where the other way is open too. */
  readonly costBack: number | undefined;
}

export interface Drawing {
  readonly isFolded: boolean;
  readonly boxes: readonly NetworkBox[];
  readonly lines: readonly NetworkLine[];
  /** The networks that found no room. */
  readonly leftOut: number;
}

export function nameOf(network: string): string {
  return network === NO_NETWORK ? "(no network)" : network === HIDDEN_NETWORK ? "(network not shown)" : network;
}

export function networkOf({ network, hidden }: ClusterJson): string {
  return network ?? (hidden ? HIDDEN_NETWORK : NO_NETWORK);
}

/** What to draw. A fleet of very many networks is drawn around `centres`, or else around its best-linked network. */
export function drawingOf(fleet: FleetJson, centres: readonly string[] = []): Drawing {
  const members = groupBy(fleet.clusters, networkOf);
  const all = [...fleet.networks, ...[NO_NETWORK, HIDDEN_NETWORK].filter((id) => members.has(id))];
  const lines = oriented(all, joined(fleet.links));
  const fits = all.length <= MOST.networks && lines.length <= MOST.lines;
  const shown = fits ? new Set(all) : around(centres, all, lines);
  const isFolded = fleet.clusters.length > MOST_UNFOLDED;
  return {
    isFolded,
    boxes: all.filter((id) => shown.has(id)).map((id) => boxOf(id, members.get(id) ?? [], isFolded)),
    lines: lines.filter(({ from, to }) => shown.has(from) && shown.has(to)),
    leftOut: all.length - shown.size,
  };
}

/** One line for a pair of networks that reach each other. */
function joined(links: readonly MapLink[]): NetworkLine[] {
  const costs = new Map(links.map(({ from, to, cost }) => [`${from} ${to}`, cost]));
  return links
    .map((link) => ({ ...link, costBack: costs.get(`${link.to} ${link.from}`) }))
    .filter(({ from, to, costBack }) => costBack === undefined || from < to)
    .sort((a, b) => naturally(`${a.from} ${a.to}`, `${b.from} ${b.to}`));
}

function indexOf(
  all: readonly string[],
  lines: readonly NetworkLine[],
): { touching: (id: string) => NetworkLine[]; byLinks: string[] } {
  const index = indexBy(lines, ({ from, to }) => [from, to]);
  const touching = (id: string): NetworkLine[] => index.get(id) ?? [];
  return { touching, byLinks: all.toSorted((a, b) => touching(b).length - touching(a).length) };
}

/**
 * The layout puts a line's start on the left, and a two-way line may start at either end. They are turned so that a hub
 * stands in the middle, with half of its spokes on each side: in one column, they would not fit a screen.
 */
function oriented(all: readonly string[], lines: readonly NetworkLine[]): NetworkLine[] {
  const { touching, byLinks } = indexOf(all, lines);
  const columns = new Map<string, number>();
  for (const hub of byLinks) {
    if (columns.has(hub)) continue;
    const queue = new Map([[hub, 0]]);
    for (const [id, column] of queue) {
      columns.set(id, column);
      touching(id).forEach(({ from, to, costBack }, index, { length }) => {
        const outward = Math.sign(column) || (index < length / 2 ? -1 : 1);
        const step = costBack !== undefined ? outward : from === id ? 1 : -1;
        const other = from === id ? to : from;
        if (!queue.has(other)) queue.set(other, column + step);
      });
    }
  }
  return lines.map((line) => {
    const { from, to, cost, costBack } = line;
    const pointsLeft = (columns.get(from) ?? 0) > (columns.get(to) ?? 0);
    return costBack !== undefined && pointsLeft ? { from: to, to: from, cost: costBack, costBack: cost } : line;
  });
}

/** Breadth first, for as long as there is room. */
function around(centres: readonly string[], all: readonly string[], lines: readonly NetworkLine[]): Set<string> {
  const { touching, byLinks } = indexOf(all, lines);
  const neighbours = (id: string): string[] => touching(id).map(({ from, to }) => (from === id ? to : from));
  const queue = new Set(centres.filter((id) => all.includes(id)));
  const shown = new Set<string>();
  let drawn = 0;
  for (const start of byLinks) {
    if (queue.size === shown.size) queue.add(start);
    for (const id of queue) {
      if (shown.has(id)) continue;
      drawn += neighbours(id).filter((other) => shown.has(other)).length;
      if (shown.size === MOST.networks || drawn > MOST.lines) return shown;
      shown.add(id);
      for (const other of neighbours(id)) queue.add(other);
    }
  }
  return shown;
}

/** In pixels, as styles/diagram.css has them. */
function boxOf(id: string, clusters: readonly ClusterJson[], isFolded: boolean): NetworkBox {
  const name = sizeOfName(nameOf(id));
  // No line leads to these, since one would from everywhere.
  const open = id === NO_NETWORK ? [{ text: "any cluster may dial these", className: "open" }] : [];
  if (isFolded) {
    const tags = [...open, ...countedTags(clusters)];
    const width = Math.max(144, name.width + 20, widthOfTags(tags) + 14);
    return { id, clusters, tags, columns: 1, width, height: name.height + (tags.length > 0 ? 46 : 27) };
  }
  const chips = clusters.map((each) => {
    const { width, height } = sizeOfName(each.name);
    return { width: width + 42 + widthOfTags(tagsOf(each)), height: height + 15 };
  });
  const chip = {
    width: Math.max(100, ...chips.map(({ width }) => width)),
    height: Math.max(32, ...chips.map(({ height }) => height)),
  };
  // A box must fit a phone.
  const columns = Math.max(1, Math.min(Math.ceil(clusters.length / 6), Math.floor(360 / chip.width)));
  const rows = Math.ceil(clusters.length / columns) || 1;
  return {
    id,
    clusters,
    tags: open,
    columns,
    width: Math.max(name.width + 4, widthOfTags(open), columns * (chip.width + 6)) + 18,
    height: name.height + 14 + open.length * 24 + rows * (chip.height + 6),
  };
}
