import type { Problem } from "#base";
import { adviceForBrowser } from "./advice.ts";

const KEY_ITEM = "hopwise-session";
const PATIENCE_MS = 120_000;

export type UrlQuery = Readonly<Record<string, string | number | boolean | undefined>>;

interface ErrorJson {
  readonly code: string;
  readonly message: string;
  readonly fix?: string | undefined;
  readonly problems?: readonly Problem[];
}

export class HubError extends Error {
  readonly code: string;
  readonly fix: string | undefined;
  readonly problems: readonly Problem[];

  constructor({ code, message, fix, problems = [] }: ErrorJson) {
    super(message);
    this.code = code;
    this.fix = fix && adviceForBrowser(fix);
    this.problems = problems.map((each) => ({ ...each, fix: each.fix && adviceForBrowser(each.fix) }));
  }
}

/** It may mend by itself, so it is worth asking again. */
export function isPassing(error: unknown): boolean {
  return error instanceof HubError && ["disconnected", "unavailable", "too-many"].includes(error.code);
}

export function isNotFound(error: unknown): boolean {
  return error instanceof HubError && error.code === "not-found";
}

export interface HubAnswer<T> {
  readonly value: T;
  readonly notices: readonly string[];
}

interface Options {
  readonly query?: UrlQuery;
  readonly body?: unknown;
  readonly signal?: AbortSignal;
  readonly patienceMs?: number | undefined;
  readonly idempotencyKey?: string;
}

export function queryText(query: UrlQuery): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text && `?${text.replaceAll("%2F", "/").replaceAll("%3A", ":").replaceAll("%2C", ",")}`;
}

/** A key from the address bar must stay one path below its route, whatever it holds. */
export function urlPathOf(key: string): string {
  return key
    .split("/")
    .map((step) => encodeURIComponent(step.replace(/^\.+$/, "_")))
    .join("/");
}

/** Calls the public API. A stream is read to its end, and given as a list. */
export async function askHub<T>(method: string, route: string, options: Options = {}): Promise<HubAnswer<T>> {
  const { query = {}, body, signal, patienceMs = PATIENCE_MS, idempotencyKey } = options;
  let parsed: { value?: unknown; notices: string[]; error?: ErrorJson | undefined };
  try {
    const response = await fetch(`v1/${route}${queryText(query)}`, {
      method,
      headers: {
        "hopwise-session": localStorage.getItem(KEY_ITEM) ?? "",
        ...(body !== undefined && { "content-type": "application/json" }),
        ...(idempotencyKey && { "idempotency-key": idempotencyKey }),
      },
      body: JSON.stringify(body),
      signal: AbortSignal.any([AbortSignal.timeout(patienceMs), ...(signal ? [signal] : [])]),
    });
    parsed = await (response.headers.get("content-type")?.includes("ndjson") ? linesOf : wholeOf)(response);
  } catch {
    // Also a proxy's own error page, and a stream that was cut.
    throw new HubError({
      code: "disconnected",
      message: "The hub does not answer.",
      fix: "Check that it runs, and your connection to it.",
    });
  }
  if (parsed.error) throw new HubError(parsed.error);
  return { value: parsed.value as T, notices: parsed.notices };
}

async function wholeOf(response: Response): Promise<HubAnswer<unknown> & { notices: string[]; error?: ErrorJson }> {
  const value = (await response.json()) as { error?: ErrorJson };
  if (!response.ok && !value.error?.code) throw new Error("The answer is not the hub's.");
  const notices = response.headers.get("hopwise-notice")?.split(",").map(decodeURIComponent) ?? [];
  return { value, notices, error: value.error };
}

async function linesOf(response: Response): ReturnType<typeof wholeOf> {
  const lines = (await response.text())
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line) as { item?: unknown; notice?: string; error?: ErrorJson });
  const last = lines.at(-1) ?? {};
  if (!("result" in last) && !last.error) throw new Error("The stream was cut.");
  const [value, notices] = [lines.flatMap(({ item }) => item ?? []), lines.flatMap(({ notice }) => notice ?? [])];
  return { value, notices, error: last.error };
}

export async function post<T>(route: string, body: object, options: Options = {}): Promise<T> {
  return (await askHub<T>("POST", route, { ...options, body })).value;
}

export function hasSession(): boolean {
  return localStorage.getItem(KEY_ITEM) !== null;
}

export async function signIn(proof: { code: string } | { token: string } | { oidc: object }): Promise<void> {
  localStorage.setItem(KEY_ITEM, (await post<{ key: string }>("session", proof)).key);
}

/** Without its key the cookie is of no use, so this works while the hub is away too. */
export async function signOut(): Promise<void> {
  await askHub("DELETE", "session", { patienceMs: 5000 }).catch(() => undefined);
  localStorage.removeItem(KEY_ITEM);
  sessionStorage.clear();
}

/** Calls back when another tab signs in or out. */
export function onOtherSession(listener: () => void): void {
  addEventListener("storage", ({ key }) => void (key === KEY_ITEM && listener()));
}
