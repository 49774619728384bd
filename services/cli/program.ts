import { Argument, type Command } from "commander";
import { VERSION } from "#base";
import type { Shell } from "./commands/completion.ts";
import { declareAccess } from "./declare-access.ts";
import { declareAnalysis } from "./declare-analysis.ts";
import { takeHubBeforeVerb } from "./declare-contexts.ts";
import { declareCordons, declareFleet, declareUndoing } from "./declare-fleet.ts";
import { declareHistory } from "./declare-history.ts";
import { declareImport } from "./declare-import.ts";
import { declareMachines } from "./declare-machines.ts";
import { declareResources } from "./declare-resources.ts";
import { declareRollout } from "./declare-rollout.ts";
import { declareSync } from "./declare-sync.ts";
import { declareTraffic } from "./declare-traffic.ts";
import { declareUpgrade } from "./declare-upgrade.ts";
import { add, lazily } from "./declare.ts";
import { KubectlCommand } from "./flag-spellings.ts";
import { addLongHelp } from "./long-help.ts";
import { declareProcesses } from "./processes.ts";

export function buildProgram(): Command {
  const program = new KubectlCommand("hopwise")
    .description("Route calls between Kubernetes clusters whose networks only partly reach each other.")
    .version(VERSION)
    .showHelpAfterError("(add --help for usage)")
    .exitOverride();
  takeHubBeforeVerb(program);
  declareFleet(program.commandsGroup("The fleet:"));
  declareCordons(program);
  declareRollout(program);
  declareImport(program);
  declareResources(program.commandsGroup("Resources, as with kubectl:"));
  declareAnalysis(program.commandsGroup("Finding mistakes:"));
  declareTraffic(program);
  declareHistory(program.commandsGroup("History:"));
  declareUndoing(program);
  declareAccess(program.commandsGroup("Access:"));
  declareProcesses(program.commandsGroup("Hub and edges:"));
  declareSync(program);
  declareUpgrade(program);
  declareMachines(program.commandsGroup("Machines outside Kubernetes:"));
  declareTools(program.commandsGroup("Shells and editors:"));
  addLongHelp(program);
  return program;
}

function declareTools(program: Command): void {
  add(program, "completion", "print a script that completes commands in a shell")
    .addArgument(new Argument("<shell>", "the shell").choices(["bash", "zsh", "fish"]))
    .action(async (shell: Shell) => (await import("./commands/completion.ts")).runCompletion(program, shell));
  add(program, "schema [kind]", "print the JSON Schema of Hopwise's files, or of one kind, for an editor").action(
    lazily(() => import("./commands/schema.ts"), "runSchema"),
  );
}
