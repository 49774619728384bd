import { resolve } from "node:path";
import { buffer } from "node:stream/consumers";
import { decodeText, Failure } from "#base";
import { OidcClient } from "../../api/oidc-client.ts";
import type { CallerIdentity } from "../../api/tokens.ts";
import type { SignInMethods } from "../../api/transport/browser-sessions.ts";
import { signInByBrowser } from "../browser-sign-in.ts";
import { choiceOf, chosenName, describeContext, hubUrl, type HubOptions } from "../context.ts";
import { HubClient } from "../hub-client.ts";
import { githubToken } from "../renewal.ts";
import {
  contextNamed,
  contextPath,
  editContexts,
  readContexts,
  usualName,
  type SavedContext,
} from "../saved-contexts.ts";
import { say } from "../terminal.ts";
import { warnOfEnvironment } from "./context.ts";

interface LoginTarget {
  readonly name: string;
  readonly hub: string;
  readonly ca: string | undefined;
}

interface Options extends HubOptions {
  readonly browser?: boolean;
  readonly device?: boolean;
  readonly githubActions?: boolean;
  readonly callbackPort: number;
}

type Credential = Omit<SavedContext, "hub" | "ca">;

export async function login(url: string | undefined, options: Options): Promise<void> {
  const target = await targetOf(url, options);
  const { name, hub, ca } = target;
  const credential = await credentialFor(target, options);
  const client = new HubClient({ hub, ca, token: credential.token, isChosen: true });
  const caller = await client.get<CallerIdentity>("/v1/whoami");
  // A job asks GitHub again for each command, so its token is not left on the runner's disk.
  const context = { hub, ca, ...(credential.githubActions ? { githubActions: true } : credential) };
  await editContexts((saved) => saved.contexts.set((saved.current = name), context));
  say(`Signed in to ${describeContext(target)} as ${caller.name}. Saved in ${contextPath()}.`);
  if (credential.oidc && !credential.oidc.refreshToken)
    say(`note: The provider gave no refresh token, so this lasts only until ${caller.expires}.`);
  warnOfEnvironment(name, context);
}

async function credentialFor(target: LoginTarget, options: Options): Promise<Credential> {
  if (options.githubActions) return { githubActions: true, ...(await githubToken(target.hub)) };
  if (options.browser || options.device || (process.stdin.isTTY && !process.env.HOPWISE_TOKEN))
    return signInAtProvider(target, options);
  const token = (process.env.HOPWISE_TOKEN || decodeText(await buffer(process.stdin))).trim();
  if (token) return { token };
  throw new Failure("usage", "There is no token to save.", {
    fix: `Give --browser or --device, set HOPWISE_TOKEN, or pipe one in: hopwise login ${target.hub} < admin-token`,
  });
}

async function signInAtProvider({ hub, ca }: LoginTarget, { device, callbackPort }: Options): Promise<Credential> {
  const anonymous = new HubClient({ hub, ca, token: undefined, isChosen: true });
  const { commandLine: settings } = await anonymous.get<SignInMethods>("/v1/sign-in");
  if (!settings)
    throw new Failure("usage", `${hub} has no single sign-on for the command line.`, {
      fix: `Give the hub --oidc-cli-client-id, or pipe a token in: hopwise login ${hub} < admin-token`,
    });
  const { issuer, clientId } = settings;
  const provider = new OidcClient(settings);
  say(`${hub} signs you in at ${issuer}, as the client ${clientId}.`);
  const { refreshToken, ...tokens } = await (device
    ? provider.byDevice(({ verification_uri, verification_uri_complete, user_code }) =>
        say(`On any device, open ${verification_uri_complete ?? verification_uri}`, `The code is ${user_code}`),
      )
    : signInByBrowser(provider, callbackPort));
  return { ...tokens, oidc: { issuer, clientId, refreshToken } };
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
