import { Failure, isRecord, messageOf } from "#base";
import { safeUrl } from "../api/jwt-issuer.ts";
import { OidcClient } from "../api/oidc-client.ts";
import { contextNamed, editContexts, isDue, type SavedContext } from "./saved-contexts.ts";
import { say } from "./terminal.ts";

/** GitHub's tokens last five minutes. */
const GITHUB_REUSE_MS = 60_000;

/** The context, with a token that is good now. */
export async function renewed(name: string, known: SavedContext): Promise<SavedContext> {
  if (known.githubActions) return { ...known, ...(await githubToken(known.hub)) };
  const again = { fix: `Sign in again with: hopwise login --context ${name}` };
  return editContexts(async (all) => {
    // Another command may have renewed it meanwhile, or saved another hub under its name.
    const saved = contextNamed(all, name);
    const { hub, token, oidc, renewAt = 0 } = saved;
    if (hub !== known.hub || token === undefined || !oidc)
      throw new Failure("unauthenticated", `The sign-in to ${known.hub} has ended.`, again);
    if (!isDue(saved)) return saved;
    const { refreshToken, ...next } = await new OidcClient(oidc)
      .renew({ token, renewAt, refreshToken: oidc.refreshToken })
      .catch((error: unknown) => {
        const isRefusal = error instanceof Failure && error.code === "unauthenticated";
        throw isRefusal ? new Failure(error.code, error.message, again) : error;
      });
    const context = { ...saved, ...next, oidc: { ...oidc, refreshToken } };
    all.contexts.set(name, context);
    return context;
  });
}

export async function revokeAtProvider({ oidc }: SavedContext): Promise<void> {
  if (!oidc?.refreshToken) return;
  const note = (why: string): void => say(`note: The refresh token is deleted here, but not revoked. ${why}`);
  await new OidcClient(oidc).revoke(oidc.refreshToken).then(
    (isRevoked) => isRevoked || note(`${oidc.issuer} has no way to.`),
    (error: unknown) => note(messageOf(error)),
  );
}

/** The hub does not choose the audience: it could ask for one that opens the job's cloud account. */
export async function githubToken(hub: string): Promise<{ token: string; renewAt: number }> {
  const [address, bearer] = [process.env.ACTIONS_ID_TOKEN_REQUEST_URL, process.env.ACTIONS_ID_TOKEN_REQUEST_TOKEN];
  const fix = "Run it in a job of GitHub Actions that has the permission id-token: write.";
  if (!address || !bearer) throw new Failure("usage", "This job may not ask for an OIDC token.", { fix });
  const url = safeUrl(address, "ACTIONS_ID_TOKEN_REQUEST_URL");
  url.searchParams.set("audience", hub);
  try {
    const headers = { authorization: `Bearer ${bearer}` };
    const response = await fetch(url, { headers, redirect: "error", signal: AbortSignal.timeout(30_000) });
    const answer: unknown = response.ok ? await response.json() : undefined;
    if (!isRecord(answer) || typeof answer.value !== "string") throw new Error(`HTTP ${response.status} came back`);
    return { token: answer.value, renewAt: Date.now() + GITHUB_REUSE_MS };
  } catch (error) {
    throw new Failure("unavailable", `GitHub gave the job no OIDC token: ${messageOf(error)}.`, { fix, cause: error });
  }
}
