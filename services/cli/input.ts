import { Failure, invalidInput } from "#base";
import { DEFAULT_VIP_RANGE, loadSources, parseVipRange, placeOf, resourceKey, type Fleet, type Input } from "#model";
import { asWholeFleet, readDeclared, type Declared } from "#mesh";
import { say } from "./terminal.ts";

/** Throws with every mistake in the files, those between resources too. */
async function read(paths: readonly string[], range: string, namespace?: string): Promise<Declared> {
  const vips = parseVipRange(range);
  const { sources, problems } = await loadSources(paths);
  const { input, fleet } = readDeclared(sources, vips, problems, namespace);
  for (const notice of input.notices) say(`note: ${notice}`);
  if (input.resources.length > 0 || input.notices.length > 0) {
    for (const file of input.emptyFiles) say(`warning: ${file} has no resource.`);
    return { input, fleet };
  }
  throw new Failure(
    "invalid",
    `There is no resource in ${paths.map((path) => (path === "-" ? "standard input" : path)).join(", ")}.`,
    {
      fix: "Check the path. In a folder, only files that end in .yaml, .yml or .json are read.",
    },
  );
}

export async function readFleet(paths: readonly string[], range = DEFAULT_VIP_RANGE): Promise<Fleet> {
  return asWholeFleet(await read(paths, range));
}

/** For a hub, which has its own range of addresses: so none runs out here. It also knows the rest of the hierarchy. */
export async function readInput(
  paths: readonly string[],
  { namespace, prune }: { readonly namespace?: string | undefined; readonly prune?: boolean | undefined },
): Promise<Input> {
  const { input } = await read(paths, "241.0.0.0/8", namespace);
  const strays = input.resources
    .filter((each) => namespace !== undefined && (placeOf(each).namespace ?? namespace) !== namespace)
    .map((each) => ({
      object: resourceKey(each),
      field: "metadata.namespace",
      message: `it is not ${namespace}, which -n names`,
      fix: "Make the two agree, or leave one out.",
    }));
  if (strays.length > 0) throw invalidInput(strays.map((each) => input.locate(each)));
  if (!prune || input.doubts.length === 0) return input;
  throw new Failure(
    "invalid",
    "What was skipped may stand for resources, which --prune would delete. Nothing was changed.",
    {
      problems: input.doubts,
    },
  );
}
