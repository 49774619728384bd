import { isIP } from "node:net";
import { quoted } from "#base";
import { protocol } from "#model";

export type Refusals = Generator<readonly [field: string, why: string, fix: string]>;

/** Only what is surely none: a variable is some other tool's to fill in. */
export function* ofHost(field: string, host: string): Refusals {
  if (isIP(host) || /[${<]/.test(host) || !/[:/\s_]|.\*/.test(host)) return;
  yield [
    field,
    `${quoted(host)} is not a host name`,
    "Give it with no scheme, port or path, and with * only in front.",
  ];
}

export function* ofWord(field: string, given: string | undefined, words: string): Refusals {
  if (given && !words.split(" ").includes(given))
    yield [field, `${quoted(given)} is not allowed`, `Use one of ${words.replaceAll(" ", ", ")}.`];
}

export function* ofProtocol(field: string, name: string | undefined): Refusals {
  if (!name || protocol.safeParse(name).success || ["HTTP_PROXY", "UDP", "HBONE", "DOUBLEHBONE"].includes(name)) return;
  yield [`${field}.protocol`, `${quoted(name)} is not a protocol`, "Use HTTP, HTTP2, GRPC, HTTPS, TLS or TCP."];
}

/** The index of the first that an earlier one equals. */
export function repeatIn(values: readonly unknown[]): number {
  const seen = new Set<unknown>();
  return values.findIndex((value) => value !== undefined && seen.size === seen.add(value).size);
}
