import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { cannotListen, Failure, messageOf, quoted } from "#base";
import { createLogger } from "#platform";
import { isDnsLabel, nodeFqn, ROOT, scopeOfFqn, type Scope } from "#model";
import { Controller } from "../../crd-sync/controller.ts";
import { connectKubernetes } from "../../edge/kubernetes/backend.ts";
import { findContext, type HubOptions } from "../context.ts";
import { HubClient } from "../hub-client.ts";
import { stopOnSignal } from "../lifetime.ts";

interface Options extends HubOptions {
  readonly kubeconfig?: string;
  readonly namespaces?: string[];
  readonly applyset: string;
  readonly resync: number;
  readonly pruneAfter: number;
  readonly healthPort?: number;
  readonly logLevel: string;
}

export async function runSync(options: Options): Promise<void> {
  const { signal } = stopOnSignal();
  const namespaces = scopesIn(options.namespaces ?? []);
  if (!isDnsLabel(options.applyset) || options.applyset.length > 40)
    throw new Failure("usage", `${quoted(options.applyset)} cannot name this apply set.`, {
      fix: "Use at most 40 lower-case letters, digits and hyphens.",
    });
  const client = await connectKubernetes({ kubeconfig: options.kubeconfig });
  const controller = new Controller({
    client,
    hub: new HubClient(await findContext(options)),
    logger: createLogger(options.logLevel),
    applySet: options.applyset,
    namespaces,
    resyncMs: options.resync,
    pruneAfterMs: options.pruneAfter,
  });
  const health = options.healthPort === undefined ? undefined : await serveReadiness(options.healthPort, controller);
  try {
    await controller.run(signal);
  } finally {
    health?.close().closeAllConnections();
    client.close();
  }
}

/** The whole role is never a default: it has to be asked for by name. */
function scopesIn(pairs: readonly string[]): Map<string, Scope> {
  const scopes = new Map<string, Scope>();
  for (const pair of pairs) {
    const [, namespace = "", node = ""] = /^(.*?)=(.*)$/.exec(pair) ?? [];
    const scope = node === "organization" ? ROOT : scopeOfFqn(nodeFqn.safeParse(node).data) || undefined;
    if (!isDnsLabel(namespace) || scope === undefined || scopes.has(namespace))
      throw new Failure("usage", `${quoted(pair)} in --namespaces is not NAMESPACE=NODE, or repeats a namespace.`, {
        fix: "Give one such as shop=tenants/shop, or platform=organization for the token's whole role.",
      });
    scopes.set(namespace, scope);
  }
  return scopes;
}

/** A deleted resource has no status left, so a deletion that is held shows here. The log names it: this port is open. */
async function serveReadiness(port: number, controller: Controller): Promise<Server> {
  const server = createServer(({ url }, response) => {
    if (url !== "/healthz" && url !== "/readyz") response.writeHead(404).end();
    else if (url === "/healthz" || controller.problems.length === 0) response.end("ok\n");
    else response.writeHead(503).end("the hub is not what the cluster says: see the log\n");
  });
  await once(server.listen(port), "listening").catch((error: unknown) => {
    throw cannotListen("*", port, "--health-port", messageOf(error));
  });
  return server;
}
