import { InvalidArgumentError, Option, type Command } from "commander";
import type { Dimension } from "#inspect";
import { commaList, count } from "./arguments.ts";
import { add, hub, lazily, output } from "./declare.ts";

/** Not the hub's own list, whose code takes long to load. */
const DIMENSIONS: readonly Dimension[] = ["caller", "cluster", "service", "provider", "hop", "path", "link"];

function dimensions(text: string): string[] {
  const names = commaList(text);
  if (names.every((name) => DIMENSIONS.some((each) => each === name))) return names;
  throw new InvalidArgumentError(`Give some of ${DIMENSIONS.join(",")}.`);
}

export function declareTraffic(program: Command): void {
  add(program, "top [service]", "show the calls of the last minutes: who calls whom, and by which way", hub(), output())
    .addOption(
      new Option("--by <dimensions>", `a row for each of these: ${DIMENSIONS.join(", ")}`)
        .argParser(dimensions)
        .default(["caller", "service"], "caller,service"),
    )
    .option("--from <cluster>", "only calls that begin there")
    .option("--through <cluster>", "only calls that it relays or ends")
    .addOption(
      new Option("--window <duration>", "how far back, besides the current minute")
        .choices(["1m", "2m", "3m", "4m", "5m"])
        .default("1m"),
    )
    .option("--limit <rows>", "only the busiest", count(10_000, 1), 50)
    .option("-w, --watch", "refresh it until interrupted")
    .action(lazily(() => import("./commands/top.ts"), "runTop"));
}
