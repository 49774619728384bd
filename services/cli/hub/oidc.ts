import { Failure } from "#base";
import { safeUrl } from "../../api/jwt-issuer.ts";
import { OidcVerifier } from "../../api/oidc.ts";
import type { SingleSignOn } from "../../api/transport/browser-sessions.ts";

export interface OidcFlags {
  readonly oidcIssuer?: string;
  readonly oidcAudience?: string;
  readonly oidcClientId?: string;
  readonly oidcCliClientId?: string;
  readonly oidcScopes?: readonly string[];
  readonly oidcAuthParams?: string;
  readonly oidcJwks?: string;
  readonly oidcUserClaim: string;
  readonly oidcGroupsClaim: string;
}

/** An ID token's audience is the client that asked for it. */
function audiencesOf({ oidcAudience, oidcClientId, oidcCliClientId }: OidcFlags): string[] {
  return [oidcAudience, oidcClientId, oidcCliClientId].flatMap((each) => each || []);
}

export function checkOidcUsage(flags: OidcFlags): void {
  const { oidcIssuer, oidcAudience, oidcClientId, oidcCliClientId, oidcJwks, oidcScopes, oidcAuthParams } = flags;
  const client = oidcClientId ?? oidcCliClientId;
  if ((oidcIssuer ?? oidcAudience ?? oidcJwks ?? client) !== undefined && !(oidcIssuer && audiencesOf(flags).length))
    throw new Failure("usage", "OIDC needs an issuer, and a client or an audience.", {
      fix: "Give --oidc-issuer, with --oidc-client-id or --oidc-audience.",
    });
  if (client) safeUrl(oidcIssuer ?? "", "--oidc-issuer");
  else if ((oidcScopes ?? oidcAuthParams) !== undefined)
    throw new Failure("usage", "Scopes and parameters are for a client.", { fix: "Give --oidc-client-id." });
}

export async function openOidc(flags: OidcFlags): Promise<OidcVerifier | undefined> {
  const { oidcIssuer: issuer, oidcJwks: jwks, oidcUserClaim: userClaim, oidcGroupsClaim: groupsClaim } = flags;
  return issuer
    ? OidcVerifier.open({ issuer, audiences: audiencesOf(flags), jwks, userClaim, groupsClaim })
    : undefined;
}

export async function openSingleSignOn(flags: OidcFlags): Promise<SingleSignOn | undefined> {
  const { oidcIssuer: issuer, oidcClientId: clientId, oidcScopes: scopes, oidcAuthParams: query } = flags;
  if (!issuer) return undefined;
  const { OidcClient } = await import("../../api/oidc-client.ts");
  const secret = process.env.HOPWISE_OIDC_CLIENT_SECRET?.trim() || undefined;
  const publicId = flags.oidcCliClientId ?? (secret === undefined ? clientId : undefined);
  const parameters = query === undefined ? undefined : Object.fromEntries(new URLSearchParams(query));
  return {
    console: clientId ? new OidcClient({ issuer, clientId, scopes, parameters }, secret) : undefined,
    commandLine: publicId ? { issuer, clientId: publicId, scopes, parameters } : undefined,
  };
}
