import type { Command } from "commander";
import { KINDS } from "#model";

/** What may stand in one place. With neither, nothing is offered. */
export interface Values {
  readonly words: readonly string[];
  readonly isPath: boolean;
}

export interface Flag {
  /** Such as `-o` and `--output`. */
  readonly names: readonly string[];
  readonly description: string;
  /** Absent: it takes no value. */
  readonly value: Values | undefined;
}

export interface CommandNode {
  /** Such as `hopwise audit log`. */
  readonly path: string;
  readonly commands: readonly { readonly name: string; readonly description: string }[];
  readonly flags: readonly Flag[];
  readonly firstArgument: Values;
  readonly laterArguments: Values;
}

const PATHS = /\b(path|files?|dir|export)\b/;

/** Every command, with what its help shows. A value's placeholder says what it is. */
export function nodesOf(command: Command, path = command.name()): CommandNode[] {
  const help = command.createHelp();
  const valuesOf = (placeholder = "", choices: readonly string[] = []): Values => ({
    words: placeholder === "kind" ? kindWords(command) : choices,
    isPath: PATHS.test(placeholder),
  });
  const [first, second = first?.variadic ? first : undefined] = command.registeredArguments;
  const node: CommandNode = {
    path,
    commands: help
      .visibleCommands(command)
      .map((each) => ({ name: each.name(), description: help.subcommandDescription(each) })),
    flags: help.visibleOptions(command).map(({ short, long, flags, description, required, argChoices }) => ({
      names: [short, long].filter((name) => name !== undefined),
      description,
      value: required ? valuesOf(/<(.*)>/.exec(flags)?.[1], argChoices) : undefined,
    })),
    firstArgument: valuesOf(first?.name(), first?.argChoices),
    laterArguments: valuesOf(second?.name(), second?.argChoices),
  };
  return [node, ...command.commands.flatMap((each) => nodesOf(each, `${path} ${each.name()}`))];
}

function kindWords(command: Command): string[] {
  return [...KINDS.map(({ aliases }) => aliases[0]), ...(command.name() === "get" ? ["all", "hosts", "config"] : [])];
}
