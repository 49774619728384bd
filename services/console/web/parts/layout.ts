import * as library from "@dagrejs/dagre";

export interface BoxSize {
  readonly width: number;
  readonly height: number;
}

export interface Point {
  readonly x: number;
  readonly y: number;
}

export interface DiagramShape {
  readonly boxes: readonly (BoxSize & { readonly id: string })[];
  readonly lines: readonly {
    readonly from: string;
    readonly to: string;
    readonly label?: BoxSize | undefined;
    readonly isTwoWay?: boolean;
  }[];
  /** It is read from its first box on, as a route is. */
  readonly isOrdered?: boolean;
  /** Between columns, and between the boxes of one. */
  readonly gaps: readonly [across: number, down: number];
}

export interface Layout extends BoxSize {
  /** By id: the top left corner, and the size. */
  readonly boxes: ReadonlyMap<string, Point & BoxSize>;
  /** In the order of the shape's. */
  readonly lines: readonly { readonly path: string; readonly middle: Point }[];
}

interface DagreGraph {
  setGraph(options: object): void;
  setNode(id: string, size: BoxSize): void;
  setEdge(from: string, to: string, label: object): void;
  graph(): Partial<BoxSize>;
  node(id: string): Box;
  edge(from: string, to: string): Partial<Point> & { points: Point[] };
}

// Its own declarations import paths with no extension, which TypeScript does not follow under Node's rules.
const dagre = library as { Graph: new () => DagreGraph; layout: (graph: DagreGraph) => void };

const MARGIN = 16;

/** From left to right, the way that calls go. */
export function layOut(shape: DiagramShape): Layout {
  return inRanks(shape, (x, y) => `${x} ${y}`);
}

/** From top to bottom: the same drawing, mirrored in its diagonal. */
export function layOutDownward({ boxes, lines }: DiagramShape): Layout {
  const turned = ({ width, height }: BoxSize): BoxSize => ({ width: height, height: width });
  const layout = inRanks(
    {
      boxes: boxes.map((box) => ({ ...box, ...turned(box) })),
      lines: lines.map((line) => ({ ...line, label: line.label && turned(line.label) })),
      gaps: [44, 14],
    },
    (x, y) => `${y} ${x}`,
  );
  return {
    ...turned(layout),
    boxes: new Map(Array.from(layout.boxes, ([id, box]) => [id, { x: box.y, y: box.x, ...turned(box) }])),
    lines: layout.lines.map(({ path, middle: { x, y } }) => ({ path, middle: { x: y, y: x } })),
  };
}

type Pen = (x: number, y: number) => string;

function inRanks({ boxes, lines, gaps: [ranksep, nodesep] }: DiagramShape, pen: Pen): Layout {
  const graph = new dagre.Graph();
  graph.setGraph({ rankdir: "LR", ranksep, nodesep, edgesep: nodesep / 2, marginx: MARGIN, marginy: MARGIN });
  // The library keeps nodes in plain objects, where a name such as `constructor` is taken.
  const key = (id: string): string => `#${id}`;
  for (const { id, width, height } of boxes) graph.setNode(key(id), { width, height });
  // Where the order is free, the library puts the last line at the top.
  for (const { from, to, label } of lines.toReversed()) graph.setEdge(key(from), key(to), { ...label, labelpos: "c" });
  if (boxes.length > 0) dagre.layout(graph);

  const centreOf = (id: string): Box => graph.node(key(id));
  const { width = 0, height = 0 } = boxes.length > 0 ? graph.graph() : {};
  return {
    width,
    height,
    boxes: new Map(
      boxes.map(({ id }) => {
        const { x, y, width, height } = centreOf(id);
        return [id, { x: x - width / 2, y: y - height / 2, width, height }];
      }),
    ),
    lines: lines.map(({ from, to, label }) => {
      const { points, x = 0, y = 0 } = graph.edge(key(from), key(to));
      // Between neighbouring columns there is nothing to go round.
      const between = points.length > 3 || label ? points.slice(1, -1) : [];
      const [source, target] = [centreOf(from), centreOf(to)];
      const ends = [portOf(source, between[0] ?? target), portOf(target, between.at(-1) ?? source)] as const;
      return { path: curveThrough(ends[0], [...between, ends[1]], pen), middle: { x, y } };
    }),
  };
}

type Box = Point & BoxSize;

/** On the side that faces the point, and off its middle by a little, so that lines from above and below stay apart. */
function portOf({ x, y, width, height }: Box, toward: Point): Point {
  return {
    x: x + (Math.sign(toward.x - x) * width) / 2,
    y: y + 0.4 * height * Math.tanh((toward.y - y) / (1.5 * height)),
  };
}

/** It is level at each point, so it enters a box squarely. */
function curveThrough(start: Point, points: readonly Point[], pen: Pen): string {
  const curves = points.map(({ x, y }, index) => {
    const last = points[index - 1] ?? start;
    const middle = (last.x + x) / 2;
    return `C${pen(middle, last.y)} ${pen(middle, y)} ${pen(x, y)}`;
  });
  return `M${pen(start.x, start.y)}${curves.join("")}`;
}
