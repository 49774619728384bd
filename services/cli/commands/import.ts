import { delimiter, parse, resolve } from "node:path";
import { counted, Failure, invalidInput, toYaml, type Problem } from "#base";
import { loadSources } from "#model";
import { importFleet, readDump, type ClusterDump, type FleetImportOptions, type Origin } from "#inspect";
import { asOperator, type KubeconfigChoice } from "../../edge/kubernetes/as-operator.ts";
import { dumpCluster } from "../../edge/kubernetes/checkup/dump.ts";
import { asList, print, write, type Format } from "../output.ts";
import { say, sayFindings } from "../terminal.ts";

interface Options extends FleetImportOptions {
  readonly file?: readonly string[];
  readonly kubeconfig?: readonly string[];
  readonly context?: readonly string[];
  readonly istioNamespace: string;
  readonly output: Format;
}

export async function runImport(origin: Origin, options: Options): Promise<void> {
  const { file = [], kubeconfig = [], context = [], istioNamespace, output } = options;
  if (file.length + kubeconfig.length + context.length === 0)
    throw new Failure("usage", "No cluster was given.", { fix: "Give each with -f, --context or --kubeconfig." });
  const dumps = await readFiles(file);
  const choices: KubeconfigChoice[] =
    context.length > 0
      ? context.map((each) => ({ context: each, kubeconfig: kubeconfig.join(delimiter) || undefined }))
      : kubeconfig.map((each) => ({ kubeconfig: each }));
  for (const choice of choices) {
    const objects = await asOperator(choice, (client) => dumpCluster(client, origin, istioNamespace));
    const source = choice.context ?? choice.kubeconfig ?? "";
    // A cloud's context may be a long path, which ends in the cluster's name.
    dumps.push({ source, name: choice.context?.split("/").at(-1) ?? parse(source).name, objects });
  }

  const { resources, findings } = importFleet(origin, dumps, options);
  if (output === "json") print(output, { ...(asList(resources) as object), findings }, () => "");
  else write(resources.map(toYaml).join("---\n"));
  sayFindings(findings);
  const warnings = findings.filter(({ severity }) => severity === "warning").length;
  say(
    `Printed ${counted(resources.length, "resource")}, with ${counted(warnings, "warning")}. No cluster was changed.`,
  );
}

async function readFiles(paths: readonly string[]): Promise<ClusterDump[]> {
  const [dumps, problems]: [ClusterDump[], Problem[][]] = [[], []];
  for (const path of paths) {
    const loaded = await loadSources([path]);
    const { objects, problems: mistakes } = readDump(loaded.sources);
    problems.push(loaded.problems, mistakes);
    const [source, name] = path === "-" ? ["standard input", "stdin"] : [path, parse(resolve(path)).name];
    dumps.push({ source, name, objects });
  }
  if (problems.flat().length > 0) throw invalidInput(problems.flat());
  return dumps;
}
