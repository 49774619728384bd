import type { Command } from "commander";
import { Failure } from "#base";
import { add, hub, lazily, output } from "./declare.ts";

export function declareContexts(program: Command): void {
  const contexts = () => import("./commands/context.ts");
  add(program, "login [url]", "sign in to a hub, and make it the current context", hub()).action(
    lazily(() => import("./commands/login.ts"), "login"),
  );
  add(program, "logout", "forget a context's credential", hub()).action(lazily(contexts, "logout"));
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
