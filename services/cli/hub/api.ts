import { join } from "node:path";
import type { Server } from "@grpc/grpc-js";
import { fastify, type FastifyInstance } from "fastify";
import { Failure, isLoopback } from "#base";
import type { Operation, PastContext, RuleEngine } from "#hub";
import { apiOperations } from "../../api/api.ts";
import { Authenticator, ensureAdminToken } from "../../api/authenticator.ts";
import { AdmissionChain } from "../../api/rules/admission-chain.ts";
import { BrowserSessions } from "../../api/transport/browser-sessions.ts";
import { RequestGate } from "../../api/transport/gate.ts";
import { grpcServerOf } from "../../api/transport/grpc.ts";
import type { TlsFiles } from "../../api/transport/port.ts";
import { serveRest } from "../../api/transport/rest.ts";
import { auditOperations } from "../../audit/audit.ts";
import { serveConsole } from "../../console/serve.ts";
import { HUB_SERVICES, type HubServiceName } from "../arguments.ts";
import { checkOidcUsage, openOidc, openSingleSignOn, type OidcFlags } from "./oidc.ts";

export interface ApiOptions extends OidcFlags {
  readonly listen: string;
  readonly run?: readonly HubServiceName[];
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly allowPlainHttp?: boolean;
  readonly maxBody: number;
  readonly rateLimit: number;
  readonly resetAdminToken?: boolean;
}

export function newApp(): FastifyInstance {
  return fastify({ routerOptions: { maxParamLength: 256 }, requestTimeout: 120_000 });
}

function servesApi({ run = HUB_SERVICES }: ApiOptions): boolean {
  return run.includes("api") || run.includes("audit");
}

export function tlsOf({ tlsCert: cert, tlsKey: key }: ApiOptions): TlsFiles | undefined {
  return cert !== undefined && key !== undefined ? { cert, key } : undefined;
}

export function checkApiUsage(options: ApiOptions): void {
  const { listen, tlsCert, tlsKey, allowPlainHttp } = options;
  if ((tlsCert === undefined) !== (tlsKey === undefined))
    throw new Failure("usage", "TLS needs a certificate and its key.", { fix: "Give both --tls-cert and --tls-key." });
  checkOidcUsage(options);
  // A process with no API has only health and metrics on its port.
  if (servesApi(options) && !isLoopback(listen) && !tlsOf(options) && !allowPlainHttp) {
    throw new Failure("usage", `On ${listen}, plain HTTP would carry tokens over the network for anybody to read.`, {
      fix: "Give --tls-cert and --tls-key, or --allow-plain-http if a proxy in front ends TLS.",
    });
  }
}

/** The state lacks the commits beyond the damage, and any of them may have taken access away. */
function forRescuers(operation: Operation, { store }: PastContext): Operation {
  return {
    ...operation,
    async run(input, call) {
      if (!call.access().principal.isOperator || store.revokedBeyondBreak.has(call.token.id ?? ""))
        throw new Failure(
          "unavailable",
          "The hub's log is damaged. Until it is repaired, only operators are answered.",
        );
      return operation.run(input, call);
    },
  };
}

/** An api process answers for the past too, so clients need one address. An audit process takes such work off it. */
export async function mountApi(
  app: FastifyInstance,
  context: PastContext,
  options: ApiOptions & { readonly data: string },
  rules: RuleEngine,
  isRescue = false,
): Promise<Server | undefined> {
  if (!servesApi(options)) return undefined;
  const isWhole = (options.run ?? HUB_SERVICES).includes("api");
  const authenticator = new Authenticator(context.store.state, await openOidc(options));
  if (isWhole && !isRescue) {
    const given = process.env.HOPWISE_ADMIN_TOKEN?.trim() || undefined;
    await ensureAdminToken(context, authenticator, {
      given,
      path: join(options.data, "admin-token"),
      reset: options.resetAdminToken ?? false,
    });
  }
  const gate = new RequestGate(context, authenticator, {
    bodyBytes: options.maxBody * 2 ** 20,
    requestsPerSecond: options.rateLimit,
  });
  const guard = new AdmissionChain(rules);
  const offered = [...(isWhole ? apiOperations(context, guard) : []), ...auditOperations(context)];
  const operations = offered.map((operation) => guard.around(isRescue ? forRescuers(operation, context) : operation));
  serveRest(app, gate, operations, new BrowserSessions(context.coordination, await openSingleSignOn(options)));
  if (isWhole) serveConsole(app);
  return grpcServerOf(gate, operations);
}
