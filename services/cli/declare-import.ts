import { Argument, Option, type Command } from "commander";
import { repeated } from "./arguments.ts";
import { add, istioOptions, lazily } from "./declare.ts";

export function declareImport(program: Command): void {
  add(program, "import", "print the fleet for a multi-primary mesh or for Admiral's clusters", istioOptions())
    .addArgument(new Argument("<set-up>", "what runs today").choices(["multi-primary", "admiral"]))
    .option("-f, --file <path>", "one cluster's objects: a file, a folder, or -; may be repeated", repeated)
    .option("--context <name>", "a cluster, by its context; may be repeated", repeated)
    .option("--kubeconfig <file>", "where the contexts are, or without any, a cluster; may be repeated", repeated)
    .option("--clusters-only", "print only Networks and Clusters")
    .option("--identity-key <key>", "Admiral's workload_identity_key", "identity")
    .option("--env-key <key>", "Admiral's env_key", "admiral.io/env")
    .option("--host-suffix <suffix>", "Admiral's hostname_suffix", "global")
    .addOption(new Option("-o, --output <format>", "the form of the result").choices(["json", "yaml"]))
    .action(lazily(() => import("./commands/import.ts"), "runImport"));
}
