import { Option, type Command } from "commander";
import { Failure } from "#base";
import { port } from "./arguments.ts";
import { add, hub, lazily, output } from "./declare.ts";

export function declareContexts(program: Command): void {
  const contexts = () => import("./commands/context.ts");
  add(program, "login [url]", "sign in to a hub, and make it the current context", hub())
    .addOption(new Option("--browser", "sign in at the hub's OIDC provider, in a browser").conflicts("device"))
    .option("--device", "the same, with a code to enter on any device")
    .addOption(
      new Option("--github-actions", "use the job's own OIDC token, with the hub's address as its audience").conflicts([
        "browser",
        "device",
      ]),
    )
    .option("--callback-port <port>", "the provider sends the browser to http://127.0.0.1:PORT/callback", port, 8473)
    .action(lazily(() => import("./commands/login.ts"), "login"));
  add(program, "logout", "forget a context's credential, and revoke its refresh token", hub()).action(
    lazily(contexts, "logout"),
  );
  const context = program.command("context").description("choose among the hubs that you have signed in to");
  add(context, "list", "list the saved contexts", output()).action(lazily(contexts, "listContexts"));
  add(context, "use <name>", "make a context the current one").action(lazily(contexts, "useContext"));
  add(context, "delete <name>", "sign out of a context, and forget its hub").action(lazily(contexts, "deleteContext"));
}

/** Lets `--hub` and `--context` stand before the verb. Call it before any command is added. */
export function takeHubBeforeVerb(program: Command): void {
  // After the verb they are the command's own, and `edge` and `leave` mean other things by them.
  program.enablePositionalOptions();
  for (const option of hub()) program.addOption(option);
  program.hook("preAction", (_, command) => {
    for (const option of program.options.filter(({ long }) => long !== "--version")) {
      const [name, value] = [option.attributeName(), program.getOptionValue(option.attributeName()) as unknown];
      if (value === undefined) continue;
      if (!command.options.some(({ description }) => description === option.description))
        throw new Failure("usage", `Before the verb, --${name} chooses a hub, and ${command.name()} takes none.`, {
          fix: "Leave it out, or put it after the verb if that command's --help has it.",
        });
      if (command.getOptionValue(name) === undefined) command.setOptionValueWithSource(name, value, "cli");
    }
  });
}
