import { Failure, listed, toYaml } from "#base";
import type { BlameEntry, Diff, LogEntry, RevisionStory } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, table, write, type Format } from "../output.ts";
import { patchLines } from "../patch.ts";
import { writeOutput } from "../standard-output.ts";
import { say } from "../terminal.ts";

const MOST_EVENTS = 10;

interface Options extends HubOptions {
  readonly cluster?: string;
  readonly output: Format;
}

function headline({ revision, time, author, message, gitRevision }: Omit<LogEntry, "hash" | "events">): string {
  return [`revision ${revision}`, time, author, gitRevision && `git ${gitRevision}`, message]
    .filter(Boolean)
    .join("  ");
}

function entryLines(entry: LogEntry, most = Infinity): string[] {
  const events = entry.events
    .slice(0, most)
    .map(({ action, object, detail }) => `  ${action} ${object}${detail ? ` (${detail})` : ""}`);
  return [
    headline(entry),
    ...events,
    ...(entry.events.length > most ? [`  and ${entry.events.length - most} more`] : []),
  ];
}

/** Prints as it reads. JSON is one array, or with --follow one value a line. */
export async function log(options: Options & { readonly follow?: boolean }): Promise<void> {
  const { output, hub, context, ...query } = options;
  const isArray = output === "json" && !query.follow;
  let count = 0;
  for await (const entry of (await connectHub({ hub, context })).items<LogEntry>("/v1/audit/log", query)) {
    if (isArray) writeOutput(`${count === 0 ? "[" : ","}\n  ${JSON.stringify(entry)}`);
    else
      write(
        output === "json"
          ? JSON.stringify(entry)
          : output === "yaml"
            ? toYaml([entry])
            : lines(entryLines(entry, MOST_EVENTS)),
      );
    count++;
  }
  if (count === 0) print(output, [], () => "");
  else if (isArray) write("\n]");
}

export async function show(revision: number, { output, ...options }: Options): Promise<void> {
  const story = await (await connectHub(options)).get<RevisionStory>(`/v1/audit/revisions/${revision}`);
  print(output, story, () => {
    const rows = story.deliveries.map(({ cluster, plan, released, confirmed }) => [
      cluster,
      plan,
      released,
      confirmed ?? "not yet",
    ]);
    const clusters =
      rows.length > 0
        ? table(["CLUSTER", "PLAN", "RELEASED", "CONFIRMED"], rows)
        : story.fullyReleased
          ? "It changed no cluster's routes.\n"
          : "";
    return `${lines(entryLines(story))}\n${clusters}${story.fullyReleased ? "" : "More of it has yet to be released."}`;
  });
}

export async function diff(
  from: string,
  to: string | undefined,
  { cluster, output, ...options }: Options,
): Promise<void> {
  const found = await (await connectHub(options)).get<Diff>("/v1/audit/diff", { from, to, cluster });
  print(output, found, () => {
    const patches = [
      ...found.resources.flatMap((change) => patchLines("", change)),
      ...found.clusters.flatMap((each) =>
        each.objects.flatMap((change) => patchLines(`cluster ${each.cluster}: `, change)),
      ),
    ];
    if (patches.length === 0) say(`Revisions ${found.from} and ${found.to} do not differ.`);
    return lines(patches);
  });
}

export async function blame(
  first: string,
  second: string | undefined,
  { cluster, output, ...options }: Options,
): Promise<void> {
  const [kind, ...rest] = second === undefined ? first.split("/") : [first, second];
  if (rest.length === 0)
    throw new Failure("usage", "Say which one.", { fix: "Give a kind and a name, such as: service shop/reviews" });
  const { items } = await (
    await connectHub(options)
  ).get<{ items: BlameEntry[] }>("/v1/audit/blame", { kind, name: rest.join("/"), cluster });
  const describe = ({ object, change, fields, causes, ...commit }: BlameEntry): string[] => [
    headline(commit),
    `  ${change} ${object}${fields.length > 0 ? `: ${listed(fields)}` : ""}`,
    ...(causes.includes(object) ? [] : [`  by a change to ${listed(causes)}`]),
  ];
  print(output, items, () => lines(items.flatMap(describe)));
}
