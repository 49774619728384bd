import { createHash } from "node:crypto";
import { chmodSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { build } from "esbuild";
import { buildConsole } from "./build-console.js";
import { esbuildEntryPoints } from "./build-entry-points.js";
import { licensesOf } from "./build-licenses.js";
import { declarationsOf } from "./build-types.js";

const LIBRARY = "services/library/index.ts";

/** These read a .proto file beside their code. In the bundle, that is under dist/proto. */
const PROTOS = {
  "grpc-health-check": ["health/v1/health.proto"],
  "@grpc/reflection/build": ["grpc/reflection/v1/reflection.proto", "grpc/reflection/v1alpha/reflection.proto"],
};
const findProtos = {
  name: "find-protos",
  setup(build) {
    build.onLoad({ filter: /(grpc-health-check|@grpc\/reflection)\/build\/.*\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replaceAll("__dirname", "bundleFolder").replaceAll("../../proto", "proto"),
    }));
  },
};
/** What the CommonJS packages in an ES bundle lack. */
const BANNER = `import { createRequire as bundleRequire } from "node:module";
import { fileURLToPath as bundlePath } from "node:url";
const require = bundleRequire(import.meta.url);
const bundleFolder = bundlePath(new URL(".", import.meta.url));`;

function hashOfSource() {
  const hash = createHash("sha256").update(readFileSync("package-lock.json"));
  for (const folder of ["libs", "services", "proto/gen"])
    for (const name of readdirSync(folder, { recursive: true }).sort())
      if (/(?<!\.test)\.ts$/.test(name)) hash.update(readFileSync(`${folder}/${name}`));
  return hash.digest("hex").slice(0, 16);
}

const { outputFiles, metafile } = await build({
  entryPoints: {
    hopwise: "services/cli/main.ts",
    library: LIBRARY,
    "history-worker": "services/cli/hub/history-worker.ts",
    "traffic-worker": "services/edge/traffic/worker.ts",
  },
  outdir: "dist",
  bundle: true,
  // Each command's code is a chunk of its own, so that `--help` loads neither gRPC nor Kafka.
  splitting: true,
  plugins: [esbuildEntryPoints, findProtos],
  banner: { js: BANNER },
  define: { SOURCE_HASH: JSON.stringify(hashOfSource()) },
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
  ...Object.entries(PROTOS).flatMap(([home, names]) =>
    names.map((name) => ({
      path: resolve("dist/proto", name),
      contents: readFileSync(`node_modules/${home}/proto/${name}`),
    })),
  ),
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
const isBuilt = (name) => files.some(({ path }) => `${path}/`.startsWith(`${resolve("dist", name)}/`));
for (const name of readdirSync("dist", { recursive: true }))
  if (!isBuilt(name)) rmSync(`dist/${name}`, { recursive: true, force: true });
