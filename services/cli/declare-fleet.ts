import { Option, type Command } from "commander";
import { commaList, count, durationArgument, moment } from "./arguments.ts";
import { add, at, files, hub, lazily, namespace, outage, output, selector, vipRange } from "./declare.ts";

const revision = count(Number.MAX_SAFE_INTEGER);

const access = (): Option[] => [
  new Option(
    "--access <kind/name>",
    "take this resource about access back too, such as User/ann; may be repeated",
  ).argParser(commaList),
];

const applySet = (): Option[] => [
  new Option("--applyset <name>", "the files are all that this apply set has"),
  new Option("--prune", "delete the apply set's other resources"),
];

export const dryRunOptions = (): Option[] => [
  new Option("--dry-run [where]", "write nothing: the hub decides it, or with =client only the input is checked")
    .choices(["server", "client", "none"])
    .preset("server"),
];

export const commitOptions = (): Option[] => [
  new Option("-m, --message <text>", "why, for the audit log"),
  new Option("--allow-loss", "go ahead though it cuts callers off"),
  new Option("--plan-revision <revision>", "refuse it unless the plan made at this revision still holds").argParser(
    revision,
  ),
  new Option("--wait", "wait until every cluster that it changes has confirmed it"),
  new Option("--timeout <duration>", "how long --wait waits").argParser(durationArgument()).default(120_000, "2m"),
  new Option("--idempotency-key <key>", "a retry with the same key makes no second commit"),
  ...output(),
  ...hub(),
];

export function declareFleet(program: Command): void {
  const change = () => import("./commands/change.ts");
  add(program, "render", "make each cluster's Istio objects, with no hub", files(true), vipRange(), output())
    .option("--cluster <name>", "only this cluster")
    .addOption(new Option("--out <dir>", "write DIR/<cluster>.yaml").conflicts("output"))
    .action(lazily(() => import("./commands/render.ts"), "runRender"));
  add(
    program,
    "explain <host>",
    "show a caller's paths hop by hop, or why it has none",
    files(false),
    outage(),
    at(),
    output(),
    hub(),
  )
    .requiredOption("--from <cluster>", "the caller's cluster")
    .option("--port <number>", "the service's port (default: the first for HTTP)", count(65_535))
    .option("--tenant <id>", "for a request with this id in its tenant header")
    .option("--as <namespace/account>", "say whether access policy admits this caller, and by which rule")
    .action(lazily(() => import("./commands/explain.ts"), "runExplain"));
  add(
    program,
    "plan [kind] [names...]",
    "show what a change or an outage would do",
    files(false),
    namespace(),
    selector(),
    applySet(),
    outage(),
    access(),
    output("markdown"),
    hub(),
  )
    .option("--delete", "plan to delete the resources, given by file or by kind and names")
    .option("--cascade", "with --delete: and what stands below them")
    .option("--ignore-not-found", "with --delete: pass over what does not exist")
    .addOption(
      new Option("--rollback <revision|time>", "plan to restore the resources of that moment")
        .argParser(moment)
        .conflicts(["file", "delete"]),
    )
    .addOption(
      new Option("--revert <revision>", "plan to undo that commit")
        .argParser(revision)
        .conflicts(["file", "delete", "rollback"]),
    )
    .option("--allow-loss", "exit with 0 though it cuts callers off")
    .option("--summary", "leave out the differences of the Istio objects")
    .action(lazily(() => import("./commands/plan.ts"), "runPlan"));
  add(
    program,
    "apply",
    "create or update resources, as one commit",
    files(true),
    namespace(),
    applySet(),
    dryRunOptions(),
    commitOptions(),
  )
    .option("--git-revision <revision>", "of the files, for the audit log")
    .action(lazily(change, "apply"));
  add(
    program,
    "diff",
    "show how the hub differs from files: exits with 1 if it does, and with 2 on an error",
    files(true),
    namespace(),
    applySet(),
    output(),
    hub(),
  ).action(lazily(() => import("./commands/diff.ts"), "runDiff"));
  add(
    program,
    "delete [kind] [names...]",
    "delete resources, by file or by name, as one commit",
    files(false),
    namespace(),
    selector(),
    dryRunOptions(),
    commitOptions(),
  )
    .option("--cascade", "delete what stands below them too")
    .option("--ignore-not-found", "pass over what does not exist")
    .action(lazily(change, "removeResources"));
  add(program, "status [cluster]", "show how far each cluster is, and who holds a change up", output(), hub())
    .option("-w, --watch", "show it again whenever it changes")
    .action(lazily(() => import("./commands/status.ts"), "runStatus"));
  add(program, "check <host>", "probe a caller's paths on the wire, and name the first hop that fails", output(), hub())
    .requiredOption("--from <cluster>", "the caller's cluster")
    .option("--port <number>", "the service's port (default: the first that every provider has)", count(65_535))
    .action(lazily(() => import("./commands/check.ts"), "runCheck"));
  add(program, "confirm <cluster>", "let an edge go ahead with a mass deletion that it holds back", hub())
    .option("--id <id>", "only if it is this deletion")
    .action(lazily(() => import("./commands/status.ts"), "confirm"));
  add(program, "accept-restore", "have edges follow this hub, though they are ahead of it", output(), hub())
    .option("--without <clusters>", "give out addresses without hearing which ones these edges hold", commaList)
    .option("-m, --message <text>", "why, for the audit log")
    .action(lazily(() => import("./commands/accept-restore.ts"), "runAcceptRestore"));
}

export function declareCordons(program: Command): void {
  const commands = () => import("./commands/cordon.ts");
  const only = (): Option[] => [new Option("--only <role>", "in this role alone").choices(["provider", "transit"])];
  const waiting = (): Option[] => [
    new Option("-m, --message <text>", "why, for the audit log"),
    new Option("--timeout <duration>", "how long to wait for the clusters")
      .argParser(durationArgument())
      .default(120_000, "2m"),
    ...hub(),
  ];
  add(
    program,
    "cordon <cluster>",
    "send calls to or through a cluster only as a last resort",
    only(),
    waiting(),
  ).action(lazily(commands, "cordon"));
  add(
    program,
    "drain <cluster>",
    "move all calls off a cluster, and end once it may be switched off",
    only(),
    waiting(),
  )
    .addOption(
      new Option("--grace <duration>", "how long open connections are kept")
        .argParser(durationArgument())
        .default(300_000, "5m"),
    )
    .option("--allow-loss", "go ahead though it cuts callers off")
    .option("--dry-run", "only show who would lose their last path")
    .action(lazily(commands, "drain"));
  add(program, "uncordon <cluster>", "let a cordoned or drained cluster take calls again", waiting()).action(
    lazily(commands, "uncordon"),
  );
}

export function declareUndoing(program: Command): void {
  add(program, "rollback", "restore the resources of an earlier revision, as a new commit", access(), commitOptions())
    .argument("<revision>", "a revision or a time", moment)
    .action(lazily(() => import("./commands/change.ts"), "rollback"));
  add(program, "revert", "undo what one commit did to resources, as a new commit", access(), commitOptions())
    .argument("<revision>", "its number", revision)
    .action(lazily(() => import("./commands/change.ts"), "revert"));
}
