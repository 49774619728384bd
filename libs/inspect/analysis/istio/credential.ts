import { createPrivateKey, X509Certificate } from "node:crypto";
import { isRecord } from "#base";

/** All that is kept of a Secret. */
export interface TlsCredential {
  /** Why a server cannot present it. */
  readonly flaw?: string | undefined;
  readonly expires?: number | undefined;
  readonly hasCertificate: boolean;
  /** Whether it has the roots by which clients are checked. */
  readonly hasRoots: boolean;
}

function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}

/** It takes any document, so that no message ever quotes a Secret's data. */
export function credentialIn(secret: unknown): TlsCredential {
  const { data, stringData, sops } = isRecord(secret) ? secret : {};
  const valueOf = (...keys: string[]): string | undefined =>
    keys.flatMap((key) => {
      const [encoded, plain] = [data, stringData].map((each) => (isRecord(each) ? each[key] : undefined));
      if (typeof plain === "string") return [plain];
      return typeof encoded === "string" ? [Buffer.from(encoded, "base64").toString()] : [];
    })[0];
  const [pem, keyPem] = [valueOf("cert", "tls.crt"), valueOf("key", "tls.key")];
  // It is encrypted, or is there for a controller to fill.
  if (sops !== undefined || (data ?? stringData) === undefined || (pem === "" && keyPem === ""))
    return { hasCertificate: false, hasRoots: true };
  const parts = { hasCertificate: Boolean(pem), hasRoots: Boolean(valueOf("cacert", "ca.crt")) };
  if (!pem || !keyPem) return { ...parts, flaw: "it lacks tls.crt or tls.key" };
  const [certificate, key] = [attempt(() => new X509Certificate(pem)), attempt(() => createPrivateKey(keyPem))];
  if (!certificate) return { ...parts, flaw: "its certificate is not one in PEM" };
  if (!key) return { ...parts, flaw: "its key is not one in PEM, or has a password" };
  if (!certificate.checkPrivateKey(key)) return { ...parts, flaw: "its key is not that of its certificate" };
  return { ...parts, expires: Date.parse(certificate.validTo) };
}
