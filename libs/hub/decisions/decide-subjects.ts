import { canonicalJson, counted, Failure, listed, sameData, sortedBy, sortedUnique } from "#base";
import { asResourceKey, boundSubject, describeScope, hasTrait, isKeyOf, keyHasTrait, parseResourceKey } from "#model";
import { resourceAt, resourceKey, resourcesOf, roleName, ROOT, scopeOfKey, subjectOf, type Fleet } from "#model";
import type { Resource, ResourceKey, ResourceNamed, Subject } from "#model";
import type { HubState, Token } from "#state";
import { Access, EVERY_KIND } from "../rbac/access.ts";
import { describeToken, endTokens, holderOf, isLive, principalOf } from "./decide-access.ts";
import type { ResourceChange } from "./decide-fleet.ts";
import type { Transaction } from "./transaction.ts";

type Bindings = ResourceNamed<"AccessBindings">;

/** `users/ann` for `User/ann`, and nothing for a kind that is no subject. */
export function subjectOfKey(key: ResourceKey): Subject | undefined {
  const { kind, name } = parseResourceKey(key);
  return hasTrait(kind, "subject") ? `${kind.toLowerCase()}s/${name}` : undefined;
}

export function subjectsIn({ spec }: Bindings): Subject[] {
  return sortedUnique((spec.allow ?? []).flatMap(({ subjects = [] }) => subjects.map(boundSubject)));
}

export function withoutSubjects(bindings: Bindings, gone: ReadonlySet<Subject>): Bindings {
  const allow = bindings.spec.allow?.map((rule) =>
    rule.subjects ? { ...rule, subjects: rule.subjects.filter((each) => !gone.has(boundSubject(each))) } : rule,
  );
  return allow ? { ...bindings, spec: { ...bindings.spec, allow } } : bindings;
}

/**
 * Ends what hung on the resources that a transaction has changed. Bindings, memberships and tokens go by name, so they would
 * otherwise pass to the next of that name.
 */
export function endAccess(tx: Transaction): ResourceChange[] {
  const deleted = new Set(
    tx.events.flatMap(({ body }) => (body.case === "resourceDeleted" ? asResourceKey(body.value.key) : [])),
  );
  const unbound = unbind(tx.state.fleet, new Set([...deleted].flatMap((key) => subjectOfKey(key) ?? [])));
  for (const resource of unbound)
    tx.emit({ case: "resourcePut", value: { key: resourceKey(resource), json: canonicalJson(resource) } });

  const hangsOnDeleted = (token: Token): boolean => keysBehind(token).some((key) => deleted.has(key));
  const orphans = deleted.size > 0 ? [...tx.state.tokens.values()].filter(hangsOnDeleted) : [];
  const ended = [...orphans, ...beyondTheirMakers(tx)];
  if (ended.length > 0) endTokens(tx, ended);
  return unbound.map((each) => ({ object: resourceKey(each), change: "updated" }));
}

function unbind(fleet: Fleet, gone: ReadonlySet<Subject>): Resource[] {
  if (gone.size === 0) return [];
  const teams = [...resourcesOf(fleet, "Team").values()].flatMap((team) => {
    const members = team.spec.members?.filter((each) => !gone.has(subjectOf(each)));
    return members ? { ...team, spec: { ...team.spec, members } } : [];
  });
  const bindings = [...resourcesOf(fleet, "AccessBindings").values()].map((each) => withoutSubjects(each, gone));
  const changed = [...teams, ...bindings].filter((each) => !sameData(each, resourceAt(fleet, resourceKey(each))));
  return sortedBy(changed, resourceKey);
}

/** The User or ServiceAccount that made it with an OIDC token. */
function oidcMakerOf({ madeBy = "" }: Token): Pick<Token, "kind" | "subject"> | undefined {
  const [, kind, subject = ""] = /^(user|serviceaccount):(.*)/.exec(madeBy) ?? [];
  return kind === undefined ? undefined : { kind: kind === "user" ? "user" : "service-account", subject };
}

/** The resources that a token does not outlive: what it is for, and whoever made it with an OIDC token. */
export function keysBehind(token: Token): ResourceKey[] {
  const { kind, subject } = token;
  const [namespace, group, cluster] = subject.split("/");
  return [
    ...(kind === "join" ? [`Cluster/${subject}` as const] : []),
    ...(kind === "machine" ? ([`MachineGroup/${namespace}/${group}`, `Cluster/${cluster}`] as const) : []),
    ...[oidcMakerOf(token), token].flatMap((each) => (each && holderOf(each)) ?? []),
  ];
}

/** Those whose maker has lost the right to make them. An admin who steps down keeps no operator's token. */
function beyondTheirMakers(tx: Transaction): Token[] {
  if (!changedKeys(tx).some((key) => keyHasTrait(key, "rbac"))) return [];
  const { state } = tx;
  const unbacked = [...state.tokens.values()].filter((token) => !isBacked(state, token));
  return unbacked.length > 0 ? tx.lookBack(() => unbacked.filter((token) => isBacked(state, token))) : [];
}

function isBacked({ fleet, tokens }: HubState, token: Token): boolean {
  const { kind, subject, madeBy = "" } = token;
  const maker = oidcMakerOf(token) ?? tokens.get(madeBy);
  if (!maker || (maker.kind === kind && maker.subject === subject)) return true;
  const access = new Access(fleet, principalOf(maker));
  if (kind === "join") return access.can("SET_POLICY", "Cluster", `clusters/${subject}`);
  return access.can("SET_POLICY", kind === "machine" ? "MachineGroup" : EVERY_KIND, ROOT);
}

export function changedKeys({ events }: Transaction): ResourceKey[] {
  const keys = events.flatMap(({ body }) =>
    body.case === "resourcePut" || body.case === "resourceDeleted" ? asResourceKey(body.value.key) : [],
  );
  return sortedUnique(keys);
}

/** For each subject, its roles. */
function rolesIn(fleet: Fleet, key: ResourceKey): Map<Subject, Set<string>> {
  const roles = new Map<Subject, Set<string>>();
  for (const { role, subjects = [] } of (resourceAt(fleet, key) as Bindings | undefined)?.spec.allow ?? [])
    for (const subject of subjects.map(boundSubject))
      roles.set(subject, (roles.get(subject) ?? new Set<string>()).add(roleName(role)));
  return roles;
}

function rebindingsIn(
  tx: Transaction,
): { key: ResourceKey; before: ReturnType<typeof rolesIn>; after: ReturnType<typeof rolesIn> }[] {
  const keys = changedKeys(tx).filter((key) => isKeyOf(key, "AccessBindings"));
  if (keys.length === 0) return [];
  const { fleet } = tx.state;
  const earlier = tx.lookBack(() => keys.map((key) => ({ key, before: rolesIn(fleet, key) })));
  return earlier.map((each) => ({ ...each, after: rolesIn(fleet, each.key) }));
}

/**
 * A node has one AccessBindings, so a second file for it replaces the first. That shows as subjects that go while others
 * come. A mere removal is never held up, and an etag proves that the author has seen what was there.
 */
export function refuseReplacedBindings(tx: Transaction, etags: ReadonlyMap<string, string> = new Map()): void {
  const deleted = new Set(
    changedKeys(tx)
      .filter((key) => keyHasTrait(key, "subject"))
      .filter((key) => !tx.state.changedAt.has(key))
      .map(subjectOfKey),
  );
  for (const { key, before, after } of rebindingsIn(tx)) {
    const dropped = [...before.keys()].filter((each) => !after.has(each) && !deleted.has(each)).sort();
    if (etags.has(key) || dropped.length === 0 || [...after.keys()].every((each) => before.has(each))) continue;
    throw new Failure(
      "conflict",
      `That would replace the bindings of ${describeScope(scopeOfKey(key))}, and drop ${listed(dropped, 20)}.`,
      {
        fix: "A node has one AccessBindings, so list all its subjects there. If they should go, add --allow-loss (allowLoss in the API).",
      },
    );
  }
}

/** Who loses a role, and which tokens end, as far as the caller may know. */
export function accessLostIn(tx: Transaction, access: Access): string[] {
  const roles = rebindingsIn(tx)
    .filter(({ key }) => access.canRead(key) || access.can("SET_POLICY", "AccessBindings", scopeOfKey(key)))
    .flatMap(({ key, before, after }) => {
      const lost = [...before].flatMap(([subject, had]) =>
        [...had].filter((role) => !after.get(subject)?.has(role)).map((role) => `${role} from ${subject}`),
      );
      return lost.length > 0 ? `On ${describeScope(scopeOfKey(key))}, this takes ${listed(lost.sort(), 20)}.` : [];
    });
  const ids = tx.events.flatMap(({ body }) => (body.case === "tokenRevoked" ? body.value.id : []));
  const tokens = (ids.length > 0 ? tx.lookBack(() => ids.flatMap((id) => tx.state.tokens.get(id) ?? [])) : []).filter(
    (each) => isLive(each, tx.stamp.time),
  );
  if (tokens.length === 0) return roles;
  const names = access.can("SET_POLICY", EVERY_KIND, ROOT) ? `: ${listed(tokens.map(describeToken), 20)}` : "";
  return [...roles, `This revokes ${counted(tokens.length, "token")} for good${names}.`];
}
