import { renameSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { until, type Daemon } from "./processes.ts";

const MOVED = "the test moved the clock";

const preload = (file: string) => `
import { readFileSync } from "node:fs";
let skew;
const read = () => {
  const wanted = Number(readFileSync(${JSON.stringify(file)}, "utf8"));
  if (wanted !== skew) console.error(JSON.stringify({ msg: "${MOVED}", skew: (skew = wanted) }));
};
read();
setInterval(read, 50).unref();
const Real = Date;
const now = () => Real.now() + skew;
globalThis.Date = new Proxy(Real, {
  construct: (target, args, newTarget) => Reflect.construct(target, args.length > 0 ? args : [now()], newTarget),
  get: (target, key) => (key === "now" ? now : target[key]),
});`;

/** Gives a process a wall clock of its own from its next start, and a function that sets how far ahead that is. */
export function ownClock(daemon: Daemon, file: string) {
  writeFileSync(file, "0");
  writeFileSync(`${file}.mjs`, preload(file));
  daemon.env = { ...daemon.env, NODE_OPTIONS: `--import=${pathToFileURL(`${file}.mjs`).href}` };
  return async (skew: number) => {
    writeFileSync(`${file}.new`, `${skew}`);
    renameSync(`${file}.new`, file);
    await until(() => !daemon.isRunning || daemon.logged(MOVED).at(-1)?.skew === skew);
  };
}
