import { counted, Failure } from "#base";
import type { ChangePlan } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, write, type Format } from "../output.ts";
import { patchLines } from "../patch.ts";
import { planAsMarkdown } from "../plan-markdown.ts";
import { sayFindings } from "../terminal.ts";
import { applySetIn, deletionFromArguments, leftAloneLines, withResources, type ApplySetOptions } from "./change.ts";

interface Options extends HubOptions, ApplySetOptions {
  readonly file?: readonly string[];
  readonly namespace?: string;
  readonly selector?: string;
  readonly delete?: boolean;
  readonly rollback?: string;
  readonly revert?: number;
  readonly access?: readonly string[];
  readonly cascade?: boolean;
  readonly ignoreNotFound?: boolean;
  readonly without?: readonly string[];
  readonly withoutLink?: readonly string[];
  readonly summary?: boolean;
  readonly allowLoss?: boolean;
  readonly output: Format | "markdown";
}

const WORST_FIRST = ["loses", "interrupted", "changes", "gains"];

export async function runPlan(kind: string | undefined, names: readonly string[], options: Options): Promise<void> {
  const { file, cascade, rollback: rollbackTo, revert, access, without, withoutLink: withoutLinks } = options;
  if (
    !options.delete &&
    (kind !== undefined ||
      cascade ||
      options.selector !== undefined ||
      ![file, rollbackTo, revert, without, withoutLinks].some((each) => each !== undefined))
  ) {
    throw new Failure("usage", "Say what to plan.", {
      fix: "Give -f PATH for an apply, --delete with what `hopwise delete` takes, --rollback or --revert REVISION, or --without or --without-link.",
    });
  }
  if (access && rollbackTo === undefined && revert === undefined)
    throw new Failure("usage", "--access is for undoing.", { fix: "Add --rollback or --revert, or leave it out." });
  const ask = async (change: object): Promise<ChangePlan> =>
    (await connectHub(options)).ask("/v1/plan", { ...change, ...applySetIn(options), without, withoutLinks });
  const plan = options.delete
    ? await deletionFromArguments(kind, names, options).then(({ objects, ...how }) =>
        ask({ deletions: objects, ...how }),
      )
    : await (file
        ? withResources({ ...options, file }, (resources) => ask({ resources }))
        : ask({ rollbackTo, revert, access }));
  if (plan.needsAllowLoss && !options.allowLoss) process.exitCode = 1;
  if (options.output === "markdown") return write(planAsMarkdown(plan, effectsIn(plan), options.summary));
  print(options.output, plan, () => lines(draw(plan, options)));
  sayFindings(plan.findings);
}

function effectsIn({ routes, access }: ChangePlan): string[] {
  return [...routes, ...access]
    .toSorted((a, b) => WORST_FIRST.indexOf(a.change) - WORST_FIRST.indexOf(b.change))
    .map(({ message }) => message);
}

function draw(plan: ChangePlan, { summary }: Options): string[] {
  const { revision, changes, clusters, needsAllowLoss, losses, leftAlone, notes, restores, forbidden } = plan;
  const patches = clusters.flatMap(({ cluster, objects }) =>
    objects.flatMap((change) => patchLines(`cluster ${cluster}: `, change)),
  );
  const changed = changes.filter(({ change }) => change !== "unchanged");
  const pin = `${restores === undefined ? "" : `revision ${restores} and `}--plan-revision ${revision}`;
  const sections = [
    summary ? [] : patches,
    changed.map(({ object, change }) => `${object} ${change}`),
    leftAloneLines(leftAlone),
    clusters.map(({ cluster, objects }) => `${cluster}: ${counted(objects.length, "object")} would change`),
    effectsIn(plan),
    plan.traffic?.messages ?? [],
    notes,
    [
      ...(clusters.length === 0 ? ["No cluster's objects would change."] : []),
      ...losses.map((loss) => `This cuts off ${loss}.`),
      ...(needsAllowLoss ? ["So it needs --allow-loss."] : []),
      ...(forbidden ? [`You could not write it yourself: ${forbidden}`] : []),
      `Nothing was written. The hub is at revision ${revision}.`,
      ...(changed.length > 0 ? [`To write only what this plan shows, give ${pin}.`] : []),
    ],
  ];
  return sections
    .filter(({ length }) => length > 0)
    .flatMap((section, index) => (index > 0 ? ["", ...section] : section));
}
