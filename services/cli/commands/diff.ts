import type { ChangePlan } from "#inspect";
import { reportError } from "../errors.ts";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, type Format } from "../output.ts";
import { patchLines } from "../patch.ts";
import { applySetIn, withResources, type ApplySetOptions, type InputOptions } from "./change.ts";

type Options = HubOptions & ApplySetOptions & InputOptions & { readonly output: Format };

/** As with kubectl, 1 means a difference, and so every failure is 2. */
export async function runDiff(options: Options): Promise<void> {
  try {
    const { resources } = await withResources(options, async (resources) =>
      (await connectHub(options)).ask<ChangePlan>("/v1/plan", { resources, ...applySetIn(options) }),
    );
    print(options.output, resources, () => lines(resources.flatMap((each) => patchLines("", each))));
    process.exitCode = resources.length > 0 ? 1 : 0;
  } catch (error) {
    reportError(error);
    process.exitCode = 2;
  }
}
