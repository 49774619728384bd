import type { BoxSize } from "./layout.ts";

const LINE = /.{1,24}$|.{7,23}[-. ]|.{24}/g;

/** Each ends after a hyphen, where one is near. */
export function linesOf(name: string): string[] {
  return name.match(LINE) ?? [];
}

/** In pixels, as styles/diagram.css has them. Names are in a typeface of fixed width, so they need no measuring. */
export function sizeOfName(name: string): BoxSize {
  const lines = linesOf(name);
  return { width: 8 * Math.max(0, ...lines.map(({ length }) => length)), height: 17 * lines.length };
}
