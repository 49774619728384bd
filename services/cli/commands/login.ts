import { resolve } from "node:path";
import { text } from "node:stream/consumers";
import { Failure } from "#base";
import type { CallerIdentity } from "../../api/tokens.ts";
import { choiceOf, chosenName, describeContext, hubUrl, type HubOptions } from "../context.ts";
import { HubClient } from "../hub-client.ts";
import { contextNamed, contextPath, editContexts, readContexts, usualName } from "../saved-contexts.ts";
import { say } from "../terminal.ts";
import { warnOfEnvironment } from "./context.ts";

interface LoginTarget {
  readonly name: string;
  readonly hub: string;
  readonly ca: string | undefined;
}

export async function login(url: string | undefined, options: HubOptions): Promise<void> {
  const { name, hub, ca } = await targetOf(url, options);
  const token = (process.env.HOPWISE_TOKEN || (process.stdin.isTTY ? "" : await text(process.stdin))).trim();
  if (!token)
    throw new Failure("usage", "There is no token to save.", {
      fix: `Set HOPWISE_TOKEN, or pipe it in: hopwise login ${hub} < admin-token`,
    });
  const context = { hub, ca, token };
  const caller = await new HubClient({ ...context, isChosen: true }).get<CallerIdentity>("/v1/whoami");
  await editContexts((saved) => saved.contexts.set((saved.current = name), context));
  say(`Signed in to ${describeContext({ hub, name })} as ${caller.name}. Saved in ${contextPath()}.`);
  warnOfEnvironment(name, context);
}

/** With an address, `--context` names what is saved. With none, it is a login that was saved before. */
async function targetOf(url: string | undefined, options: HubOptions): Promise<LoginTarget> {
  if (url !== undefined && options.hub !== undefined)
    throw new Failure("usage", "The hub is named twice.", { fix: "Leave out --hub." });
  const address = url ?? options.hub;
  const choice = address === undefined ? choiceOf(options) : { hub: hubUrl(address), context: options.context };
  const saved = await readContexts();
  const name = choice.context ?? chosenName(saved, choice) ?? (choice.hub && usualName(choice.hub));
  if (name === undefined) throw new Failure("usage", "No hub is named.", { fix: "Run: hopwise login URL" });
  const former = saved.contexts.get(name);
  if (!former && choice.context !== undefined && !/^[a-z0-9][\w.:@/-]{0,252}$/i.test(name))
    throw new Failure("usage", "That is no name for a context.", { fix: "Use letters, digits and any of . _ : @ / -" });
  const hub = choice.hub ?? contextNamed(saved, name).hub;
  const given = process.env.HOPWISE_CA_FILE;
  return { name, hub, ca: given ? resolve(given) : former?.hub === hub ? former.ca : undefined };
}
