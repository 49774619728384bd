import { isRecord } from "#base";

/** What one line of an access log says about why a call ended as it did. */
export interface AccessLogEntry {
  /** Absent for TCP, and where no answer was sent. */
  readonly status: number | undefined;
  readonly flags: readonly string[];
  /** The response's details, the reason of a failed connection, Mixer's status: whichever it has. */
  readonly details: readonly string[];
  /** The request's authority, or else the connection's SNI. */
  readonly host: string | undefined;
  /** Envoy's cluster. */
  readonly upstream: string | undefined;
}

/** The rest of what a line says. It picks the advice, and differs between calls that end alike. */
export interface LoggedCall extends AccessLogEntry {
  /** It is a connection, of which the proxy has read no request. */
  readonly isTcp: boolean;
  /** Absent where the request line could not be read. */
  readonly method: string | undefined;
  readonly serverName: string | undefined;
  readonly route: string | undefined;
  /** Where the proxy sent it. */
  readonly address: string | undefined;
  /** Where the caller sent it. */
  readonly dialled: string | undefined;
  readonly durationMs: number | undefined;
}

/** Longer than any line of Envoy's, whose headers are limited to 60 KiB. */
export const LONGEST_LINE = 128 * 1024;

/** Every text format of Istio's and Envoy's own starts so. Whatever stands before it is a prefix, such as kubectl's. */
const START = /\[\d{4}-\d\d-\d\d[T ][^\]]{1,40}\]\s+"/;
const OUTCOME = / (HTTP\/[\d.]+|-)"\s+(\d{1,3}|-)\s+([A-Za-z]+(?:,[A-Za-z]+)*|-)(?=\s|$)/;
/** Bytes in, bytes out, duration, and the upstream's time. What comes before them differs between versions. */
const COUNTS = /\s\d+\s+\d+\s+(\d+)\s+(?:\d+|-)\s+"/;

/** Where collectors put the line that they wrap. */
const WRAPPERS = ["log", "message", "textPayload", "jsonPayload"];

function given(value: unknown): string | undefined {
  const text = typeof value === "string" || typeof value === "number" ? String(value).trim().slice(0, 500) : "";
  return text === "" || text === "-" ? undefined : text;
}

type Fields = { readonly [Name in keyof Omit<LoggedCall, "isTcp" | "details">]?: unknown };

function call(fields: Fields, details: unknown[], protocol: unknown): LoggedCall {
  const [status, duration] = [Number(given(fields.status)) || undefined, given(fields.durationMs)];
  return {
    status,
    flags: given(fields.flags)?.split(/\s*,\s*/) ?? [],
    // Mixer's status has quotes of its own.
    details: details.flatMap((each) => given(given(each)?.replace(/^"|"$/g, "")) ?? []),
    host: given(fields.host) ?? given(fields.serverName),
    upstream: given(fields.upstream),
    isTcp: status === undefined && (given(protocol) ?? given(fields.method) ?? given(fields.host)) === undefined,
    method: given(fields.method),
    serverName: given(fields.serverName),
    route: given(fields.route),
    address: given(fields.address),
    dialled: given(fields.dialled),
    durationMs: duration === undefined ? undefined : Number(duration),
  };
}

function fromText(line: string): LoggedCall | undefined {
  const stamp = START.exec(line);
  // A collector may have taken the time off.
  const start = stamp ? stamp.index + stamp[0].length : line.indexOf('"') + 1;
  const outcome = start === 0 ? null : OUTCOME.exec(line.slice(start));
  if (!outcome) return undefined;
  const [, protocol, status, flags] = outcome;
  const rest = line.slice(start + outcome.index + outcome[0].length);
  const counts = COUNTS.exec(rest);
  if (!stamp && !counts) return undefined;
  const [bare = "", ...inQuotes] = rest.slice(0, counts?.index).split('"');
  const words = bare.trim().replace(/^-(\s+|$)|\s-$/g, "");
  // From the end, since a user agent may hold quotes: "authority" "address" cluster local local remote SNI route.
  const pieces = counts ? rest.slice(counts.index).split('"') : [];
  const [upstream, , dialled, , serverName, route] = pieces.at(-1)?.trim().split(/\s+/) ?? [];
  const [host, address, method] = [pieces.at(-4), pieces.at(-2), line.slice(start).split(" ", 1)[0]];
  const fields = { status, flags, host, upstream, method, serverName, route, address, dialled };
  return call({ ...fields, durationMs: counts?.[1] }, [words, ...inQuotes], protocol);
}

function fromJson(value: unknown, depth: number): LoggedCall | undefined {
  if (!isRecord(value) || depth > 3) return undefined;
  const fields = new Map(Object.entries(value).map(([key, each]) => [key.toLowerCase().replace(/[-_.]/g, ""), each]));
  const flags = fields.has("responseflags") ? "responseflags" : "responseflagslong";
  if (!fields.has(flags)) {
    const inner = WRAPPERS.map((key) => value[key]).find((each) => each !== undefined);
    return typeof inner === "string" ? parseEntry(inner, depth + 1) : fromJson(inner, depth + 1);
  }
  const details = [
    "responsecodedetails",
    "connectionterminationdetails",
    "upstreamtransportfailurereason",
    "istiopolicystatus",
  ].map((key) => fields.get(key));
  const named: Fields = {
    status: fields.get("responsecode"),
    flags: fields.get(flags),
    host: fields.get("authority"),
    upstream: fields.get("upstreamcluster"),
    method: fields.get("method"),
    serverName: fields.get("requestedservername"),
    route: fields.get("routename"),
    address: fields.get("upstreamhost"),
    dialled: fields.get("downstreamlocaladdress"),
    durationMs: fields.get("duration"),
  };
  return call(named, details, fields.get("protocol"));
}

/** Absent: it is some other line, such as one of the proxy's own log. */
export function parseEntry(line: string, depth = 0): LoggedCall | undefined {
  const [brace, start] = [line.indexOf("{"), line.search(START)];
  if (brace < 0 || (start >= 0 && start < brace)) return fromText(line);
  try {
    return fromJson(JSON.parse(line.slice(brace, line.lastIndexOf("}") + 1)), depth);
  } catch {
    return fromText(line);
  }
}
