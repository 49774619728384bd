import { getOrCreate, groupBy, indexBy, sum } from "#base";
import type { DiagramShape, Layout, Point } from "./layout.ts";

type Line = DiagramShape["lines"][number];

interface Cell {
  readonly row: number;
  readonly column: number;
}

/** A line from its busier end. Those that share that end and their arrows there share a trunk. */
interface Run {
  readonly line: Line;
  readonly start: Cell;
  readonly end: Cell;
  readonly trunk: string;
  readonly isTurned: boolean;
  /** To the next cell on the right, or above or below. Any other goes along a gap between rows, and then between columns. */
  readonly kind: "across" | "upright" | "around";
  /** The row above which it leaves its start. */
  readonly gap: number;
}

const MARGIN = 10;
const LANE = 7;
const MOST_LANES = 8;
const CORNER = 8;
const MOST_PASSES = 6;

/** Boxes in rows, and lines in the gaps between them. It fills a frame of any shape, where ranks make a long strip. */
export function layOutGrid(
  { boxes, lines, isOrdered }: DiagramShape,
  order: readonly string[],
  columns: number,
): Layout {
  const cells = cellsOf(order, lines, columns, isOrdered ? 0 : MOST_PASSES);
  const cellOf = (id: string): Cell => cells.get(id) as Cell;
  const runs = runsOf(lines, cellOf);
  const around = runs.filter(({ kind }) => kind === "around");
  const [rowLanes, columnLanes] = [lanesOf(around, ({ gap }) => gap), lanesOf(around, ({ end }) => end.column)];
  const entering = groupBy(
    runs.filter(({ kind }) => kind !== "upright"),
    ({ end }) => end,
  );

  const rows = Math.ceil(boxes.length / columns);
  const width = Math.max(...boxes.map((box) => box.width));
  const labelRoom = (id: string): number => {
    const labels = (entering.get(cellOf(id)) ?? []).map(({ line }) => line.label?.height ?? 0);
    return (labels.length + 1) * Math.max(0, ...labels.map((height) => height && height + 2));
  };
  const inRow = groupBy(boxes, ({ id }) => cellOf(id).row);
  const heights = Array.from({ length: rows }, (_, row) =>
    Math.max(0, ...(inRow.get(row) ?? []).map((box) => Math.max(box.height, labelRoom(box.id)))),
  );
  const laneRoom = (lanes: readonly string[] = []): number => Math.min(lanes.length, MOST_LANES) * LANE;
  const gapsAbove = Array.from({ length: rows + 1 }, (_, row) => {
    const upright = runs.filter(({ kind, gap }) => kind === "upright" && gap === row);
    const label = Math.max(0, ...upright.map(({ line }) => line.label?.height ?? 0));
    const isOuter = row === 0 || row === rows;
    return isOuter && !rowLanes.has(row) ? 0 : Math.max(30, laneRoom(rowLanes.get(row)) + 24) + label;
  });
  const gapsLeft = Array.from({ length: columns }, (_, column) => {
    const ending = [...entering].flatMap(([end, some]) => (end.column === column ? some : []));
    const label = Math.max(0, ...ending.map(({ line }) => (line.label ? line.label.width + 8 : 0)));
    return ending.length === 0 && column === 0 ? 0 : laneRoom(columnLanes.get(column)) + (column ? 30 : 18) + label;
  });
  const leftOf = (column: number): number => MARGIN + sum(gapsLeft.slice(0, column + 1)) + column * width;
  const topOf = (row: number): number => MARGIN + sum(gapsAbove.slice(0, row + 1)) + sum(heights.slice(0, row));
  const bottomOf = (row: number): number => (row < 0 ? MARGIN : topOf(row) + (heights[row] ?? 0));
  const share = <T>(among: readonly T[] = [], one: T): number => (among.indexOf(one) + 1) / (among.length + 1);

  const drawn = (run: Run): { points: Point[]; middle: Point } => {
    const { start, end, kind, gap, trunk, line } = run;
    const [x, y] = [leftOf(start.column), start.row < gap ? bottomOf(start.row) : topOf(start.row)];
    if (kind === "upright") {
      // Opposite arrows between two boxes each get a side.
      const isPaired = lines.some(({ from, to }) => from === line.to && to === line.from);
      const from = { x: x + width * (isPaired && line.from < line.to ? 0.9 : 0.62), y };
      const to = { ...from, y: end.row < gap ? bottomOf(end.row) : topOf(end.row) };
      return { points: [from, to], middle: { ...from, y: (from.y + to.y) / 2 } };
    }
    const port = { x: leftOf(end.column), y: topOf(end.row) + (heights[end.row] ?? 0) * share(entering.get(end), run) };
    const middle = { ...port, x: port.x - 14 - (line.label?.width ?? 0) / 2 };
    if (kind === "across") return { points: [{ ...port, x: x + width }, port], middle };
    const [level, upright] = [rowLanes.get(gap), columnLanes.get(end.column)];
    const exit = x + 8 + width * 0.4 * share(level, trunk);
    const laneY = bottomOf(gap - 1) + 12 + laneRoom(level) * share(level, trunk);
    const laneX =
      port.x - (gapsLeft[end.column] ?? 0) + (end.column ? 12 : 0) + laneRoom(upright) * share(upright, trunk);
    const corners = [
      { x: exit, y: laneY },
      { x: laneX, y: laneY },
      { x: laneX, y: port.y },
    ];
    return { points: [{ x: exit, y }, ...corners, port], middle };
  };

  return {
    width: leftOf(columns - 1) + width + MARGIN,
    height: topOf(rows) + MARGIN,
    boxes: new Map(
      boxes.map(({ id }) => {
        const { row, column } = cellOf(id);
        return [id, { x: leftOf(column), y: topOf(row), width, height: heights[row] ?? 0 }];
      }),
    ),
    lines: runs.map((run) => {
      const { points, middle } = drawn(run);
      return { path: rounded(run.isTurned ? points.toReversed() : points), middle };
    }),
  };
}

/** The order winds back and forth through the rows. Two boxes then change places while that shortens the lines. */
function cellsOf(order: readonly string[], lines: readonly Line[], columns: number, passes: number): Map<string, Cell> {
  const cells = new Map(
    order.map((id, index): [string, Cell] => {
      const row = Math.floor(index / columns);
      return [id, { row, column: row % 2 === 0 ? index % columns : columns - 1 - (index % columns) }];
    }),
  );
  const touching = indexBy(lines, ({ from, to }) => [from, to]);
  const lengthOf = ({ from, to }: Line): number => {
    const [a, b] = [cells.get(from) as Cell, cells.get(to) as Cell];
    return Math.abs(a.row - b.row) + Math.abs(a.column - b.column);
  };
  const cost = (a: string, b: string): number => sum([a, b].flatMap((id) => touching.get(id) ?? []).map(lengthOf));
  const swap = (a: string, b: string): void => {
    const held = cells.get(a) as Cell;
    cells.set(a, cells.get(b) as Cell).set(b, held);
  };
  for (let pass = 0, hasMoved = true; hasMoved && pass < passes; pass++) {
    hasMoved = false;
    for (const [index, a] of order.entries()) {
      for (const b of order.slice(index + 1)) {
        const before = cost(a, b);
        swap(a, b);
        if (cost(a, b) < before) hasMoved = true;
        else swap(a, b);
      }
    }
  }
  return cells;
}

function runsOf(lines: readonly Line[], cellOf: (id: string) => Cell): Run[] {
  const touching = indexBy(lines, ({ from, to }) => [from, to]);
  const degree = (id: string): number => touching.get(id)?.length ?? 0;
  return lines.map((line): Run => {
    const [from, to] = [cellOf(line.from), cellOf(line.to)];
    const [down, right] = [to.row - from.row, to.column - from.column];
    const kind = Math.abs(down) + Math.abs(right) > 1 ? "around" : down === 0 ? "across" : "upright";
    // A label stands at the far end, and belongs beside the arrow.
    const isTurned = kind === "across" ? right < 0 : !line.label && degree(line.to) > degree(line.from);
    const [start, end] = isTurned ? [to, from] : [from, to];
    const trunk = `${isTurned ? line.to : line.from} ${line.isTwoWay ? "both" : isTurned}`;
    return { line, start, end, trunk, isTurned, kind, gap: start.row + (end.row < start.row ? 0 : 1) };
  });
}

/** By gap, the trunks that run along it. */
function lanesOf(runs: readonly Run[], gapOf: (run: Run) => number): Map<number, string[]> {
  const lanes = new Map<number, string[]>();
  for (const run of runs) {
    const trunks = getOrCreate(lanes, gapOf(run), () => []);
    if (!trunks.includes(run.trunk)) trunks.push(run.trunk);
  }
  return lanes;
}

function rounded(points: readonly Point[]): string {
  const toward = (from: Point, to: Point): string => {
    const part = Math.min(0.5, CORNER / (Math.hypot(to.x - from.x, to.y - from.y) || 1));
    return `${from.x + (to.x - from.x) * part} ${from.y + (to.y - from.y) * part}`;
  };
  const steps = points.map((point, index) => {
    const [before, after, here] = [points[index - 1], points[index + 1], `${point.x} ${point.y}`];
    return !before ? `M${here}` : !after ? `L${here}` : `L${toward(point, before)}Q${here} ${toward(point, after)}`;
  });
  return steps.join("");
}
