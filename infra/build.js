import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { build } from "esbuild";
import { buildConsole } from "./build-console.js";
import { licensesOf } from "./build-licenses.js";
import { declarationsOf } from "./build-types.js";

const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const LIBRARY = "libs/library/index.ts";

const { outputFiles, metafile } = await build({
  entryPoints: {
    hopwise: "services/cli/main.ts",
    library: LIBRARY,
    "history-worker": "services/cli/hub/history-worker.ts",
  },
  outdir: "dist",
  bundle: true,
  // Each command's code is a chunk of its own, so that `--help` loads neither gRPC nor Kafka.
  splitting: true,
  // zod is bundled, and so is not among these: most commands load it, and Node takes longer over its many files than
  // the command over its work.
  external: Object.keys(dependencies),
  format: "esm",
  platform: "node",
  target: "node20",
  logLevel: "warning",
  metafile: true,
  write: false,
});
const files = [
  ...(await buildConsole("dist/console")),
  ...outputFiles,
  { path: resolve("dist/library.d.ts"), contents: declarationsOf(LIBRARY) },
  { path: resolve("dist/licenses.txt"), contents: licensesOf(metafile) },
];

// File by file and the entry last, so that the program can be started at any moment, as by `npm start` beside `npm test`.
const isEntry = ({ path }) => basename(path) === "hopwise.js";
for (const file of files.toSorted((a, b) => isEntry(a) - isEntry(b))) {
  mkdirSync(dirname(file.path), { recursive: true });
  writeFileSync(`${file.path}.tmp`, file.contents);
  if (isEntry(file)) chmodSync(`${file.path}.tmp`, 0o755);
  renameSync(`${file.path}.tmp`, file.path);
}
const built = new Set(files.flatMap(({ path }) => [path, dirname(path)]));
for (const name of readdirSync("dist", { recursive: true }))
  if (!built.has(resolve("dist", name))) rmSync(`dist/${name}`, { recursive: true, force: true });
