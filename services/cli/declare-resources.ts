import { InvalidArgumentError, Option, type Command } from "commander";
import { durationArgument } from "./arguments.ts";
import { commitOptions, dryRunOptions } from "./declare-fleet.ts";
import { add, at, files, hub, lazily, namespace, output, selector } from "./declare.ts";

const parents = (): Option[] => [
  ...namespace(),
  new Option("-A, --all-namespaces", "those of every namespace, as without -n"),
  new Option("--tenant <name>", "only those of this tenant"),
  new Option("--workspace <name>", "only those of this workspace"),
  new Option("--group <name>", "only those of this group"),
];

const selecting = (): Option[] => [...files(false), ...selector(), ...parents()];
const all = (): Option[] => [new Option("--all", "all of that kind")];

function printing(): Option[] {
  const option = new Option("-o, --output <format>", "the form of the result");
  option.choices(["json", "yaml", "text", "wide", "name", "jsonpath="]).argParser((text) => {
    if (/^(json|yaml|text|wide|name|jsonpath=.+)$/s.test(text)) return text;
    throw new InvalidArgumentError("Give json, yaml, text, wide, name or jsonpath=TEMPLATE.");
  });
  return [option, new Option("--no-headers", "leave out a table's first line")];
}

/** The commands that kubectl has too. */
export function declareResources(program: Command): void {
  add(
    program,
    "get [kind] [name...]",
    "read resources of any kind, hosts, or `config CLUSTER`",
    selecting(),
    at(),
    printing(),
    hub(),
  )
    .option("--show-labels", "add a column of labels")
    .option("--ignore-not-found", "pass over what does not exist")
    .addOption(new Option("-w, --watch", "go on with their changes").conflicts("at"))
    .option("--applied", "for config: what the cluster's edge has confirmed")
    .action(lazily(() => import("./commands/get.ts"), "runGet"));
  add(
    program,
    "describe [kind] [names...]",
    "show a resource's state, routes, findings and last changes",
    selecting(),
    hub(),
  ).action(lazily(() => import("./commands/describe.ts"), "runDescribe"));
  add(
    program,
    "edit [kind] [names...]",
    "change resources in an editor, as one commit",
    selecting(),
    commitOptions(),
  ).action(lazily(() => import("./commands/edit.ts"), "runEdit"));
  add(
    program,
    "label [kind] [names-and-labels...]",
    "set labels with KEY=VALUE, or remove them with KEY-",
    selecting(),
    all(),
    dryRunOptions(),
    commitOptions(),
  )
    .option("--overwrite", "replace a value that is there")
    .action(lazily(() => import("./commands/label.ts"), "runLabel"));
  add(program, "wait [kind] [names...]", "wait until resources meet a condition", selecting(), all(), hub())
    .requiredOption(
      "--for <condition>",
      "create, delete, condition=Ready, condition=Connected, or jsonpath={PATH}=VALUE",
    )
    .addOption(
      new Option("--timeout <duration>", "when to give up, and exit with 1")
        .argParser(durationArgument())
        .default(30_000, "30s"),
    )
    .action(lazily(() => import("./commands/wait.ts"), "runWait"));

  const discovery = () => import("./commands/discovery.ts");
  add(program, "api-resources", "list the hub's kinds, and what they may be called", printing(), hub())
    .option("--namespaced", "only those that stand in a namespace")
    .action(lazily(discovery, "runApiResources"));
  const auth = program.command("auth").description("ask about your rights");
  add(
    auth,
    "can-i [verb] [resource...]",
    "say whether your roles allow something, and exit with 1 if not",
    parents(),
    hub(),
  )
    .option("--list", "list what you may do there with each kind")
    .option("-q, --quiet", "print nothing")
    .action(lazily(discovery, "runCanI"));
  add(program, "version", "print this program's version, and the hub's", output(), hub())
    .option("--client", "ask no hub")
    .action(lazily(discovery, "runVersion"));
}
