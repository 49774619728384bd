import fc from "fast-check";
import { expect, it } from "vitest";
import { arrange, LEGIBLE } from "./arrange.ts";
import { layOutGrid } from "./grid.ts";
import { linesOf } from "./name-size.ts";

const shapes = fc
  .tuple(
    fc.array(fc.record({ width: fc.integer({ min: 100, max: 260 }), height: fc.integer({ min: 40, max: 120 }) }), {
      minLength: 2,
      maxLength: 20,
    }),
    fc.uniqueArray(fc.tuple(fc.nat(19), fc.nat(19)), { selector: (pair) => pair.toSorted().join(), maxLength: 30 }),
  )
  .map(([sizes, pairs]) => ({
    boxes: sizes.map((size, index) => ({ id: `${index}`, ...size })),
    lines: pairs
      .filter(([a, b]) => a !== b && Math.max(a, b) < sizes.length)
      .map(([a, b]) => ({ from: `${a}`, to: `${b}` })),
    gaps: [48, 32],
  }));

it("leads each line of a grid from its start to its end, and through no box", () => {
  const property = fc.property(shapes, fc.integer({ min: 1, max: 6 }), (shape, columns) => {
    const { boxes, lines } = layOutGrid(
      shape,
      shape.boxes.map(({ id }) => id),
      Math.min(columns, shape.boxes.length),
    );
    const meets = (box, [x1, y1], [x2, y2], slack) =>
      Math.max(x1, x2) > box.x - slack &&
      Math.min(x1, x2) < box.x + box.width + slack &&
      Math.max(y1, y2) > box.y - slack &&
      Math.min(y1, y2) < box.y + box.height + slack;
    lines.forEach(({ path }, index) => {
      const points = path.match(/[\d.]+ [\d.]+/g).flatMap((pair) => [pair.split(" ").map(Number)]);
      const [first, last, { from, to }] = [points[0], points.at(-1), shape.lines[index]];
      expect([meets(boxes.get(from), first, first, 1), meets(boxes.get(to), last, last, 1)]).toEqual([true, true]);
      const crossed = [...boxes.values()].filter((box) =>
        points.slice(1).some((point, at) => meets(box, points[at], point, -1)),
      );
      expect(crossed).toEqual([]);
    });
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

it("is never too wide for a phone", () => {
  const property = fc.property(
    shapes,
    (shape) => arrange(shape, { width: 364, height: Infinity }).width * LEGIBLE <= 364,
  );
  fc.assert(property, { seed: 1, numRuns: 20 });
});

it("wraps a name with nothing left out", () => {
  expect(linesOf("payments-production-frankfurt-blue")).toEqual(["payments-production-", "frankfurt-blue"]);
  expect(linesOf("x".repeat(63)).map(({ length }) => length)).toEqual([24, 24, 15]);
});
