import { Command, type Option, type ParseOptionsResult } from "commander";

/** A command that also takes its flags as kubectl spells them. */
export class KubectlCommand extends Command {
  override createCommand(name?: string): Command {
    return new KubectlCommand(name);
  }

  override parseOptions(args: string[]): ParseOptionsResult {
    return super.parseOptions(this.commands.length > 0 ? args : respelt(args, this.options));
  }
}

/** Takes `-o=yaml`, `--wait=false` and `--filename`, and lets no bare `--dry-run` swallow the next word. A flag's value stays as it is. */
function respelt(args: readonly string[], options: readonly Option[]): string[] {
  const result: string[] = [];
  for (let at = 0; at < args.length; at++) {
    const word = args[at] ?? "";
    if (word === "--") return [...result, ...args.slice(at)];
    const [, given, value] = /^(-[^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    const flag = given === "--filename" ? "--file" : given;
    const option = options.find(({ short, long }) => flag !== undefined && (flag === short || flag === long));
    if (!option || flag === undefined) result.push(word);
    else if (option.required) result.push(flag, ...(value === undefined ? args.slice(++at, at + 1) : [value]));
    else if (option.optional) result.push(`${option.long}=${value ?? String(option.presetArg)}`);
    else if (value !== "false") result.push(value === "true" ? flag : word);
  }
  return result;
}
