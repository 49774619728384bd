import { connect, createSecureContext } from "node:tls";
import { errnoOf, messageOf } from "#base";
import type { IstioObject } from "#istio";
import { DIAL_MS, dialKey, dialsIn, MOST_DIALS, notDialled, type Dial, type DialResult } from "#sync";

const MOST_OPEN = 4 * MOST_DIALS;

/** A passthrough gateway, and a sidecar that also takes plain text, know mesh traffic by these. */
const MESH_PROTOCOLS = ["istio-http/1.1", "istio-peer-exchange", "istio"];

/** A context of its own would cost each dial more than its handshake does. */
const NO_ROOTS = createSecureContext({ ca: [] });

const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: "the connection was refused",
  ECONNRESET: "the connection was closed",
  EHOSTUNREACH: "there is no route to it",
  ENETUNREACH: "there is no route to it",
  ENOTFOUND: "its name does not resolve",
  EAI_AGAIN: "DNS does not answer",
};

/** A refusal shows that the way is open. */
export function isUnreachable({ outcome, detail }: DialResult): boolean {
  return outcome === "no-connection" && detail !== CAUSES.ECONNREFUSED;
}

/** Dials for the hub, but only what the cluster's own routes name, and only so many at once. */
export class Prober {
  readonly #dialMs: number;
  #open = 0;

  constructor(dialMs = DIAL_MS) {
    this.#dialMs = dialMs;
  }

  probe(dials: readonly Dial[], held: readonly IstioObject[], signal: AbortSignal): Promise<DialResult[]> {
    const allowed = new Set(dialsIn(held).map(dialKey));
    const results = dials.slice(0, MOST_DIALS).map(async (dial) => {
      if (!allowed.has(dialKey(dial))) return notDialled("does not hold this route yet. See why, with: hopwise status");
      if (this.#open >= MOST_OPEN || signal.aborted) return notDialled("is busy with other probes. Try again");
      this.#open++;
      return handshake(dial, this.#dialMs).finally(() => this.#open--);
    });
    return Promise.all(results);
  }
}

/**
 * The edge has no workload certificate, so the provider will turn it away. But in TLS 1.3 the client's side of the
 * handshake is done by then, with the provider's certificate in hand. Nothing is sent over the connection.
 */
export function handshake({ address, port, sni }: Dial, ms: number): Promise<DialResult> {
  return new Promise((resolve) => {
    let outcome: DialResult["outcome"] = "no-connection";
    const socket = connect({
      host: address,
      port,
      servername: sni,
      ALPNProtocols: MESH_PROTOCOLS,
      rejectUnauthorized: false,
      secureContext: NO_ROOTS,
    });
    const end = (detail: string, identities: string[] = []): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve({ outcome, identities, detail });
    };
    const timer = setTimeout(() => end(`nothing came within ${ms / 1000} s`), ms);
    socket.on("connect", () => (outcome = "no-certificate"));
    socket.on("error", (error) => end(CAUSES[errnoOf(error) ?? ""] ?? errnoOf(error) ?? messageOf(error)));
    socket.on("secureConnect", () => {
      outcome = "certificate";
      // Node quotes a name that has a comma and escapes the comma, so one name cannot pass for two.
      const names = socket.getPeerX509Certificate()?.subjectAltName?.split(", ") ?? [];
      end("", names.flatMap((name) => (name.startsWith("URI:") ? [name.slice(4, 516)] : [])).slice(0, 8));
    });
  });
}
