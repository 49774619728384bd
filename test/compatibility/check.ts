// Holds the code against the record: check.ts [--record] [--changelog FILE] [FOLDER].
// With --record it writes down additions, and the breaks that have an upgrade step.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { breaksOf, fromText, namedInSteps, toText } from "./record.ts";
import { currentSurfaces } from "./surfaces.ts";

const { values, positionals } = parseArgs({
  options: { record: { type: "boolean" }, changelog: { type: "string", default: "CHANGELOG.md" } },
  allowPositionals: true,
});
const [folder = "test/compatibility/surface"] = positionals;
const named = namedInSteps(readFileSync(values.changelog, "utf8"));

function fail(...lines: string[]) {
  console.error(lines.join("\n"));
  process.exitCode = 1;
}

for (const [name, surface] of Object.entries(await currentSurfaces())) {
  const path = join(folder, `${name}.txt`);
  const recorded = existsSync(path) ? readFileSync(path, "utf8") : undefined;
  const breaks = breaksOf(fromText(recorded ?? ""), surface, named).map((line) => `  ${line}`);
  if (recorded === undefined) fail(`${path} is missing. Restore it from Git.`);
  else if (breaks.length > 0)
    fail(
      `This breaks what ${path} promises:`,
      ...breaks,
      `If users gain from it, name each item in backticks under "Upgrade steps" in ${values.changelog}, with what to do. If not, undo it.`,
    );
  else if (values.record) writeFileSync(path, toText(surface));
  else if (recorded !== toText(surface)) fail(`${path} is out of date. Run "npm run generate", and commit the result.`);
}
