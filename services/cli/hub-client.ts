import { readFile } from "node:fs/promises";
import { request as httpRequest, type IncomingMessage } from "node:http";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { errnoOf, Failure, messageOf, sleep } from "#base";
import type { Listing } from "#hub";
import type { WireError } from "../api/transport/gate.ts";
import type { WireLine } from "../api/transport/rest.ts";
import { describeContext, findContext, type Context, type HubOptions } from "./context.ts";
import { Resumption, type QueryParameters } from "./resumption.ts";
import { clearProgress, say, showProgress } from "./terminal.ts";

const SILENCE_MS = 120_000;
const TRIES_WHEN_LIMITED = 5;

export type { HubOptions };

export async function connectHub(options: HubOptions = {}): Promise<HubClient> {
  const client = new HubClient(await findContext(options));
  client.beforeFirstWrite = () => say(client.title);
  return client;
}

export const OUTCOME_UNKNOWN = "The outcome is unknown: the change may have been made.";

export function howToRetry(key: string | undefined): string {
  return key
    ? `Run the same command with --idempotency-key ${key}: that makes one commit at most.`
    : "Look with `hopwise audit log` before you try again.";
}

/** A write that the log did not confirm. */
class UnconfirmedWrite extends Failure {
  constructor(reason: string, outcome: "unknown" | "not-written", key: string | undefined, fix?: string) {
    super("unavailable", `${reason} ${outcome === "unknown" ? OUTCOME_UNKNOWN : "The change was not written."}`, {
      fix: outcome === "unknown" ? howToRetry(key) : (fix ?? "Try again once the hub's log is back."),
    });
  }
}

export class HubClient {
  readonly context: Context;
  beforeFirstWrite: (() => void) | undefined;
  #deadline: AbortSignal | undefined;

  constructor(context: Context) {
    this.context = context;
  }

  /** A line that says which hub this is. */
  get title(): string {
    return `Hub: ${describeContext(this.context)}`;
  }

  get<T>(path: string, query: QueryParameters = {}): Promise<T> {
    return this.#result(this.#exchange("GET", withQuery(path, query)));
  }

  /** Every page. */
  async list<T>(path: string, query: QueryParameters = {}): Promise<T[]> {
    const pages = [await this.get<Listing<T>>(path, query)];
    for (const { nextPageToken: pageToken } of pages)
      if (pageToken) pages.push(await this.get(path, { ...query, pageToken }));
    return pages.flatMap(({ items }) => items);
  }

  post<T>(path: string, body: unknown = {}, idempotencyKey?: string): Promise<T> {
    this.beforeFirstWrite?.();
    this.beforeFirstWrite = undefined;
    return this.#result(this.#exchange("POST", path, JSON.stringify(body), idempotencyKey));
  }

  /** A POST that writes nothing, so that no outcome is in doubt when its answer is lost. */
  ask<T>(path: string, body: unknown): Promise<T> {
    return this.#result(this.#exchange("POST", path, JSON.stringify(body), undefined, false));
  }

  /** A client whose requests fail once that time has passed. */
  within(ms: number): HubClient {
    const client = new HubClient(this.context);
    client.#deadline = AbortSignal.timeout(ms);
    return client;
  }

  /** A stream that outlasts its token goes on with the next one. */
  async *items<T>(path: string, query: QueryParameters = {}): AsyncIterable<T> {
    const resumption = new Resumption(path, query, Date.now());
    for (let next = query; ; next = resumption.query) {
      const used = await this.#token();
      try {
        for await (const item of this.#exchange("GET", withQuery(path, next))) {
          resumption.saw(item as object);
          yield item as T;
        }
        return;
      } catch (error) {
        const hasEnded = error instanceof Failure && error.code === "unauthenticated";
        if (!hasEnded || !resumption.query || (await this.#token()) === used) throw error;
      }
    }
  }

  async #token(): Promise<string | undefined> {
    const { token } = this.context;
    return typeof token === "function" ? token() : token;
  }

  async #result<T>(exchange: AsyncGenerator<unknown, unknown>): Promise<T> {
    return (await exchange.next()).value as T;
  }

  /** Yields the items of a streamed answer, and returns its result. */
  async *#exchange(
    method: string,
    path: string,
    body?: string,
    key?: string,
    isWrite = method === "POST",
  ): AsyncGenerator<unknown, unknown> {
    const { hub, name } = this.context;
    const toFailure = ({ code, message, fix, problems, outcome }: WireError): Failure =>
      outcome
        ? new UnconfirmedWrite(message, outcome, key, fix)
        : new Failure(code === "internal" ? "unavailable" : code, message, {
            fix: code === "unauthenticated" && name ? `Sign in again with: hopwise login --context ${name}` : fix,
            problems,
          });
    let response: IncomingMessage | undefined;
    try {
      response = await this.#send(method, path, body, key);
      for (let tries = 1; isBrieflyLimited(response) && tries < TRIES_WHEN_LIMITED; tries++) {
        response.destroy();
        await sleep(1000);
        response = await this.#send(method, path, body, key);
      }
      for (const notice of String(response.headers["hopwise-notice"] ?? "").split(","))
        if (notice) say(`note: ${decodeURIComponent(notice)}`);
      const type = response.headers["content-type"] ?? "";
      if (type.includes("ndjson")) {
        for await (const raw of createInterface({ input: response })) {
          const line = JSON.parse(raw) as WireLine;
          if (line.progress) showProgress(...line.progress);
          if (line.notice) say(`note: ${line.notice}`);
          if (line.error) throw toFailure(line.error);
          if ("item" in line) yield line.item;
          if ("result" in line) return line.result;
        }
        throw new Error("its answer was cut short");
      }
      const answer = type.includes("json") ? (JSON.parse(await text(response)) as { error?: WireError }) : undefined;
      if (answer && response.statusCode === 200) return answer;
      throw answer?.error?.message
        ? toFailure(answer.error)
        : new Error(`HTTP ${response.statusCode} came back, but not from a hub`);
    } catch (error) {
      if (error instanceof Failure) throw error;
      const neverArrived =
        /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|HPE_|EPROTO|.*CERT|UNABLE_TO_VERIFY)/.test(
          errnoOf(error) ?? "",
        );
      const reason = `No answer from the hub at ${hub}: ${messageOf(error).trim()}.`;
      if (isWrite && !neverArrived) throw new UnconfirmedWrite(reason, "unknown", key);
      throw new Failure("unavailable", reason, {
        fix: /CERT|UNABLE_TO_VERIFY/.test(errnoOf(error) ?? "")
          ? "Use a name that the hub's certificate has, and set HOPWISE_CA_FILE to its CA."
          : "Check that a hub runs there, and that HOPWISE_HUB is its HTTP address. `hopwise hub` starts one.",
      });
    } finally {
      response?.destroy();
      clearProgress();
    }
  }

  async #send(
    method: string,
    path: string,
    body: string | undefined,
    key: string | undefined,
  ): Promise<IncomingMessage> {
    const [{ hub }, token] = [this.context, await this.#token()];
    for (const [what, value] of [
      ["token", token],
      ["idempotency key", key],
    ]) {
      if (value !== undefined && !/^[\x21-\x7e]+$/.test(value))
        throw new Failure("usage", `The ${what} is empty, or has a space or a character outside ASCII.`);
    }
    const send = hub.startsWith("https:") ? (await import("node:https")).request : httpRequest;
    const { ca: caFile } = this.context;
    const ca =
      caFile &&
      (await readFile(caFile)
        .then(async (bytes) => (await import("#base")).decodeText(bytes))
        .catch((error: unknown) => {
          throw new Failure("usage", `Cannot read the hub's CA: ${messageOf(error)}`, {
            fix: "Check HOPWISE_CA_FILE.",
          });
        }));
    const headers = {
      accept: "application/json, application/x-ndjson",
      ...(token && { authorization: `Bearer ${token}` }),
      ...(key && { "idempotency-key": key }),
      ...(body !== undefined && { "content-type": "application/json" }),
    };
    return new Promise((resolve, reject) => {
      const request = send(
        hub + path,
        { method, headers, ca, agent: false, timeout: SILENCE_MS, signal: this.#deadline },
        resolve,
      );
      request.on("timeout", () => request.destroy(new Error("it has gone silent")));
      request.on("error", reject).end(body);
    });
  }
}

/** A quota may ask for a wait of hours, which is for the user to decide on. */
function isBrieflyLimited({ statusCode, headers }: IncomingMessage): boolean {
  return statusCode === 429 && !(Number(headers["retry-after"]) >= TRIES_WHEN_LIMITED);
}

function withQuery(path: string, query: QueryParameters): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));
  return given.length === 0 ? path : `${path}?${new URLSearchParams(given).toString()}`;
}
