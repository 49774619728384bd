import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import type { RequestOptions } from "node:https";
import { isIPv6 } from "node:net";
import { homedir } from "node:os";
import { delimiter, dirname, join, resolve } from "node:path";
import { z } from "zod";
import { decodeText, Failure, fromYaml, messageOf } from "#base";

export interface KubeCredentials {
  readonly server: string;
  /** Absent in a pod. */
  readonly context?: string;
  /** Asked for on every request, since tokens and certificates rotate. It has an `agent` only behind a proxy. */
  requestOptions(): Promise<RequestOptions>;
}

const SERVICE_ACCOUNT_FOLDER = "/var/run/secrets/kubernetes.io/serviceaccount";

const clusterSchema = z.looseObject({
  server: z.url({ protocol: /^https?$/ }),
  "certificate-authority": z.string().optional(),
  "certificate-authority-data": z.string().optional(),
  "insecure-skip-tls-verify": z.boolean().optional(),
  "tls-server-name": z.string().optional(),
  "proxy-url": z.string().optional(),
});

/** A user whose credentials are plain data or files. Any other field needs a plugin. */
const plainUserSchema = z.strictObject({
  token: z.string().optional(),
  tokenFile: z.string().optional(),
  "client-certificate": z.string().optional(),
  "client-certificate-data": z.string().optional(),
  "client-key": z.string().optional(),
  "client-key-data": z.string().optional(),
});

const kubeconfigSchema = z.object({
  "current-context": z.string().nullish(),
  contexts: z
    .array(z.object({ name: z.string(), context: z.object({ cluster: z.string(), user: z.string().optional() }) }))
    .nullish(),
  clusters: z.array(z.object({ name: z.string(), cluster: z.unknown() })).nullish(),
  users: z.array(z.object({ name: z.string(), user: z.unknown() })).nullish(),
});

type Kubeconfig = z.infer<typeof kubeconfigSchema> & { readonly folder: string };
type KubeconfigCluster = z.infer<typeof clusterSchema>;
type PlainUser = z.infer<typeof plainUserSchema>;

/** The credentials of the pod that this process runs in, if it runs in one. */
export function podCredentials(env: NodeJS.ProcessEnv, folder = SERVICE_ACCOUNT_FOLDER): KubeCredentials | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = env;
  if (!host || !existsSync(join(folder, "token"))) return undefined;
  const cluster = { server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`, "certificate-authority": "ca.crt" };
  return plainCredentials(cluster, folder, { tokenFile: "token" }, folder);
}

/** The files that kubectl would read, joined as in KUBECONFIG. */
export function usualKubeconfig(env: NodeJS.ProcessEnv): string | undefined {
  const files = env.KUBECONFIG ? env.KUBECONFIG.split(delimiter) : [join(homedir(), ".kube", "config")];
  return files.filter((file) => existsSync(file)).join(delimiter) || undefined;
}

/** `files` is one path, or several joined as in KUBECONFIG: the first to define a name wins. */
export async function kubeconfigCredentials(files: string, contextName?: string): Promise<KubeCredentials> {
  const configs = await Promise.all(files.split(delimiter).map(readKubeconfig));
  const contexts = configs.flatMap((config) => config.contexts ?? []);
  const wanted = contextName ?? configs.map((config) => config["current-context"]).find(Boolean);
  const context = contexts.find(({ name }) => name === wanted)?.context;
  if (!context) {
    const names = contexts.map(({ name }) => name).join(", ");
    throw new Failure("invalid", `${files} has no ${wanted ? `context named "${wanted}"` : "current context"}.`, {
      fix: names ? `Use one of its contexts: ${names}.` : "Give a kubeconfig that kubectl can use.",
    });
  }

  const clusterEntry = findNamed(configs, (config) => config.clusters, context.cluster);
  const userEntry = findNamed(configs, (config) => config.users, context.user);
  const cluster = clusterSchema.safeParse(clusterEntry?.cluster).data;
  if (!clusterEntry || !cluster) {
    throw new Failure("invalid", `${files} gives no usable server for the cluster "${context.cluster}".`, {
      fix: "Give the cluster a `server`, such as https://kubernetes.example.com:6443.",
    });
  }
  const user = userEntry?.user ?? {};
  const userFolder = userEntry?.folder ?? clusterEntry.folder;
  const plainUser = plainUserSchema.safeParse(user).data;
  const credentials =
    plainUser && !cluster["proxy-url"]
      ? plainCredentials(cluster, clusterEntry.folder, plainUser, userFolder)
      : await pluginCredentials(cluster, clusterEntry.folder, user, userFolder);
  await credentials.requestOptions().catch((error: unknown) => {
    throw new Failure("invalid", `The credentials in ${files} cannot be loaded: ${messageOf(error)}`, {
      fix: "Check the files and commands that the kubeconfig names.",
    });
  });
  return { ...credentials, context: wanted ?? undefined };
}

function findNamed<T extends { name: string }>(
  configs: readonly Kubeconfig[],
  listOf: (config: Kubeconfig) => readonly T[] | null | undefined,
  name: string | undefined,
): (T & { folder: string }) | undefined {
  return configs
    .flatMap((config) => (listOf(config) ?? []).map((entry) => ({ ...entry, folder: config.folder })))
    .find((entry) => entry.name === name);
}

async function readKubeconfig(file: string): Promise<Kubeconfig> {
  const fix = "Give --kubeconfig a file that kubectl can use.";
  let content: unknown;
  try {
    const text = decodeText(await readFile(file));
    content = fromYaml(text) ?? {};
  } catch (error) {
    // A parser's message goes on to quote the file, which holds secrets.
    const [reason] = messageOf(error).split("\n");
    throw new Failure("invalid", `The kubeconfig ${file} cannot be read: ${reason}`, { fix });
  }
  const config = kubeconfigSchema.safeParse(content).data;
  if (!config) throw new Failure("invalid", `${file} is not a kubeconfig.`, { fix });
  return { ...config, folder: dirname(resolve(file)) };
}

function plainCredentials(
  cluster: KubeconfigCluster,
  clusterFolder: string,
  user: PlainUser,
  userFolder: string,
): KubeCredentials {
  const read = async (folder: string, file?: string, base64?: string): Promise<string | undefined> => {
    if (base64) return Buffer.from(base64, "base64").toString();
    return file ? decodeText(await readFile(resolve(folder, file))) : undefined;
  };
  return {
    server: cluster.server,
    async requestOptions() {
      const token = (await read(userFolder, user.tokenFile))?.trim() ?? user.token;
      return {
        ca: await read(clusterFolder, cluster["certificate-authority"], cluster["certificate-authority-data"]),
        cert: await read(userFolder, user["client-certificate"], user["client-certificate-data"]),
        key: await read(userFolder, user["client-key"], user["client-key-data"]),
        rejectUnauthorized: !cluster["insecure-skip-tls-verify"],
        ...(cluster["tls-server-name"] && { servername: cluster["tls-server-name"] }),
        headers: token ? { authorization: `Bearer ${token}` } : {},
      };
    },
  };
}

/** For login plugins and proxies. Importing the Kubernetes client takes over 70 MiB, so nothing else does. */
async function pluginCredentials(
  cluster: KubeconfigCluster,
  clusterFolder: string,
  user: unknown,
  userFolder: string,
): Promise<KubeCredentials> {
  const { KubeConfig } = await import("@kubernetes/client-node");
  const authority = cluster["certificate-authority"];
  const located = { ...cluster, "certificate-authority": authority && resolve(clusterFolder, authority) };
  const config = new KubeConfig();
  config.loadFromString(
    JSON.stringify({
      "current-context": "chosen",
      contexts: [{ name: "chosen", context: { cluster: "chosen", user: "chosen" } }],
      clusters: [{ name: "chosen", cluster: located }],
      users: [{ name: "chosen", user }],
    }),
  );
  config.makePathsAbsolute(userFolder);
  return {
    server: cluster.server,
    async requestOptions() {
      const options: RequestOptions = {};
      await config.applyToHTTPSOptions(options);
      // Its agent is new each time, and would cost a handshake a request.
      if (!cluster["proxy-url"]) delete options.agent;
      return options;
    },
  };
}
