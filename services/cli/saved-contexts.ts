import { homedir } from "node:os";
import { join } from "node:path";
import { z } from "zod";
import { decodeText, Failure, listed, quoted, sleep } from "#base";
import { lockFolder, readIfPresent, writeFileAtomically } from "#platform";

/** Longer than a command may hold the file, which is for two requests to a provider. */
const PATIENCE_MS = 30_000;

const savedContext = z.object({
  hub: z.string(),
  ca: z.string().optional(),
  token: z.string().optional(),
  /** When to get the next token, from the provider or from GitHub. */
  renewAt: z.number().optional(),
  oidc: z.object({ issuer: z.string(), clientId: z.string(), refreshToken: z.string().optional() }).optional(),
  githubActions: z.boolean().optional(),
});

const savedFile = z.union([
  z.object({ format: z.literal(2), current: z.string().optional(), contexts: z.record(z.string(), savedContext) }),
  savedContext
    .extend({ hub: z.url(), token: z.string() })
    .transform((only) => ({ current: usualName(only.hub), contexts: { [usualName(only.hub)]: only } })),
]);

export type SavedContext = Readonly<z.infer<typeof savedContext>>;

export interface SavedContexts {
  current: string | undefined;
  readonly contexts: Map<string, SavedContext>;
}

export function isDue({ renewAt = 0, oidc, githubActions = false }: SavedContext): boolean {
  return (githubActions || oidc?.refreshToken !== undefined) && Date.now() >= renewAt;
}

export function contextPath(): string {
  return (
    process.env.HOPWISE_CONFIG ||
    join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "hopwise", "config.json")
  );
}

/** Of a context that its user has not named. */
export function usualName(hub: string): string {
  return hub.replace(/^https?:\/\//, "");
}

export async function readContexts(): Promise<SavedContexts> {
  const text = await readIfPresent(contextPath(), decodeText);
  if (text === undefined) return { current: undefined, contexts: new Map() };
  try {
    const { current, contexts } = savedFile.parse(JSON.parse(text.trim()));
    return { current, contexts: new Map(Object.entries(contexts)) };
  } catch {
    // The parser's own message could quote a token.
    throw new Failure("invalid", `The saved contexts in ${contextPath()} are damaged.`, {
      fix: "Mend that file, or remove it and run: hopwise login URL",
    });
  }
}

export function contextNamed({ contexts }: SavedContexts, name: string): SavedContext {
  const found = contexts.get(name);
  if (found) return found;
  throw new Failure("usage", `There is no context ${quoted(name)}.`, {
    fix: `${contexts.size > 0 ? `Use ${listed([...contexts.keys()], 20)}, or save` : "Save"} one with: hopwise login URL --context NAME`,
  });
}

/** One command at a time: a refresh token may work only once, and a second use would end the sign-in. */
export async function editContexts<T>(edit: (saved: SavedContexts) => T | Promise<T>): Promise<T> {
  const unlock = await lock();
  try {
    const saved = await readContexts();
    const before = textOf(saved);
    const result = await edit(saved);
    if (textOf(saved) !== before) await writeFileAtomically(contextPath(), textOf(saved), 0o600);
    return result;
  } finally {
    await unlock();
  }
}

function textOf({ current, contexts }: SavedContexts): string {
  return `${JSON.stringify({ format: 2, current, contexts: Object.fromEntries(contexts) }, null, 2)}\n`;
}

async function lock(): Promise<() => Promise<void>> {
  for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(50)) {
    try {
      return await lockFolder(`${contextPath()}.lock`);
    } catch (error) {
      if (!(error instanceof Failure) || error.code !== "conflict" || performance.now() > deadline) throw error;
    }
  }
}
