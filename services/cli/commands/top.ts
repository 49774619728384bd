import { counted, listed, sleep } from "#base";
import type { Coverage, Dimension, TrafficSummary, TrafficTop } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, table, write, type Format } from "../output.ts";

interface Options extends HubOptions {
  readonly by: readonly Dimension[];
  readonly window: string;
  readonly from?: string;
  readonly through?: string;
  readonly limit: number;
  readonly watch?: boolean;
  readonly output: Format;
}

const REFRESH_MS = 2000;
const CLEAR_SCREEN = "\x1b[H\x1b[2J";
const ORDER: readonly Dimension[] = ["cluster", "caller", "service", "hop", "provider", "path", "link"];

export async function runTop(service: string | undefined, options: Options): Promise<void> {
  const { by, window, from, through, limit, watch, output } = options;
  const hub = await connectHub(options);
  for (; ; await sleep(REFRESH_MS)) {
    const top = await hub.get<TrafficTop>("/v1/traffic", { by: by.join(), window, service, from, through, limit });
    const start = !watch ? "" : process.stdout.isTTY ? CLEAR_SCREEN : "\n";
    if (watch && output === "json") write(JSON.stringify(top));
    else if (watch && output === "yaml") write("---");
    if (!watch || output !== "json") print(output, top, () => start + draw(top, options));
    if (!watch) return;
  }
}

function draw({ rows, more, coverage, gaps }: TrafficTop, { by }: Options): string {
  const shown = ORDER.filter((each) => by.includes(each));
  const header = [
    ...shown.map((each) => each.toUpperCase()),
    "CALLS",
    "A SECOND",
    "ERRORS",
    "P50",
    "P99",
    "SENT",
    "RECEIVED",
  ];
  const cells = rows.map((row) => [
    ...shown.map((dimension) => labelOf(row, dimension)),
    `${row.estimated ? "~" : ""}${row.calls}`,
    Number(row.callsPerSecond.toPrecision(3)),
    row.errors && `${row.errors} (${Number(((100 * row.errors) / row.calls).toPrecision(2))}%)`,
    ...[row.p50Ms, row.p99Ms].map((ms) => ms && `${ms}ms`),
    ...[row.requestBytes, row.responseBytes].map(inBytes),
  ]);
  const notes = [
    ...(more > 0 ? [`--limit leaves out ${counted(more, "row")}.`] : []),
    ...(rows.some(({ estimated }) => estimated)
      ? ["~ is shared out among the ways that part after the first hop."]
      : []),
    ...(rows.length === 0 ? [absenceIn(coverage)] : []),
    ...gaps,
  ];
  return (
    (rows.length > 0 ? table(header, cells) : "") + lines(rows.length > 0 && notes.length > 0 ? ["", ...notes] : notes)
  );
}

function labelOf(row: TrafficSummary, dimension: Dimension): string | undefined {
  if (dimension === "caller") return [row.cluster, row.namespace, row.workload].filter(Boolean).join("/");
  return dimension === "path" ? row.path?.join(" -> ") : row[dimension];
}

function inBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))}${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

function absenceIn(coverage: readonly Coverage[]): string {
  const seeing = coverage.filter(({ data }) => data !== "none").map(({ cluster }) => cluster);
  return seeing.length === 0
    ? "There is no data on traffic. To switch access logs on, see docs/tasks/seeing-traffic.md."
    : `No call was seen from ${listed(seeing)}.`;
}
