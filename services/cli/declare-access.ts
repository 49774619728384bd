import { Option, type Command } from "commander";
import { DEFAULT_DATA, durationArgument } from "./arguments.ts";
import { declareContexts } from "./declare-contexts.ts";
import { add, hub, lazily, output } from "./declare.ts";

export const handOverOption = (): Option[] => [new Option("--hand-over", "let it outlive the token that makes it")];

export function declareAccess(program: Command): void {
  const tokens = () => import("./commands/token.ts");
  const token = program.command("token").description("make and revoke tokens for people, programs and edges");
  add(
    token,
    "create [name]",
    "print a new token: an operator's with that name, or else your own",
    handOverOption(),
    output(),
    hub(),
  )
    .option("--operator", "needed for an operator's token with every right")
    .option("--user <name>", "for this User, with their roles")
    .option("--service-account <name>", "for this ServiceAccount, with its roles")
    .option("--scope <path>", "no rights outside this node, such as tenants/shop")
    .option("--role <name>", "no more rights than this role has, such as reader")
    .option("--ttl <duration>", "how long it lasts, or: never (default: 30d)", (text) =>
      text === "never" ? text : durationArgument("1ms")(text),
    )
    .action(lazily(tokens, "create"));
  add(token, "join <cluster>", "print a one-time token for that cluster's edge", handOverOption(), output(), hub())
    .option("--ttl <duration>", "how long it lasts (default: 1h)", durationArgument("1ms"))
    .action(lazily(tokens, "join"));
  add(token, "list", "list the tokens that can be used", output(), hub()).action(lazily(tokens, "listTokens"));
  add(token, "hand-over <id>", "let a token outlive the one that made it", hub()).action(lazily(tokens, "runHandOver"));
  add(token, "revoke [id]", "revoke a token with all that it made, or an edge that has joined", hub())
    .option("--edge <cluster>", "revoke this cluster's edge, and close its stream")
    .action(lazily(tokens, "revoke"));
  add(program, "whoami", "show which hub this is, who it takes you for, and your roles", output(), hub()).action(
    lazily(tokens, "whoami"),
  );
  add(program, "console", "print a one-time link that signs a browser in to the web console", output(), hub())
    .option("--ttl <duration>", "how long the link lasts (default: 10m)", durationArgument("1ms"))
    .action(lazily(() => import("./commands/console.ts"), "link"));
  declareContexts(program);

  const authorities = () => import("./commands/ca.ts");
  const folder = (): Option[] => [new Option("--ca <dir>", "the CA's folder").default(`${DEFAULT_DATA}/ca`)];
  const ca = program.command("ca").description("make and rotate the CA behind the edges' certificates");
  add(ca, "init", "make a CA for several distributors to share", folder()).action(lazily(authorities, "init"));
  add(ca, "rotate", "replace the CA's key; edges follow by themselves", folder()).action(lazily(authorities, "rotate"));
  add(ca, "list", "list the CAs that the hub trusts, oldest first", output(), hub()).action(
    lazily(authorities, "listAuthorities"),
  );
  add(ca, "retire", "stop trusting all but the newest CA", hub()).action(lazily(authorities, "retire"));
  add(ca, "reset", "give up a CA whose key is lost; every edge must join again", hub())
    .requiredOption("--revoke-all-edges", "say that this is meant")
    .action(lazily(authorities, "reset"));
}
