import { isRecord, isSafeUrl } from "#base";

/** None with a shared secret: whoever knows the public key could sign with that. */
export const JWT_ALGORITHMS = [
  ...["RS", "PS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => `${family}${bits}`)),
  "EdDSA",
  "Ed25519",
];

export const CLOCK_TOLERANCE_SECONDS = 30;

/** The codes of jose's errors that are about getting the keys, and not about the token. */
export const KEY_SET_ERROR = /^ERR_(JOSE_GENERIC|JWKS_TIMEOUT|JWKS_INVALID)$/;

/** A claim's name may itself hold dots, as a URL does. Otherwise dots lead into objects, as in `realm_access.roles`. */
export function claimAt(payload: Readonly<Record<string, unknown>>, name: string): unknown {
  return Object.hasOwn(payload, name)
    ? payload[name]
    : name.split(".").reduce<unknown>((value, step) => (isRecord(value) ? value[step] : undefined), payload);
}

/** Where an issuer's discovery document says that its keys are. */
export async function discoverKeySet(issuer: string, timeoutMs: number): Promise<URL> {
  const response = await fetch(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`, {
    signal: AbortSignal.timeout(timeoutMs),
    redirect: "error",
  });
  const document: unknown = response.ok ? await response.json() : undefined;
  if (!isRecord(document) || document.issuer !== issuer || typeof document.jwks_uri !== "string")
    throw new Error("its discovery document is missing, or is for another issuer");
  if (!isSafeUrl(document.jwks_uri)) throw new Error("its jwks_uri is not an https:// URL");
  return new URL(document.jwks_uri);
}
