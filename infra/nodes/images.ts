import { existsSync, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { sha256 } from "../../libs/base/canonical.ts";
import { attempt, ISTIO, PARTS, run, shell } from "../meshlab/machine.ts";

export const NODES_PARTS = process.env.NODES_PARTS ?? "/var/cache/hopwise-nodes";
export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const RELEASED = "7a876b5";

const BUILDAH = join(ROOT, "infra/nodes/buildah.sh");
const SETTINGS = { env: { NODES_PARTS }, timeoutMs: 1_500_000 };

export function buildah(...args: string[]): Promise<string> {
  return run([BUILDAH, ...args], SETTINGS);
}

/** Builds it as `localhost/NAME`, unless one from the same files is there. */
async function helperImage(name: string, context: string, ...moreFiles: string[]): Promise<string> {
  const file = join(ROOT, `infra/nodes/images/${name}.Containerfile`);
  const digest = sha256([context, ...[file, ...moreFiles].map((each) => readFileSync(each, "utf8"))].join());
  const [image, exact] = [`localhost/${name}`, `localhost/${name}:${digest.slice(0, 12)}`];
  if ((await attempt([BUILDAH, "inspect", "--type=image", exact], SETTINGS)).code !== 0) {
    const contexts = Object.entries({ parts: PARTS, certificates: "/etc/ssl/certs" })
      .filter(([each]) => readFileSync(file, "utf8").includes(`--from=${each}`))
      .map(([each, folder]) => `--build-context=${each}=${folder}`);
    await buildah("build", "--pull=never", ...contexts, "-f", file, "-t", exact, context);
  }
  await buildah("tag", exact, image);
  return image;
}

/** From a checkout's own Dockerfile. */
export async function hopwiseImage(name: string, checkout = ROOT, ...flags: string[]): Promise<string> {
  await helperImage("debian", join(NODES_PARTS, "debian"));
  const base = await helperImage("node", join(NODES_PARTS, "node-24"));
  const how = ["--pull=never", "--layers", `--build-arg=BASE=${base}`, "-f", join(checkout, "infra/Dockerfile")];
  await buildah("build", ...how, ...flags, "-t", name, checkout);
  return name;
}

/** All else that runs on a node. */
export async function labImages(): Promise<string[]> {
  const programs = join(ROOT, "infra/meshlab/programs");
  return [
    await helperImage("debian", join(NODES_PARTS, "debian")),
    await helperImage("node", join(NODES_PARTS, "node-24")),
    await helperImage("app", programs, join(programs, "echo.js"), join(programs, "caller.js")),
    await helperImage("coredns", join(NODES_PARTS, "kubernetes/bin")),
    await helperImage("pilot", ISTIO),
    await helperImage("proxyv2", ISTIO),
  ];
}

export async function conformanceImages(): Promise<string[]> {
  const image = await helperImage("net-tools", join(NODES_PARTS, "net-tools"));
  const names = ["docker.io/alpine/socat:1.7.4.4", "docker.io/nicolaka/netshoot:v0.15"];
  await buildah("tag", image, ...names);
  return names;
}

/** As an OCI layout, which containerd imports. */
export async function saveImages(folder: string, images: readonly string[]): Promise<void> {
  for (const image of images) {
    const tagged = image.includes(":") ? image : `${image}:latest`;
    await buildah("push", "-q", "--disable-compression", tagged, `oci:${folder}:${tagged}`);
  }
}

/** The files of the released commit. */
export async function releasedCheckout(parts = NODES_PARTS): Promise<string> {
  const folder = join(parts, RELEASED);
  if (existsSync(folder)) return folder;
  const draft = `${folder}.partial`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft);
  await shell(`git archive ${RELEASED} | tar -x -C "$INTO"`, { cwd: ROOT, env: { INTO: draft } });
  renameSync(draft, folder);
  return folder;
}
