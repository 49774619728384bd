import { z } from "zod";
import { Failure, type Problem } from "#base";
import { readResources, resourceKey, type Finding } from "#model";
import { operation, type HubContext, type Operation } from "#hub";
import { tryOut } from "#inspect";

const MOST_PROBLEMS = 1000;

interface ValidationResult {
  readonly resources: readonly object[];
  /** The key of each. */
  readonly objects: readonly string[];
  readonly problems: readonly Problem[];
  readonly findings: readonly { readonly line: number | undefined; readonly finding: Finding }[];
  readonly notices: readonly string[];
}

export function validateOperation(context: HubContext): Operation {
  return operation(
    {
      route: "POST /v1/validate",
      rpc: "ValidateText",
      summary: "Reads YAML as an apply would, and gives its resources, or its mistakes by line.",
      needs: "own-checks",
    },
    z.strictObject({ text: z.string().default("") }),
    ({ text }, call): ValidationResult => {
      const input = readResources([{ name: "line", bytes: Buffer.from(text) }]);
      const { resources: puts, etags, notices } = input;
      const refuse = (problems: readonly Problem[]): ValidationResult => ({
        resources: [],
        objects: [],
        problems: problems.slice(0, MOST_PROBLEMS).map((each) => ({ ...each, file: undefined, rival: undefined })),
        findings: [],
        notices,
      });
      if (input.problems.length > 0) return refuse(input.problems);
      try {
        const findings = tryOut(context, call.access(), { puts, etags }, (trial) => trial.findings);
        return {
          resources: puts.map((each) => ({
            ...each,
            metadata: { ...each.metadata, etag: etags.get(resourceKey(each)) },
          })),
          objects: puts.map(resourceKey),
          problems: [],
          findings: findings.map((finding) => ({ line: input.locate(finding).line, finding })),
          notices,
        };
      } catch (error) {
        if (!(error instanceof Failure) || error.problems.length === 0) throw error;
        return refuse(error.problems.map((each) => input.locate(each)));
      }
    },
  );
}
