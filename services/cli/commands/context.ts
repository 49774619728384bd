import { Failure } from "#base";
import { choiceOf, chosenName, describeContext, hubUrl, type HubOptions } from "../context.ts";
import { print, table, type Format } from "../output.ts";
import { contextNamed, editContexts, readContexts, type SavedContext } from "../saved-contexts.ts";
import { say } from "../terminal.ts";

function credentialOf({ token, oidc, githubActions }: SavedContext): string {
  return oidc ? "oidc" : githubActions ? "github-actions" : token === undefined ? "none" : "token";
}

export async function listContexts({ output }: { readonly output: Format }): Promise<void> {
  const { current, contexts } = await readContexts();
  const items = [...contexts].map(([name, saved]) => ({
    name,
    current: name === current,
    hub: saved.hub,
    credential: credentialOf(saved),
  }));
  print(output, items, () =>
    table(
      ["CURRENT", "NAME", "HUB", "CREDENTIAL"],
      items.map(({ name, current, hub, credential }) => [current ? "*" : " ", name, hub, credential]),
    ),
  );
  const chosen = contexts.get(current ?? "");
  if (current !== undefined && chosen) warnOfEnvironment(current, chosen);
}

export async function useContext(name: string): Promise<void> {
  const chosen = await editContexts((saved) => contextNamed(saved, (saved.current = name)));
  say(`The current context is ${name}, for ${chosen.hub}.`);
  warnOfEnvironment(name, chosen);
}

/** The environment comes before the current context, and a user who has just chosen one will not think of it. */
export function warnOfEnvironment(name: string, { hub, token }: SavedContext): void {
  const { HOPWISE_HUB, HOPWISE_CONTEXT, HOPWISE_TOKEN, HOPWISE_TOKEN_FILE } = process.env;
  const hasOtherToken = HOPWISE_TOKEN ? HOPWISE_TOKEN.trim() !== token : !!HOPWISE_TOKEN_FILE;
  const tokenVariable = HOPWISE_TOKEN ? "HOPWISE_TOKEN" : "HOPWISE_TOKEN_FILE";
  const warn = (variable: string, effect: string): void =>
    say(
      `warning: ${variable} is set, so commands in this shell still ${effect}.`,
      `  fix: Run \`unset ${variable}\`, or give them --context ${name}.`,
    );
  if (HOPWISE_HUB && hubUrl(HOPWISE_HUB) !== hub) warn("HOPWISE_HUB", `go to ${hubUrl(HOPWISE_HUB)}`);
  if (HOPWISE_CONTEXT && HOPWISE_CONTEXT !== name) warn("HOPWISE_CONTEXT", `use the context ${HOPWISE_CONTEXT}`);
  if (hasOtherToken && !HOPWISE_CONTEXT) warn(tokenVariable, "use that token");
}

/** The context stays, so that the next command goes to no other hub. */
export async function logout(options: HubOptions): Promise<void> {
  const choice = choiceOf(options);
  const [name, former] = await editContexts((saved) => {
    const name = chosenName(saved, choice);
    if (name === undefined)
      throw new Failure("not-found", `No login is saved${choice.hub ? ` for ${choice.hub}` : ""}.`, {
        fix: "See those that are with: hopwise context list",
      });
    const former = contextNamed(saved, name);
    saved.contexts.set(name, { hub: former.hub, ca: former.ca });
    return [name, former] as const;
  });
  say(`Signed out of ${describeContext({ hub: former.hub, name })}.`);
  await endCredential(former);
  warnOfEnvironment(name, { hub: former.hub });
}

export async function deleteContext(name: string): Promise<void> {
  const former = await editContexts((saved) => {
    const former = contextNamed(saved, name);
    saved.contexts.delete(name);
    if (saved.current === name) saved.current = undefined;
    return former;
  });
  say(`Deleted the context ${name}.`);
  await endCredential(former);
}

async function endCredential(former: SavedContext): Promise<void> {
  if (former.oidc) await (await import("../renewal.ts")).revokeAtProvider(former);
  else if (former.token !== undefined) say("The token itself stays valid. To end it, see: hopwise token revoke --help");
}
