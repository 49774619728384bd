import { counted } from "#base";
import type { ChangePlan } from "#inspect";
import { patchLines } from "./patch.ts";
import { plain } from "./terminal.ts";

/** GitHub takes 65,536 characters in a comment. */
const MOST_CHARACTERS = { resources: 20_000, objects: 20_000, list: 5000 };

/** A plan as a comment on a pull request. Whatever users wrote stands in a code block, where it cannot be markup or a mention. */
export function planAsMarkdown(plan: ChangePlan, effects: readonly string[], isSummary = false): string {
  const { revision, resources, clusters, needsAllowLoss, losses, notes, findings } = plan;
  const objects = clusters.flatMap(({ cluster, objects }) =>
    objects.flatMap((change) => patchLines(`cluster ${cluster}: `, change)),
  );
  const listed = (title: string, items: readonly string[]): string[] =>
    items.length > 0 ? [`**${title}**`, fenced("text", items, MOST_CHARACTERS.list)] : [];
  const folded = (title: string, patches: readonly string[], most: number): string[] =>
    patches.length > 0 ? [`<details><summary>${title}</summary>`, fenced("diff", patches, most), "</details>"] : [];
  const title = `${counted(resources.length, "resource")} and ${counted(clusters.length, "cluster")} would change`;
  return [
    `### Hopwise: ${resources.length + clusters.length > 0 ? title : "nothing would change"}`,
    ...(needsAllowLoss ? ["**This needs `--allow-loss`.**"] : []),
    ...listed("It cuts off", losses),
    ...listed("Callers", effects),
    ...listed("Live traffic", plan.traffic?.messages ?? []),
    ...listed("Notes and findings", [...notes, ...findings.map(({ object, message }) => `${object}: ${message}`)]),
    ...folded(
      "Resources",
      resources.flatMap((change) => patchLines("", change)),
      MOST_CHARACTERS.resources,
    ),
    ...folded("Istio objects", isSummary ? [] : objects, MOST_CHARACTERS.objects),
    `To write only what this shows, give \`--plan-revision ${revision}\`.`,
  ].join("\n\n");
}

function fenced(language: string, rows: readonly string[], most: number): string {
  let room = most;
  const shown = rows.map(plain).filter(({ length }) => (room -= length + 1) >= 0);
  const text = [...shown, ...(shown.length < rows.length ? [`and ${rows.length - shown.length} more lines`] : [])].join(
    "\n",
  );
  const fence = "`".repeat((text.match(/`+/g) ?? []).reduce((longest, { length }) => Math.max(longest, length + 1), 3));
  return `${fence}${language}\n${text}\n${fence}`;
}
