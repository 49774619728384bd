import type { Problem } from "#base";
import type { Finding, InputFile } from "#model";

const NAME = /\bname["']?[ \t]*:[ \t]*["']?([\w.-]+)/g;
const ABOUT_ABSENCE = /^(waiting$|unknown-|no-provider$)/;

/** Tells the findings that only miss an object which is there, but could not be read. */
export function missesUnread(
  problems: readonly Problem[],
  sources: readonly InputFile[],
): (finding: Pick<Finding, "code" | "message">) => boolean {
  const unparsed = new Set(problems.flatMap(({ object, file }) => (object === undefined ? [file] : [])));
  const names = new Set([
    ...problems.flatMap(({ object }) => object?.split("/").at(-1) ?? []),
    ...sources
      .filter(({ name }) => unparsed.has(name))
      .flatMap(({ bytes }) => Array.from(Buffer.from(bytes).toString().matchAll(NAME), ([, name]) => name)),
  ]);
  return ({ code, message }) =>
    ABOUT_ABSENCE.test(code) && (message.match(/[\w-]+/g) ?? []).some((word) => names.has(word));
}
