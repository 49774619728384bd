import { isAbsolute, relative, resolve, sep } from "node:path";
import { pathToFileURL } from "node:url";
import { counted, Failure, invalidInput, type Problem } from "#base";
import { matchesPattern, toSarif, type PlacedFinding } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, type Format } from "../output.ts";
import { say } from "../terminal.ts";

interface Options extends HubOptions {
  readonly file?: readonly string[];
  readonly suppress?: readonly string[];
  readonly failOn: PlacedFinding["severity"] | "never";
  readonly output: Format | "sarif";
}

interface Analysis {
  readonly findings: readonly PlacedFinding[];
  readonly suppressed: number;
  /** What could not be read, also as findings. No flag suppresses those. */
  readonly unread?: { readonly problems: readonly Problem[]; readonly findings: readonly PlacedFinding[] };
}

const FAILING = {
  never: [] as string[],
  error: ["error"],
  warning: ["error", "warning"],
  info: ["error", "warning", "info"],
};

export async function runAnalyze({ file, suppress = [], failOn, output, ...options }: Options): Promise<void> {
  const analysis = file ? await ofFiles(file) : await (await connectHub(options)).get<Analysis>("/v1/analyze");
  for (const pattern of suppress.filter((each) => !analysis.findings.some((found) => matchesPattern(each, found))))
    say(`note: --suppress ${pattern} matches no finding.`);
  const findings = analysis.findings.filter((each) => !suppress.some((pattern) => matchesPattern(pattern, each)));
  const suppressed = analysis.suppressed + analysis.findings.length - findings.length;
  const { unread } = analysis;
  const all = [...(unread?.findings ?? []), ...findings];
  const last = unread && findings.length === 0 ? [] : [summary(findings, suppressed)];
  if (output === "sarif") printSarif(all);
  else print(output, all, () => lines([...findings.flatMap(describe), ...last]));
  if (unread) throw invalidInput(unread.problems);
  if (findings.some(({ severity }) => FAILING[failOn].includes(severity))) process.exitCode = 1;
}

async function ofFiles(paths: readonly string[]): Promise<Analysis> {
  const { loadSources } = await import("#model");
  const { analyzeFiles, asFinding } = await import("#inspect");
  const loaded = await loadSources(paths);
  const analysis = analyzeFiles(loaded.sources);
  const problems = [...loaded.problems, ...analysis.problems];
  for (const notice of analysis.notices) say(`note: ${notice}`);
  if (problems.length > 0) {
    if (analysis.findings.length > 0) say("note: Some findings may follow from what could not be read.");
    return { ...analysis, unread: { problems, findings: problems.map((each) => asFinding("invalid-input", each)) } };
  }
  if (analysis.objects > 0 || analysis.notices.length > 0) return analysis;
  throw new Failure("invalid", "The input has no object to analyze.", {
    fix: "Check the path. In a folder, only files that end in .yaml, .yml or .json are read.",
  });
}

function printSarif(findings: readonly PlacedFinding[]): void {
  print("json", toSarif(findings, uriOf), () => "");
}

/** Relative to the working folder where it can be, since code scanning looks for the file in the repository. */
function uriOf(file: string): string | undefined {
  if (file === "<stdin>") return undefined;
  const path = relative(process.cwd(), file);
  const steps = path.split(sep);
  return isAbsolute(path) || steps[0] === ".."
    ? pathToFileURL(resolve(file)).href
    : steps.map(encodeURIComponent).join("/");
}

function describe({ code, severity, object, message, fix, file, line }: PlacedFinding): string[] {
  return [`${file ? `${file}:${line}: ` : ""}${severity} [${code}]: ${object}: ${message}`, `  fix: ${fix}`];
}

function summary(findings: readonly PlacedFinding[], suppressed: number): string {
  const parts = Object.entries({ error: "error", warning: "warning", info: "note" }).flatMap(([severity, noun]) => {
    const { length } = findings.filter((each) => each.severity === severity);
    return length > 0 ? [counted(length, noun)] : [];
  });
  return `${parts.join(", ") || "No findings"}${suppressed > 0 ? `; ${suppressed} suppressed` : ""}.`;
}
