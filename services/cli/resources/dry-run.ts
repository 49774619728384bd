import { Failure } from "#base";
import type { ChangePlan } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, type Format } from "../output.ts";
import { sayFindings } from "../terminal.ts";

export interface DryRunOptions extends HubOptions {
  readonly dryRun?: "server" | "client" | "none";
  readonly allowLoss?: boolean;
  readonly planRevision?: number;
  readonly output: Format;
}

/** The body of an apply or a delete. */
export interface WriteBody {
  readonly resources?: readonly object[];
  readonly objects?: readonly string[];
  readonly gitRevision?: string | undefined;
  readonly [term: string]: unknown;
}

/** It fails where the write would, so unlike a plan it takes the right to write. */
export async function dryRun({ objects, gitRevision, ...body }: WriteBody, options: DryRunOptions): Promise<void> {
  if (options.planRevision !== undefined)
    throw new Failure("usage", "A dry run cannot be pinned to a plan.", { fix: "Leave out --plan-revision." });
  if (options.dryRun === "client") {
    const { resourceKey } = await import("#model");
    const keys = objects ?? (body.resources as Parameters<typeof resourceKey>[0][]).map(resourceKey);
    const changes = keys.map((object) => ({ object, change: objects ? "named" : "read" }));
    return print(options.output, { status: "dry-run", changes }, () =>
      lines(changes.map(({ object, change }) => `${object} ${change} (dry run)`)),
    );
  }
  const plan = await (
    await connectHub(options)
  ).ask<ChangePlan>("/v1/plan", { ...body, deletions: objects, brief: true });
  const { revision, changes, notes, findings, forbidden, losses } = plan;
  if (forbidden)
    throw new Failure("forbidden", forbidden, { fix: "To see the change all the same, use `hopwise plan`." });
  if (plan.needsAllowLoss && !options.allowLoss)
    throw new Failure(
      "conflict",
      losses.length > 0 ? `This change would cut off ${losses.join("; ")}.` : notes.join(" "),
      {
        fix: "If that is meant, add --allow-loss. `hopwise plan` shows all that a change does.",
      },
    );
  print(options.output, { status: "dry-run", revision, changes, notes, findings }, () =>
    lines([...changes.map(({ object, change }) => `${object} ${change} (server dry run)`), ...notes]),
  );
  sayFindings(findings);
}
