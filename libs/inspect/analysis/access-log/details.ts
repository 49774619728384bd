import type { Cause } from "./flags.ts";

const CERTIFICATE = "CertificateRefused";
const TOKEN = "TokenRefused";

/** What a line's details say, or the policy status of an Istio that still has Mixer. Of one name, the first is taken. */
// prettier-ignore
const DETAILS: readonly (readonly [RegExp, string, string, string])[] = [
  [/rbac_access_denied(?=.*bad-CUSTOM-action)/, "AccessDenied", "A CUSTOM AuthorizationPolicy cannot be carried out, so it denies the call.", "Check that its provider is among the mesh's extensionProviders."],
  [/rbac_access_denied(?=_matched_policy\[none\])/, "AccessDenied", "ALLOW policies guard the server, and no rule of theirs matched the call.", "Allow the caller there. A rule on identities matches only callers that use mTLS."],
  [/rbac_access_denied(?=_matched_policy\[)/, "AccessDenied", "The DENY rule that the details name matched the call. No ALLOW rule can outweigh it.", "Narrow that rule. On a TCP port, Istio ignores its HTTP fields."],
  [/rbac_access_denied/, "AccessDenied", "An AuthorizationPolicy refused the call.", "Look at the server's DENY policies, and then at its ALLOW policies."],
  [/jwt_authn_access_denied(?=.*Jwt.(is.expired|not.yet))/, TOKEN, "The request's JWT has expired, or is not valid yet.", "Let the caller renew it, and check the clocks."],
  [/jwt_authn_access_denied(?=.*issuer)/, TOKEN, "No RequestAuthentication has the JWT's issuer.", "Make the two agree to the letter, a final slash included."],
  [/jwt_authn_access_denied(?=.*Audiences)/, TOKEN, "The JWT is for another audience.", "Ask for a token for this one, or add it to the RequestAuthentication."],
  [/jwt_authn_access_denied(?=.*(Jwks|verification))/, TOKEN, "The JWT could not be checked with the issuer's keys.", "Check that jwksUri is that issuer's, and that istiod can fetch it."],
  [/jwt_authn_access_denied(?=.*Jwt.is.(missing|not.in))/, TOKEN, "The request had no JWT, or something else in its place.", "Send it as `Authorization: Bearer TOKEN`."],
  [/jwt_authn_access_denied/, TOKEN, "The request's JWT was refused.", "Check its issuer, audience and expiry against the RequestAuthentication."],
  [/low_version/, "HttpVersionTooLow", "The caller spoke HTTP/1.0, which the proxy refuses.", "Use HTTP/1.1. For NGINX, set proxy_http_version 1.1."],
  [/upgrade_failed/, "UpgradeRefused", "The caller asked for an upgrade of the connection that the proxy does not allow.", "Drop the Upgrade header, or declare the port as TCP."],
  [/(request|response)_payload_too_large/, "BodyTooLarge", "A filter has to hold the whole body, and it was too large for that.", "Raise that filter's limit, or send less."],
  [/WRONG_VERSION_NUMBER/, "TlsToPlainPort", "The proxy spoke TLS to a port that answers in plain text.", "Check the DestinationRule's TLS mode and port, and for mTLS that the server has a sidecar."],
  [/CERTIFICATE_VERIFY_FAILED(?=.*SAN)/, CERTIFICATE, "The upstream's certificate was for another identity than the one expected.", "Check the expected service accounts and trust domain, or the subjectAltNames."],
  [/CERTIFICATE_VERIFY_FAILED(?=.*expired)/, CERTIFICATE, "The upstream's certificate has expired.", "Renew it, and check the clocks."],
  [/CERTIFICATE_VERIFY_FAILED(?=.*(issuer|self.signed))/, CERTIFICATE, "The upstream's certificate is from a root that the proxy does not trust.", "Give both sides one root, or set caCertificates."],
  [/CERTIFICATE_VERIFY_FAILED/, CERTIFICATE, "The upstream's certificate was not trusted, or was for another identity.", "Check that both sides have one root, and the expected service accounts and trust domain."],
  [/ALERT_(UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_(UNKNOWN|EXPIRED))/, "OwnCertificateRefused", "The upstream refused this proxy's certificate.", "Check that it has not expired, and that the upstream trusts its root and trust domain."],
  [/CERTIFICATE_REQUIRED/, "CertificateRequired", "The upstream wants a client certificate, and the proxy sent none.", "Set the DestinationRule's TLS mode to MUTUAL or ISTIO_MUTUAL."],
  [/ALERT_(HANDSHAKE_FAILURE|PROTOCOL_VERSION)/, "NoCommonTls", "The upstream took none of the TLS that the proxy offered.", "Set tls.sni in the DestinationRule, and compare TLS versions and ciphers."],
  [/^UNAVAILABLE\b/, "MixerUnavailable", "Mixer could not be reached, and the policy fails closed.", "Check the istio-policy pods."],
  [/^UNAUTHENTICATED\b/, "MixerUnauthenticated", "Mixer did not accept the caller's credentials.", "Check what the caller sends."],
  [/^PERMISSION_DENIED\b/, "MixerPermissionDenied", "A rule of Mixer's refused the caller.", "Check Mixer's rules for this service."],
  [/^RESOURCE_EXHAUSTED\b/, "MixerQuotaExhausted", "A quota of Mixer's is used up.", "Call less often, or raise the quota."],
  [/^INTERNAL\b/, "MixerInternalError", "Mixer failed.", "Look in the log of the istio-policy pods."],
];

export function causesOfDetails(details: readonly string[]): Cause[] {
  const byName = new Map<string, Cause>();
  for (const [pattern, name, meaning, fix] of DETAILS) {
    const [flag] = details.flatMap((each) => pattern.exec(each)?.[0] ?? []);
    if (flag !== undefined && !byName.has(name)) byName.set(name, { flag, name, meaning, fix });
  }
  return [...byName.values()];
}
