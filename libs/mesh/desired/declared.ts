import { invalidInput, type Problem } from "#base";
import { readResources, type Fleet, type Input, type InputFile, type VipRange } from "#model";
import { conflictsIn } from "./conflicts.ts";
import { offlineFleet } from "./offline.ts";

export interface Declared {
  readonly input: Input;
  readonly fleet: Fleet;
}

/** Throws with every mistake in the files, after those that were met in fetching them. */
export function readDeclared(
  sources: readonly InputFile[],
  range: VipRange,
  earlier: readonly Problem[] = [],
  namespace?: string,
): Declared {
  const input = readResources(sources, { namespace });
  const { fleet, problems: clashes } = offlineFleet(input.resources, range);
  const problems = [...earlier, ...input.problems, ...clashes.map((each) => input.locate(each))];
  if (problems.length > 0) throw invalidInput(problems);
  return { input, fleet };
}

/** For files that are all there is. Those that go to a hub may rely on the rest of its hierarchy. */
export function asWholeFleet({ input, fleet }: Declared): Fleet {
  const conflicts = conflictsIn(fleet);
  if (conflicts.length > 0) throw invalidInput(conflicts.map((each) => input.locate(each)));
  return fleet;
}
