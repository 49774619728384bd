import { randomBytes } from "node:crypto";
import { Failure, sha256 } from "#base";

export interface NewToken {
  readonly id: string;
  readonly text: string;
  readonly hash: string;
}

export interface JoinToken extends NewToken {
  readonly cluster: string;
  /** Of the hub's CA. */
  readonly fingerprint: string;
}

/** A fast hash will do: the secret in a token that Hopwise made cannot be guessed. */
export function tokenHash(text: string): string {
  return `sha256:${sha256(text)}`;
}

function newToken(prefix: string): NewToken {
  const id = randomBytes(6).toString("hex");
  const text = `${prefix}.${id}.${randomBytes(24).toString("hex")}`;
  return { id, text, hash: tokenHash(text) };
}

export function newOperatorToken(): NewToken {
  return newToken("hwo1");
}

export function newJoinToken(cluster: string, fingerprint: string): NewToken {
  return newToken(`hwj1.${cluster}.${fingerprint}`);
}

/** The id inside a token of any kind. */
export function tokenIdOf(text: string): string | undefined {
  return /^hw[ojm]1\.(?:.*\.)?([0-9a-f]{12})\.[0-9a-f]{48}$/.exec(text)?.[1];
}

export function parseJoinToken(given: string): JoinToken {
  const text = given.trim();
  const [, cluster, fingerprint, id] =
    /^hwj1\.([-a-z0-9]{1,63})\.([0-9a-f]{64})\.([0-9a-f]{12})\.[0-9a-f]{48}$/.exec(text) ?? [];
  if (cluster && fingerprint && id) return { id, text, hash: tokenHash(text), cluster, fingerprint };
  throw new Failure("invalid", "That is not a join token, or not all of one.", {
    fix: "Make one with: hopwise token join CLUSTER",
  });
}

/** With the hub and the cluster in it, no token that was made for another purpose can join an edge. */
export function joinAudience(cluster: string, fingerprint: string): string {
  return `hopwise/${cluster}/${fingerprint}`;
}

export interface MachineToken extends JoinToken {
  /** namespace/name */
  readonly group: string;
}

export function newMachineToken(group: string, cluster: string, fingerprint: string): NewToken {
  return newToken(`hwm1.${group.replace("/", ".")}.${cluster}.${fingerprint}`);
}

export function parseMachineToken(given: string): MachineToken {
  const text = given.trim();
  const [, names, fingerprint, id] =
    /^hwm1((?:\.[-a-z0-9]{1,63}){3})\.([0-9a-f]{64})\.([0-9a-f]{12})\.[0-9a-f]{48}$/.exec(text) ?? [];
  const [, namespace, name, cluster] = names?.split(".") ?? [];
  if (cluster && fingerprint && id)
    return { id, text, hash: tokenHash(text), group: `${namespace}/${name}`, cluster, fingerprint };
  throw new Failure("invalid", "That is not a machine's join token, or not all of one.", {
    fix: "Make one with: hopwise machine token NAMESPACE/GROUP",
  });
}
