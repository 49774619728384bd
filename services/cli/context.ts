import { readFile } from "node:fs/promises";
import { Failure, listed, messageOf } from "#base";
import { DEFAULT_PORT } from "./arguments.ts";
import type { SavedContext, SavedContexts } from "./saved-contexts.ts";

export interface HubOptions {
  readonly hub?: string;
  readonly context?: string;
}

export interface Context {
  readonly hub: string;
  /** Of the saved context, where its credential is used. */
  readonly name?: string | undefined;
  /** A function is asked before each request, since a command may outlast a token. */
  readonly token: string | (() => Promise<string>) | undefined;
  /** A file with the CA of the hub's certificate, where the system's roots do not cover it. */
  readonly ca: string | undefined;
  /** False: nothing names a hub, and this is the default. */
  readonly isChosen: boolean;
}

export function hubUrl(text: string): string {
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.search) {
    throw new Failure("usage", "The hub's address is not a plain HTTP URL.", {
      fix: `Give one such as http://127.0.0.1:${DEFAULT_PORT}.`,
    });
  }
  return url.href.replace(/\/+$/, "");
}

export function describeContext({ hub, name }: Pick<Context, "hub" | "name">): string {
  return name === undefined || hub.endsWith(`//${name}`) ? hub : `${hub} (context ${name})`;
}

/** The flags, or else the environment. */
export function choiceOf({ hub, context }: HubOptions): HubOptions {
  const isFlagged = (hub ?? context) !== undefined;
  if (!isFlagged) [hub, context] = [process.env.HOPWISE_HUB || undefined, process.env.HOPWISE_CONTEXT || undefined];
  if (hub === undefined || context === undefined) return { hub: hub === undefined ? hub : hubUrl(hub), context };
  throw new Failure(
    "usage",
    `Both ${isFlagged ? "--hub and --context" : "HOPWISE_HUB and HOPWISE_CONTEXT"} name a hub.`,
    { fix: "Give one of the two." },
  );
}

/** The name of the saved context that a choice means. */
export function chosenName({ current, contexts }: SavedContexts, { hub, context }: HubOptions): string | undefined {
  if (hub === undefined) return context ?? current;
  const names = [...contexts].filter(([, each]) => each.hub === hub).map(([name]) => name);
  if (current !== undefined && names.includes(current)) return current;
  if (names.length <= 1) return names[0];
  throw new Failure("usage", `The contexts ${listed(names, 20)} are for ${hub}.`, {
    fix: "Choose one with --context.",
  });
}

export async function findContext(options: HubOptions): Promise<Context> {
  const choice = choiceOf(options);
  const ca = process.env.HOPWISE_CA_FILE || undefined;
  // The environment's token may be another hub's, so a context that is asked for by name goes by its own.
  const given = choice.context === undefined ? tokenInEnvironment() : undefined;
  if (choice.hub !== undefined && given) return { hub: choice.hub, token: given, ca, isChosen: true };
  const { contextNamed, readContexts } = await import("./saved-contexts.ts");
  const all = await readContexts();
  const name = chosenName(all, choice);
  if (name === undefined)
    return { hub: choice.hub ?? `http://127.0.0.1:${DEFAULT_PORT}`, token: given, ca, isChosen: !!choice.hub };
  const saved = contextNamed(all, name);
  return {
    hub: hubUrl(saved.hub),
    name: given ? undefined : name,
    token: given ?? savedToken(name, saved),
    ca: choice.context === undefined ? (ca ?? saved.ca) : (saved.ca ?? ca),
    isChosen: true,
  };
}

function tokenInEnvironment(): Context["token"] {
  const path = process.env.HOPWISE_TOKEN_FILE;
  return process.env.HOPWISE_TOKEN?.trim() || (path ? () => tokenInFile(path) : undefined);
}

async function tokenInFile(path: string): Promise<string> {
  const { decodeText } = await import("#base");
  try {
    return decodeText(await readFile(path)).trim();
  } catch (error) {
    throw new Failure("usage", `Cannot read the token: ${messageOf(error)}`, { fix: "Check HOPWISE_TOKEN_FILE." });
  }
}

function savedToken(name: string, saved: SavedContext): Context["token"] {
  if (saved.token !== undefined && !saved.oidc) return saved.token;
  let known = saved;
  return async () => {
    if (known.token === undefined && !known.githubActions)
      throw new Failure("unauthenticated", `You are signed out of ${saved.hub}.`, {
        fix: `Run: hopwise login --context ${name}`,
      });
    const { isDue } = await import("./saved-contexts.ts");
    if (isDue(known)) known = await (await import("./renewal.ts")).renewed(name, known);
    return known.token ?? "";
  };
}
