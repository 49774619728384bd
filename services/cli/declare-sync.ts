import { Option, type Command } from "commander";
import { commaList, durationArgument, port } from "./arguments.ts";
import { add, lazily, logLevel } from "./declare.ts";

export function declareSync(program: Command): void {
  add(program, "sync", "mirror a management cluster's custom resources into the hub", logLevel())
    .option("--hub <url>", "the hub's HTTP address (default: HOPWISE_HUB, or the saved context)")
    .option("--kubeconfig <file>", "the cluster (default: the one that this pod runs in)")
    .option(
      "--namespaces <pairs>",
      "those that count, each with the node where its rights end, such as shop=tenants/shop; platform=organization has the token's whole role",
      commaList,
    )
    .option("--applyset <name>", "the apply set; a namespace with a narrower node gets NAME-NAMESPACE", "crds")
    .addOption(
      new Option("--resync <duration>", "how often changes that were made in the hub are undone")
        .argParser(durationArgument("1s", "24h"))
        .default(30_000, "30s"),
    )
    .addOption(
      new Option("--prune-after <duration>", "deletions that follow each other within this time are judged as one")
        .argParser(durationArgument("1s", "24h"))
        .default(10_000, "10s"),
    )
    .option("--health-port <port>", "serve /healthz and /readyz on every address", port)
    .action(lazily(() => import("./commands/sync.ts"), "runSync"));
}
