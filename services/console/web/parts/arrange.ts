import { indexBy } from "#base";
import { layOutGrid } from "./grid.ts";
import { layOut, layOutDownward, type BoxSize, type DiagramShape, type Layout } from "./layout.ts";

/** Below this scale, names are hard to read. */
export const LEGIBLE = 0.8;
const LARGEST = 1.25;

export function scaleToFit({ width, height }: BoxSize, room: BoxSize): number {
  return Math.min(room.height === Infinity ? 1.05 : LARGEST, room.width / width, room.height / height);
}

/** Ranks show best which way calls go, so a grid is only for what they would make too small. The height may be infinite. */
export function arrange(shape: DiagramShape, room: BoxSize): Layout {
  const fits = (layout: Layout): boolean => scaleToFit(layout, room) >= LEGIBLE;
  const across = layOut(shape);
  if (fits(across) || shape.boxes.length < 2) return across;
  const down = room.height === Infinity ? layOutDownward(shape) : undefined;
  if (down && fits(down)) return down;

  const ranked = [...across.boxes]
    .sort(([, a], [, b]) => a.x + a.width / 2 - (b.x + b.width / 2) || a.y - b.y)
    .map(([id]) => id);
  const order = shape.isOrdered ? ranked : depthFirst(ranked, shape);
  const widest = Math.max(...shape.boxes.map(({ width }) => width));
  // From the most columns that the width takes, down to where the height is what binds.
  let best: Layout | undefined;
  for (let columns = Math.min(order.length, Math.ceil(room.width / LEGIBLE / widest)); columns > 1; columns--) {
    const grid = layOutGrid(shape, order, columns);
    if (grid.width * LEGIBLE > room.width) continue;
    if (best && (best.width <= room.width || scaleToFit(grid, room) <= scaleToFit(best, room))) break;
    best = grid;
  }
  return best ?? layOutGrid(shape, order, 1);
}

/** Each box is followed by its neighbours, and first by those that lead nowhere else. */
function depthFirst(ids: readonly string[], { lines }: DiagramShape): string[] {
  const touching = indexBy(lines, ({ from, to }) => [from, to]);
  const neighbours = (id: string): string[] =>
    (touching.get(id) ?? []).map(({ from, to }) => (from === id ? to : from));
  const seen = new Set<string>();
  const visit = (id: string): void => {
    if (seen.has(id)) return;
    seen.add(id);
    neighbours(id)
      .sort((a, b) => neighbours(a).length - neighbours(b).length)
      .forEach(visit);
  };
  ids.forEach(visit);
  return [...seen];
}
