import { Buckets, Failure, TooSoon, type FailureCode, type Problem } from "#base";
import { AppendFailure } from "#platform";
import { ROOT } from "#model";
import type { Call, HubContext, Operation } from "#hub";
import type { ApiSession, Authenticator } from "../authenticator.ts";

export interface Limits {
  /** Of a request that carries a fleet. Any other has at most 1 MiB. */
  readonly bodyBytes: number;
  /** For each caller, at each replica. */
  readonly requestsPerSecond: number;
}

export interface WireError {
  readonly code: FailureCode | "internal";
  readonly message: string;
  readonly fix?: string | undefined;
  readonly problems?: readonly Problem[] | undefined;
  /** Of a write that the log did not confirm. */
  readonly outcome?: AppendFailure["outcome"] | undefined;
  /** Of a quota that is used up. */
  readonly retryAfterSeconds?: number | undefined;
}

export interface AdmittedRequest {
  readonly session: ApiSession;
  readonly isCurrent: boolean;
  readonly isTrial: boolean | undefined;
}

const SMALL_BODY = 2 ** 20;
const MOST_PROBLEMS = 10_000;
const MOST_AT_ONCE = 256;
const FAILURES_PER_SECOND = 20;

/** All that REST and gRPC have in common: who may come in, how often, and how a failure is told. */
export class RequestGate {
  readonly #context: HubContext;
  readonly #authenticator: Authenticator;
  readonly #limits: Limits;
  readonly #requests: Buckets;
  readonly #failures = new Buckets(FAILURES_PER_SECOND, 10 * FAILURES_PER_SECOND);
  readonly #open = new Map<string, number>();

  constructor(context: HubContext, authenticator: Authenticator, limits: Limits) {
    this.#context = context;
    this.#authenticator = authenticator;
    this.#limits = limits;
    this.#requests = new Buckets(limits.requestsPerSecond, 2 * limits.requestsPerSecond);
  }

  bodyLimit(operation?: Operation): number {
    return (operation?.isBulk ?? true) ? this.#limits.bodyBytes : Math.min(SMALL_BODY, this.#limits.bodyBytes);
  }

  tooLarge(operation?: Operation): Failure {
    const fix = (operation?.isBulk ?? true) ? "Apply the files in parts, or raise the hub's --max-body." : "Send less.";
    return new Failure("too-large", `The request has more than ${this.bodyLimit(operation)} bytes.`, { fix });
  }

  /** A change is decided in one piece, at about a second for each MiB. So only the organization's writers may send more, and its readers a plan. */
  refusalOfBody(bytes: number, { session, isTrial }: AdmittedRequest): Failure | undefined {
    const anyOf = isTrial ? (["READ", "WRITE"] as const) : (["WRITE"] as const);
    if (bytes <= SMALL_BODY || anyOf.some((each) => session.access().can(each, "GlobalService", ROOT)))
      return undefined;
    return new Failure(
      "too-large",
      `The request has more than ${SMALL_BODY} bytes, which takes ${anyOf[0]} at the organization.`,
      {
        fix: "Apply the files in parts.",
      },
    );
  }

  /** Call it before the body is read: a stranger must not make the hub parse 64 MiB. */
  async admit(
    operation: Pick<Operation, "method" | "readsOnlyChanges" | "isTrial">,
    authorization: string | undefined,
    address: string,
  ): Promise<AdmittedRequest> {
    const token = tokenIn(authorization);
    // Many callers may share a proxy's address, so one that keeps failing there stops no token that is known to be good.
    const isCostly = !this.#authenticator.knows(token);
    if (isCostly && !this.#failures.has(address))
      throw tooMany("Too many requests from this address had no valid token.");
    // So a client reads its own write, and its new token works, at any replica.
    const { store } = this.#context;
    const followers = operation.readsOnlyChanges ? [store.changes.follower] : store.followers;
    const isCurrent = await store.sync(operation.method === "GET" ? undefined : 1000, followers);
    const session = await this.#authenticator.sessionOf(token).catch((error: unknown) => {
      this.#failures.take(address);
      throw error;
    });
    if (!this.#requests.take(session.user))
      throw tooMany(`${session.user} makes more than ${this.#limits.requestsPerSecond} requests a second.`);
    return { session, isCurrent, isTrial: operation.isTrial };
  }

  /** The call counts as open until `hooks.signal` aborts. */
  async run(
    operation: Operation,
    input: unknown,
    { session, isCurrent }: AdmittedRequest,
    hooks: Omit<Call, keyof ApiSession>,
  ): Promise<unknown> {
    const count = (change: number): void => {
      const open = (this.#open.get(session.user) ?? 0) + change;
      if (open > 0) this.#open.set(session.user, open);
      else this.#open.delete(session.user);
    };
    if ((this.#open.get(session.user) ?? 0) >= MOST_AT_ONCE)
      throw tooMany(`${session.user} has ${MOST_AT_ONCE} requests and streams open.`);
    hooks.signal.throwIfAborted();
    count(1);
    hooks.signal.addEventListener("abort", () => count(-1), { once: true });
    if (!isCurrent && operation.method === "GET") hooks.notice(this.#context.store.staleness);
    return (await operation.run(input, { ...session, ...hooks })) ?? {};
  }

  describe(error: unknown): WireError {
    if (error instanceof Failure) {
      const problems = error.problems.length > 0 ? error.problems.slice(0, MOST_PROBLEMS) : undefined;
      const outcome = error instanceof AppendFailure ? error.outcome : undefined;
      const retryAfterSeconds = error instanceof TooSoon ? error.retryAfterSeconds : undefined;
      return { code: error.code, message: error.message, fix: error.fix, problems, outcome, retryAfterSeconds };
    }
    this.#context.logger.error({ err: error }, "a request failed");
    return { code: "internal", message: "The hub failed. Its log has the cause." };
  }
}

function tooMany(message: string): Failure {
  return new Failure("too-many", message, { fix: "Wait a second, and try again." });
}

/** `curl -u NAME:TOKEN` works too, as TSB's guides have it. The name is not looked at. */
export function tokenIn(authorization: string | undefined): string | undefined {
  const [, scheme, value = ""] = /^(Bearer|Basic) +(\S+)$/i.exec(authorization ?? "") ?? [];
  if (scheme?.toLowerCase() !== "basic") return value || undefined;
  const pair = Buffer.from(value, "base64").toString();
  return pair.slice(pair.indexOf(":") + 1) || undefined;
}
