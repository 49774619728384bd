// A shell in which the manual's examples run as they are written.
import { execFile } from "node:child_process";
import { existsSync, mkdirSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { ADMIN_TOKEN, type TestHub } from "./hub.ts";
import { PROGRAM, ROOT } from "./processes.ts";

/** Nothing else is on the path, so an example cannot reach a cluster or a registry. */
const TOOLS = ["sed", "cat", "cp", "cut", "curl"];

const PRELUDE = `
set -eo pipefail
exec 2>&1
until_ready() {
  local fd pid line
  exec {fd}< <(exec "$NODE" "$PROGRAM" "$@" 2>&1)
  pid=$!
  while read -r -u $fd line; do
    echo "$line"
    if [[ $line == "The hub is ready"* || $line == *"Serving rate limits"* ]]; then kill $pid; fi
  done
  wait $pid
}
hopwise() {
  case $1 in
    hub) until_ready "$@" --port 0 --grpc-port 0 ;;
    ratelimit) until_ready "$@" --port 0 ;;
    *) "$NODE" "$PROGRAM" "$@" ;;
  esac
}
curl() { [[ \${*: -1} == "$HOPWISE_HUB"/* ]] && command curl "$@"; }
`;

function onPath(tool: string) {
  const found = process.env.PATH!.split(delimiter).find((folder) => existsSync(join(folder, tool)));
  if (!found) throw new Error(`The manual's examples need ${tool}. Install it, or run infra/install-test-parts.sh.`);
  return join(found, tool);
}

/** Runs a script in a new folder that has the examples, and the hub's data where a user's would be. */
export async function runInTerminal(hub: TestHub, name: string, script: string) {
  const cwd = hub.sandbox.path("terminals", name);
  for (const folder of [".hopwise", ".bin"]) mkdirSync(join(cwd, folder), { recursive: true });
  symlinkSync(join(ROOT, "examples"), join(cwd, "examples"));
  symlinkSync(hub.data, join(cwd, ".hopwise/hub"));
  for (const tool of TOOLS.filter((each) => script.includes(each))) symlinkSync(onPath(tool), join(cwd, ".bin", tool));
  const env = { PATH: join(cwd, ".bin"), HOME: cwd, NODE: process.execPath, PROGRAM };
  const running = promisify(execFile)(onPath("bash"), ["--norc", "-c", PRELUDE + script], {
    cwd,
    env: { ...env, HOPWISE_HUB: hub.url, HOPWISE_TOKEN: ADMIN_TOKEN },
  });
  running.child.stdin!.end();
  return running.then(
    ({ stdout }) => ({ code: 0, output: stdout }),
    ({ code, stdout }) => ({ code, output: stdout }),
  );
}
