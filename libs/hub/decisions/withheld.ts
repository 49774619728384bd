import type { Commit } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { canonicalJson, Failure, listed, quoted, sortedBy } from "#base";
import { asResourceKey } from "#model";
import { isKeyOf, isWithin, resourceKey, resourcesOf, scopeOfKey, type ResourceKey, type ResourceNamed } from "#model";
import type { Enrolment, HubState, Token } from "#state";
import { isLive, issueToken, withOffspring } from "./decide-access.ts";
import { keysBehind, subjectOfKey, subjectsIn, withoutSubjects } from "./decide-subjects.ts";
import type { Transaction } from "./transaction.ts";

/*
 * A backup cannot know what was revoked after it. So a restore ends with a commit that takes all access away, and what
 * it took comes back when it is named. The log itself says what that was.
 */

export const RESTORER = "system:restore";

/** One way in, named as the audit log names it. */
export type AccessEntry = { readonly name: string } & (
  | { readonly group: "tokens"; readonly token: Token }
  | { readonly group: "edges"; readonly cluster: string; readonly enrolment: Enrolment }
  | { readonly group: "bindings"; readonly bindings: ResourceNamed<"AccessBindings"> }
);

export interface ReinstateChoice {
  /** Holdings' names, their groups, or `all`. */
  readonly names: readonly string[];
  readonly except?: readonly string[] | undefined;
}

export interface AccessEntryView {
  readonly name: string;
  readonly holder: string;
}

export function viewOfAccessEntry(accessEntry: AccessEntry): AccessEntryView {
  const holder =
    accessEntry.group === "tokens"
      ? `${accessEntry.token.kind} ${accessEntry.token.subject}`
      : accessEntry.group === "edges"
        ? `the edge of ${accessEntry.cluster}`
        : listed(subjectsIn(accessEntry.bindings), 20);
  return { name: accessEntry.name, holder };
}

export function isUsable(accessEntry: AccessEntry, now: number): boolean {
  return accessEntry.group !== "tokens" || isLive(accessEntry.token, now);
}

function accessEntriesOf({ tokens, edges, fleet }: HubState): AccessEntry[] {
  const all: AccessEntry[] = [];
  for (const token of tokens.values()) all.push({ name: `Token/${token.id}`, group: "tokens", token });
  for (const [cluster, enrolment] of edges) all.push({ name: `Edge/${cluster}`, group: "edges", cluster, enrolment });
  for (const bindings of resourcesOf(fleet, "AccessBindings").values())
    all.push({ name: resourceKey(bindings), group: "bindings", bindings });
  return sortedBy(all, ({ name }) => name);
}

function tokensAmong(holdings: readonly AccessEntry[]): Token[] {
  return holdings.flatMap((each) => (each.group === "tokens" ? each.token : []));
}

/** The names of those tokens, and of all among the holdings that were made with them. */
function lineageOf(tokens: readonly Token[], holdings: readonly AccessEntry[]): string[] {
  return withOffspring(tokensAmong(holdings), tokens).map(({ id }) => `Token/${id}`);
}

/** A misspelt exception would let in just what was to stay out, so every name must be known. */
function chosen(holdings: readonly AccessEntry[], { names, except = [] }: ReinstateChoice): AccessEntry[] {
  const known = new Set(["all", "tokens", "edges", "bindings", ...holdings.map(({ name }) => name)]);
  const unknown = [...names, ...except].find((name) => !known.has(name));
  if (unknown !== undefined)
    throw new Failure("not-found", `There is no access named ${quoted(unknown)} to bring back.`, {
      fix: `Give all, tokens, edges or bindings${holdings.length > 0 ? `, or some of ${listed([...known].slice(4), 10)}` : ""}.`,
    });
  const among = (wanted: readonly string[]): AccessEntry[] =>
    holdings.filter(({ name, group }) => [name, group, "all"].some((each) => wanted.includes(each)));
  const excepted = among(except);
  const barred = new Set([...excepted.map(({ name }) => name), ...lineageOf(tokensAmong(excepted), holdings)]);
  return among(names).filter(({ name }) => !barred.has(name));
}

/** Takes away all access but what is to be kept, and gives what it took. */
export function withhold(tx: Transaction, keep: ReinstateChoice): AccessEntry[] {
  const all = accessEntriesOf(tx.state);
  const kept = new Set(chosen(all, keep));
  const taken = all.filter((each) => !kept.has(each));
  for (const each of taken) {
    if (each.group === "tokens") tx.emit({ case: "tokenRevoked", value: { id: each.token.id } });
    else if (each.group === "edges") tx.emit({ case: "edgeRevoked", value: { cluster: each.cluster, withheld: true } });
    else tx.emit({ case: "resourceDeleted", value: { key: each.name } });
  }
  return taken;
}

/** What the last restore took, less all that has since come back, been replaced, or lost what it hung on. */
export class Withheld {
  #holdings = new Map<string, AccessEntry>();

  /** `before` is the state that the commit is about to change. */
  take({ author, events }: Pick<Commit, "author" | "events">, before: HubState): void {
    if (author === RESTORER) {
      const names = new Set(events.map(nameIn));
      this.#holdings = new Map(
        accessEntriesOf(before).flatMap((each) => (names.has(each.name) ? [[each.name, each]] : [])),
      );
      return;
    }
    for (const event of this.#holdings.size > 0 ? events : []) {
      this.#holdings.delete(nameIn(event));
      if (event.body.case === "resourceDeleted") this.#forgetBehind(asResourceKey(event.body.value.key));
    }
  }

  #forgetBehind(key: ResourceKey): void {
    const all = [...this.#holdings.values()];
    const orphans = tokensAmong(all).filter((token) => keysBehind(token).includes(key));
    for (const name of lineageOf(orphans, all)) this.#holdings.delete(name);
    const subject = subjectOfKey(key);
    for (const each of isKeyOf(key, "AccessBindings") ? [] : all) {
      if (each.group !== "bindings") continue;
      if (isWithin(scopeOfKey(asResourceKey(each.name)), scopeOfKey(key))) this.#holdings.delete(each.name);
      else if (subject)
        this.#holdings.set(each.name, { ...each, bindings: withoutSubjects(each.bindings, new Set([subject])) });
    }
  }

  get holdings(): AccessEntry[] {
    return [...this.#holdings.values()];
  }
}

function nameIn({ body }: Commit["events"][number]): string {
  if (body.case === "tokenIssued" || body.case === "tokenRevoked") return `Token/${body.value.id}`;
  if (body.case === "edgeJoined" || body.case === "edgeRevoked") return `Edge/${body.value.cluster}`;
  return body.case === "resourcePut" || body.case === "resourceDeleted" ? body.value.key : "";
}

export function reinstate(tx: Transaction, withheld: readonly AccessEntry[], choice: ReinstateChoice): AccessEntry[] {
  const back = chosen(withheld, choice).filter((each) => isUsable(each, tx.stamp.time));
  for (const each of back) {
    if (each.group === "tokens") issueToken(tx, each.token);
    else if (each.group === "edges") {
      const { tokenId, keyDigest } = each.enrolment;
      tx.emit({ case: "edgeJoined", value: { cluster: each.cluster, tokenId, keyDigest } });
    } else tx.emit({ case: "resourcePut", value: { key: each.name, json: canonicalJson(each.bindings) } });
  }
  return back;
}
