import { InvalidArgumentError, Option, type Command } from "commander";
import { repeated } from "./arguments.ts";
import { add, files, hub, lazily, output } from "./declare.ts";

function suppression(value: string, earlier: string[] | undefined): string[] {
  if (/^[a-z0-9]+(-[a-z0-9]+)*(=[^=]+)?$/.test(value)) return [...(earlier ?? []), value];
  throw new InvalidArgumentError("Give CODE or CODE=OBJECT, such as sole-transit=Cluster/dmz.");
}

export function declareAnalysis(program: Command): void {
  add(program, "analyze", "find mistakes in resources, in Istio's own YAML, or in the hub's fleet", files(false), hub())
    .addOption(new Option("-o, --output <format>", "the form of the result").choices(["json", "yaml", "sarif", "text"]))
    .addOption(
      new Option("--fail-on <severity>", "exit with 1 for a finding this grave, or graver")
        .choices(["error", "warning", "info", "never"])
        .default("error"),
    )
    .option("--suppress <code[=object]>", "leave these findings out; may be repeated", suppression)
    .action(lazily(() => import("./commands/analyze.ts"), "runAnalyze"));
  add(program, "explain-log [files...]", "say why the calls in an Envoy access log failed", output())
    .option("-f, --file <path>", "a log, or - for standard input, which is the default; may be repeated", repeated)
    .action(lazily(() => import("./commands/explain-log.ts"), "runExplainLog"));
}
