import { BinaryReader } from "@bufbuild/protobuf/wire";

/**
 * Reads Envoy's StreamAccessLogsMessage field by field. Generated code would make some twenty objects of each entry,
 * and could not count the entries of a message without reading them.
 */

/** One request or connection, as a proxy saw it. What the proxy left out is empty or 0. */
export class StreamedEntry {
  isHttp = false;
  /** Of a call that goes on. Its last entry has it whole. */
  isInterim = false;
  /** Envoy's, such as `outbound|80||reviews.shop.global`. */
  cluster = "";
  upstream = { address: "", port: 0 };
  downstream = { address: "", port: 0 };
  dialled = { address: "", port: 0 };
  sni = "";
  /** The URI in the certificate of the proxy that called this one. */
  peer = "";
  startedAt = 0;
  durationMs = 0;
  /** Envoy's short names, such as `UF`. */
  flags: string[] = [];
  method = "";
  scheme = "";
  authority = "";
  path = "";
  userAgent = "";
  referer = "";
  requestId = "";
  status = 0;
  requestHeaderBytes = 0;
  requestBodyBytes = 0;
  responseHeaderBytes = 0;
  responseBodyBytes = 0;
  /** Those that the mesh's provider lists. The response's have its trailers too. */
  requestHeaders: [string, string][] = [];
  responseHeaders: [string, string][] = [];
}

export interface LogBatch {
  /** The proxy's, in a stream's first message: `sidecar~ADDRESS~POD.NAMESPACE~DOMAIN`. */
  readonly nodeId: string;
  /** Unread. The HTTP logger also logs TCP connections, so the TCP logger's entries would be doubles, and are left out. */
  readonly entries: readonly Uint8Array[];
}

const MOST_TEXT = 2048;
const MOST_HEADERS = 32;
const METHODS = ["", "GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"];
/** In the order of their field numbers, from 1. */
const FLAGS = "LH UH UT LR UR UF UC UO NR DI FI RL UAEX RLSE DC URX SI IH DPE UMSDR RFCF NFCF DT UPE NC OM DF DR".split(
  " ",
);

/** By field number: what takes its value. Any other field is passed over. */
type Fields<T> = Readonly<Record<number, (reader: BinaryReader, into: T) => unknown>>;

function readUpTo<T>(end: number, reader: BinaryReader, fields: Fields<T>, into: T): T {
  while (reader.pos < end) {
    const [number, type] = reader.tag();
    const read = fields[number];
    if (read) read(reader, into);
    else reader.skip(type, number);
  }
  if (reader.pos > end) throw new RangeError("a field is longer than its message");
  return into;
}

function nested<T>(fields: Fields<T>): (reader: BinaryReader, into: T) => T {
  return (reader, into) => readUpTo(reader.uint32() + reader.pos, reader, fields, into);
}

const utf8 = new TextDecoder();

function text(reader: BinaryReader): string {
  const bytes = reader.bytes();
  return utf8.decode(bytes.length > MOST_TEXT ? bytes.subarray(0, MOST_TEXT) : bytes);
}

const count = (reader: BinaryReader): number => Number(reader.uint64());

/** A Timestamp and a Duration have the same fields. */
const time = nested<{ ms: number }>({
  1: (reader, into) => (into.ms += Number(reader.int64()) * 1000),
  2: (reader, into) => (into.ms += reader.int32() / 1e6),
});
const milliseconds = (reader: BinaryReader): number => Math.min(Math.max(0, time(reader, { ms: 0 }).ms), 2 ** 42);

const address = nested({
  1: nested<StreamedEntry["upstream"]>({
    2: (reader, into) => (into.address = text(reader)),
    3: (reader, into) => (into.port = reader.uint32()),
  }),
});

const pair = nested<[string, string]>({
  1: (reader, into) => (into[0] = text(reader)),
  2: (reader, into) => (into[1] = text(reader)),
});

function header(reader: BinaryReader, into: [string, string][]): void {
  const read = pair(reader, ["", ""]);
  if (into.length < MOST_HEADERS) into.push(read);
}

const flags = nested<string[]>(
  Object.fromEntries(
    FLAGS.map((flag, index) => [
      index + 1,
      (reader: BinaryReader, into: string[]) =>
        (flag === "UAEX" ? reader.bytes() : reader.bool()) && !into.includes(flag) && into.push(flag),
    ]),
  ),
);

const COMMON: Fields<StreamedEntry> = {
  2: (reader, entry) => address(reader, entry.downstream),
  3: (reader, entry) => address(reader, entry.dialled),
  4: nested<StreamedEntry>({
    3: (reader, entry) => (entry.sni = text(reader)),
    5: nested({ 1: nested<StreamedEntry>({ 1: (reader, entry) => (entry.peer = text(reader)) }) }),
  }),
  5: (reader, entry) => (entry.startedAt = milliseconds(reader)),
  13: (reader, entry) => address(reader, entry.upstream),
  15: (reader, entry) => (entry.cluster = text(reader)),
  16: (reader, entry) => flags(reader, entry.flags),
  23: (reader, entry) => (entry.durationMs = milliseconds(reader)),
  27: (reader, entry) => (entry.isInterim = reader.bool()),
};

const ENTRY: Fields<StreamedEntry> = {
  1: nested(COMMON),
  2: (reader, entry) => (entry.isHttp = reader.uint32() !== 0),
  3: nested<StreamedEntry>({
    1: (reader, entry) => (entry.method = METHODS[reader.uint32()] ?? ""),
    2: (reader, entry) => (entry.scheme = text(reader)),
    3: (reader, entry) => (entry.authority = text(reader)),
    5: (reader, entry) => (entry.path = text(reader)),
    6: (reader, entry) => (entry.userAgent = text(reader)),
    7: (reader, entry) => (entry.referer = text(reader)),
    9: (reader, entry) => (entry.requestId = text(reader)),
    11: (reader, entry) => (entry.requestHeaderBytes = count(reader)),
    12: (reader, entry) => (entry.requestBodyBytes = count(reader)),
    13: (reader, entry) => header(reader, entry.requestHeaders),
  }),
  4: nested<StreamedEntry>({
    1: nested<StreamedEntry>({ 1: (reader, entry) => (entry.status = reader.uint32()) }),
    2: (reader, entry) => (entry.responseHeaderBytes = count(reader)),
    3: (reader, entry) => (entry.responseBodyBytes = count(reader)),
    4: (reader, entry) => header(reader, entry.responseHeaders),
    5: (reader, entry) => header(reader, entry.responseHeaders),
  }),
};

interface OpenBatch {
  nodeId: string;
  readonly entries: Uint8Array[];
}

const BATCH: Fields<OpenBatch> = {
  1: nested({ 1: nested<OpenBatch>({ 1: (reader, batch) => (batch.nodeId = text(reader)) }) }),
  2: nested<OpenBatch>({ 1: (reader, batch) => batch.entries.push(reader.bytes()) }),
};

/** Both throw at bytes that are no such message. */
export function readBatch(bytes: Uint8Array): LogBatch {
  // A view of a Buffer costs several times that of a plain array.
  const plain = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  return readUpTo(bytes.length, new BinaryReader(plain), BATCH, { nodeId: "", entries: [] });
}

export function readEntry(bytes: Uint8Array): StreamedEntry {
  return readUpTo(bytes.length, new BinaryReader(bytes), ENTRY, new StreamedEntry());
}

export function grpcStatusOf({ responseHeaders }: StreamedEntry): string | undefined {
  return responseHeaders.findLast(([name]) => name === "grpc-status")?.[1];
}
