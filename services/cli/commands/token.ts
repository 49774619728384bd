import { Failure } from "#base";
import { tokenIdOf } from "#platform";
import { describeScope } from "#model";
import type { CallerIdentity, TokenView } from "../../api/tokens.ts";
import { describeContext } from "../context.ts";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, table, write, type Format } from "../output.ts";
import { say } from "../terminal.ts";

interface Options extends HubOptions {
  readonly ttl?: number | "never";
  readonly handOver?: boolean;
  readonly output: Format;
}

export async function issue(path: string, body: object, { ttl, handOver, output, ...options }: Options): Promise<void> {
  const terms = { ttl: typeof ttl === "number" ? `${ttl / 1000}s` : ttl, handOver };
  const issued = await (await connectHub(options)).post<TokenView>(path, { ...body, ...terms });
  const { id, expires, madeBy } = issued;
  print(output, issued, () => issued.token ?? "");
  say(`Token ${id} ${describeRights(issued)}.`);
  say(
    `It ${expires ? `is valid until ${expires}` : "never expires"}, and ${madeBy ? `ends with its maker, ${madeBy}` : "does not end with its maker"}. It is shown only this once.`,
  );
}

function describeRights({ kind, subject, limit }: TokenView): string {
  const most = limit ? `, at most ${describeLimit(limit)}` : "";
  return {
    operator: `is for the operator ${subject}, with ${limit ? `the role ${describeLimit(limit)}` : "every right"}`,
    user: `has the roles of the User ${subject}${most}`,
    "service-account": `has the roles of the ServiceAccount ${subject}${most}`,
    join: `lets one edge join as the cluster ${subject}`,
    machine: `lets one machine join ${subject.replace(/\/([^/]*)$/, " in $1")}`,
  }[kind];
}

interface TokenOptions
  extends Options, Readonly<Partial<Record<"user" | "serviceAccount" | "scope" | "role", string>>> {
  readonly operator?: boolean;
}

export function create(
  name: string | undefined,
  { user, serviceAccount, scope, role, operator, ...options }: TokenOptions,
): Promise<void> {
  return issue("/v1/tokens", { name, user, serviceAccount, scope, role, operator }, options);
}

function describeLimit(limit: TokenView["limit"]): string {
  return limit ? `${limit.role} on ${describeScope(limit.scope)}` : "";
}

export async function whoami({ output, ...options }: Options): Promise<void> {
  const client = await connectHub(options);
  const caller = await client.get<CallerIdentity>("/v1/whoami");
  const { name, teams, grants, limit, expires } = caller;
  print(output, { ...caller, hub: client.context.hub, context: client.context.name }, () =>
    lines([
      name,
      `  hub: ${describeContext(client.context)}`,
      ...(teams.length > 0 ? [`  teams: ${teams.join(", ")}`] : []),
      ...(grants.length > 0 ? grants.map((grant) => `  ${describeLimit(grant)}`) : ["  no role anywhere"]),
      ...(limit ? [`  with this token, at most ${describeLimit(limit)}`] : []),
      ...(expires ? [`  until ${expires}`] : []),
    ]),
  );
}

export function join(cluster: string, options: Options): Promise<void> {
  return issue(`/v1/clusters/${encodeURIComponent(cluster)}/join-tokens`, {}, options);
}

export async function listTokens({ output, ...options }: Options): Promise<void> {
  const items = await (await connectHub(options)).list<TokenView>("/v1/tokens");
  print(output, items, () =>
    table(
      ["ID", "KIND", "FOR", "EXPIRES", "AT MOST", "ENDS WITH"],
      items.map(({ id, kind, subject, expires, limit, madeBy }) => [
        id,
        kind,
        subject,
        expires ?? "never",
        describeLimit(limit),
        madeBy ?? "",
      ]),
    ),
  );
}

/** Of a whole token, only the id is sent. */
function idOf(token: string): string {
  return tokenIdOf(token) ?? token;
}

export async function runHandOver(token: string, options: HubOptions): Promise<void> {
  await (await connectHub(options)).post(`/v1/tokens/${encodeURIComponent(idOf(token))}/hand-over`);
  write(`Token ${idOf(token)} does not end with its maker.`);
}

export async function revoke(
  token: string | undefined,
  { edge, ...options }: HubOptions & { readonly edge?: string },
): Promise<void> {
  if ((token === undefined) === (edge === undefined))
    throw new Failure("usage", "Say what to revoke.", { fix: "Give a token's id, or --edge CLUSTER." });
  const id = idOf(token ?? "");
  const path =
    edge === undefined
      ? `/v1/tokens/${encodeURIComponent(id)}/revoke`
      : `/v1/clusters/${encodeURIComponent(edge)}/revoke`;
  const { revision } = await (await connectHub(options)).post<{ revision: number }>(path);
  write(`Revoked ${edge === undefined ? `token ${id}` : `the edge of ${edge}`}, as revision ${revision}.`);
}
