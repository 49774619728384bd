import { groupBy } from "#base";
import type { Labels } from "#model";
import type { ResourceWithStatus } from "#inspect";
import { columnsOf, wideColumnsOf, type Row } from "../columns.ts";
import { lines, print, table, write } from "../output.ts";
import { writeOutput } from "../standard-output.ts";
import { plain, say } from "../terminal.ts";
import { parseTemplate } from "./jsonpath.ts";
import { kindIn } from "./selection.ts";

export interface PrintingOptions {
  readonly output?: string;
  readonly headers: boolean;
  readonly showLabels?: boolean;
}

/** What `get` has found, in each form that may be asked for. */
export interface Printable {
  readonly data: unknown;
  readonly names: readonly string[];
  readonly text: () => string;
}

export function isTable({ output = "text" }: PrintingOptions): boolean {
  return output === "text" || output === "wide";
}

/** It refuses a bad template before anything is asked. */
export function printerFor(options: PrintingOptions): (found: Printable) => void {
  const { output } = options;
  if (output === "json" || output === "yaml") return ({ data }) => print(output, data, () => "");
  if (output === "name") return ({ names }) => write(lines(names));
  if (isTable(options)) return ({ text }) => void (text() ? write(text()) : say("There are none."));
  const template = parseTemplate(output?.slice("jsonpath=".length) ?? "");
  // As with kubectl, no line break is added, and a script gets the values whole.
  return ({ data }) => void writeOutput(template(data, process.stdout.isTTY ? plain : undefined));
}

export function labelsText(labels: Labels = {}): string {
  return Object.entries(labels)
    .map(([key, value]) => `${key}=${value}`)
    .join();
}

/** A row lacks the parents that its resource does not have, so the longest one gives the columns. */
export function tableOf(rows: readonly Row[], { headers }: PrintingOptions): string {
  const header = rows
    .map((row) => Object.keys(row))
    .reduce((most, each) => (each.length > most.length ? each : most), []);
  const text = table(
    header,
    rows.map((row) => header.map((column) => row[column])),
  );
  return rows.length === 0 ? "" : headers ? text : text.slice(text.indexOf("\n") + 1);
}

/** Among several kinds, each is named by its key, which other commands take. */
export function rowOf(resource: ResourceWithStatus, options: PrintingOptions, isAmongKinds: boolean): Row {
  const { NAME, TENANT, WORKSPACE, GROUP, NAMESPACE, ...rest } = columnsOf(resource);
  return {
    ...(isAmongKinds ? { NAME: resource.status.key, ...rest } : columnsOf(resource)),
    ...(options.output === "wide" && wideColumnsOf(resource)),
    ...(options.showLabels && { LABELS: labelsText(resource.metadata.labels) }),
  };
}

export function byKind(items: readonly ResourceWithStatus[]): ResourceWithStatus[][] {
  return [...groupBy(items, ({ status }) => kindIn(status.key)).values()];
}
