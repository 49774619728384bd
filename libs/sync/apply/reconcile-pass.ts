import { canonicalJson, groupBy, sortedBy } from "#base";
import { isAccessKey, MEMBERS_RELEASE, type ReleaseKey } from "#model";
import { groupIn, isMember, objectKey, serviceOf, type IstioObject } from "#istio";
import type { ApplyStatus, DesiredSet, ObjectRefusal } from "../cluster/backend.ts";
import { isInPlace, isOwnObject, specDigestOf, type OwnObject } from "../cluster/live-objects.ts";
import { guardDeletion, type GuardMemory } from "./deletion-guard.ts";
import { COPY_ANNOTATION } from "./fit.ts";
import { NOT_OURS, type KindClient } from "./kind-client.ts";
import { orderPolicies } from "./policy-order.ts";
import { awaitedEntries, decidesAccess, givenBy, isGuard, needsOf, standsBehind } from "./prerequisites.ts";
import { isOutage, type RetryBackoff } from "./retry-backoff.ts";

export interface PassInput {
  /** In the order to write. */
  readonly kindClients: readonly KindClient[];
  readonly desiredSet: DesiredSet;
  /** The desired set's objects, fitted to the cluster and with host names resolved. */
  readonly wanted: readonly IstioObject[];
  readonly backoff: RetryBackoff;
  readonly guard: GuardMemory;
  /** Why writing this object would do harm. */
  objectionTo(object: IstioObject, exists: boolean): string | undefined;
  /** A newer desired set has come, or the sink is closing. */
  isObsolete(): boolean;
}

export interface PassResult {
  readonly applyStatus: ApplyStatus;
  readonly guard: GuardMemory;
  readonly written: number;
  readonly deleted: number;
  /** Some objects were not tried, since so many before them failed. */
  readonly cutShort: boolean;
}

const AT_ONCE = 8;
const OUTAGES_TO_GIVE_UP = 16;
const KEPT_BY_FINALIZER = "It is deleted, but a finalizer keeps it.";

/** One round of bringing the cluster in line with a desired set: write kind by kind, then delete in reverse. */
export class ReconcilePass {
  readonly #input: PassInput;
  readonly #refusals = new Map<string, ObjectRefusal>();
  /** What the refused and absent objects would have given, and the key of each. */
  readonly #lacking = new Map<string, string>();
  /** For each service that has a refusal, the key of its first. */
  readonly #troubled = new Map<string, string>();
  /** The guards that are not in place. `closes`: that will last, so what they guard is withdrawn. */
  readonly #missingGuards: { guard: IstioObject; closes: boolean }[] = [];
  /** For each namespace whose access policy must stay as it is, the key of the reason. */
  readonly #unsettled = new Map<string, string>();
  /** For each next-hop group that is not as it should be, the key of a member that is the reason. */
  readonly #brokenGroups = new Map<string | undefined, string>();
  #outagesInRow = 0;
  #lastOutage = "";
  #cutShort = false;
  #written = 0;
  #deleted = 0;

  constructor(input: PassInput) {
    this.#input = input;
  }

  async run(): Promise<PassResult> {
    const { kindClients, wanted, backoff } = this.#input;
    // A newer hub may send them. To pass over one would be to confirm it.
    for (const object of wanted.filter(({ kind }) => !kindClients.some(({ resource }) => resource.kind === kind)))
      this.#refuse(
        objectKey(object),
        serviceOf(object),
        `This edge does not know the kind ${object.kind}. Upgrade it.`,
      );
    for (const kindClient of kindClients) {
      const due = wanted.filter(
        (each) =>
          each.kind === kindClient.resource.kind &&
          (!isInPlace(each, kindClient.find(each.metadata)) ||
            this.#closerOf(each) ||
            this.#brokenGroups.has(groupIn(each))),
      );
      if (kindClient.resource.kind === "AuthorizationPolicy") await this.#writePolicies(kindClient, due);
      else await eachAtOnce(due, (object) => this.#write(kindClient, object));
      if (kindClient.resource.kind === "WorkloadEntry")
        await this.#dropMembers(kindClient, new Set(wanted.map(groupIn)));
    }
    const { memory, heldDeletion } = await this.#prune();
    if (!this.#input.isObsolete()) backoff.keepOnly((key) => this.#refusals.has(key));
    return {
      applyStatus: {
        refusals: sortedBy(this.#refusals.values(), ({ key }) => key),
        ...(heldDeletion && { heldDeletion }),
      },
      guard: memory,
      written: this.#written,
      deleted: this.#deleted,
      cutShort: this.#cutShort,
    };
  }

  async #writePolicies(kindClient: KindClient, due: readonly IstioObject[]): Promise<void> {
    const groups = groupBy(due, (each) => `${serviceOf(each)} ${each.metadata.namespace}`);
    await eachAtOnce([...groups.values()], async (group) => {
      const { bridges, steps } = orderPolicies(group, ({ metadata }) => isOwnObject(kindClient.find(metadata)));
      let refused: IstioObject | undefined;
      for (const step of steps) {
        const awaited = refused && `It waits for ${objectKey(refused)}, which is refused.`;
        for (const object of step.filter((each) => !isInPlace(each, kindClient.find(each.metadata)))) {
          await this.#write(kindClient, object, awaited);
          if (this.#refusals.has(objectKey(object))) refused ??= object;
        }
      }
      // One that cannot be deleted now is a leftover like any other.
      for (const bridge of refused ? [] : bridges) await this.#remove(kindClient, bridge);
    });
  }

  /**
   * Deletes what the desired set no longer has of these groups. For those that it still uses, that comes before any entry is
   * written: a withdrawn hop waits for nothing, and an entry that comes to the group must not meet one.
   */
  async #dropMembers(kindClient: KindClient, groups: Pick<ReadonlySet<string>, "has">): Promise<void> {
    const keys = new Set(this.#input.wanted.filter(isMember).map(objectKey));
    const due = [...(kindClient.informer.items?.values() ?? [])]
      .filter(isOwnObject)
      .filter(
        ({ key, own: { group } }) => group && groups.has(group) && !keys.has(key) && !this.#brokenGroups.has(group),
      );
    await eachAtOnce(due, async ({ key, name, namespace, own }) => {
      const reason = own.terminating
        ? KEPT_BY_FINALIZER
        : await this.#try(
            key,
            () => `delete ${own.uid}`,
            () => kindClient.remove({ name, namespace }),
          );
      if (reason === undefined) return void this.#deleted++;
      this.#refuse(key, MEMBERS_RELEASE, reason);
      this.#brokenGroups.set(own.group, key);
    });
  }

  #closerOf(object: IstioObject): IstioObject | undefined {
    return this.#missingGuards.find(({ guard, closes }) => closes && standsBehind(object, guard))?.guard;
  }

  #remove(kindClient: KindClient, object: IstioObject): Promise<string | undefined> {
    const { name, namespace } = object.metadata;
    return this.#try(
      objectKey(object),
      () => `delete ${kindClient.find(object.metadata)?.own?.uid}`,
      () => kindClient.remove({ name, namespace }),
    );
  }

  async #write(kindClient: KindClient, object: IstioObject, awaited?: string): Promise<void> {
    const key = objectKey(object);
    const attempt = (): string => {
      const live = kindClient.find(object.metadata)?.own;
      return canonicalJson([specDigestOf(object), object.metadata, live?.uid, live?.specDigest]);
    };
    const obstacle = this.#obstacleTo(kindClient, object);
    const reason = obstacle ?? awaited ?? (await this.#try(key, attempt, () => kindClient.write(object)));
    if (reason === undefined) {
      this.#written++;
      return;
    }
    const isWithdrawn = isOwnObject(kindClient.find(object.metadata)) && this.#closerOf(object) !== undefined;
    const failure = isWithdrawn ? await this.#remove(kindClient, object) : undefined;
    this.#refuse(key, serviceOf(object), failure ? `${reason} It could not be withdrawn: ${failure}` : reason);
    if (isMember(object)) this.#brokenGroups.set(groupIn(object), key);
    if (isGuard(object)) {
      const lasts = obstacle === undefined ? this.#input.backoff.lasts(key) : kindClient.informer.items !== undefined;
      this.#missingGuards.push({ guard: object, closes: lasts && decidesAccess(object) });
      if (isAccessKey(serviceOf(object))) this.#unsettled.set(object.metadata.namespace, key);
    }
    if (!isOwnObject(kindClient.find(object.metadata)))
      for (const given of givenBy(object)) this.#lacking.set(given, key);
  }

  #obstacleTo(kindClient: KindClient, object: IstioObject): string | undefined {
    if (!kindClient.informer.items) return unknownReason(kindClient);
    const live = kindClient.find(object.metadata);
    if (live && !live.own) return NOT_OURS;
    const guards = this.#missingGuards.flatMap(({ guard }) => (standsBehind(object, guard) ? [objectKey(guard)] : []));
    const awaited = [...guards.sort(), ...needsOf(object).flatMap((need) => this.#lacking.get(need) ?? [])];
    const first = awaited[0] ?? (object.kind === "ServiceEntry" ? this.#brokenGroups.get(groupIn(object)) : undefined);
    if (first) return `It waits for ${first}, which is refused.`;
    const [absent] = awaitedEntries(object, this.#input.wanted);
    if (absent) return `It waits for the routes to ${absent}.`;
    return this.#input.objectionTo(object, live !== undefined);
  }

  async #prune(): Promise<ReturnType<typeof guardDeletion>> {
    const { kindClients, desiredSet, wanted, guard } = this.#input;
    const unknown = kindClients.filter(({ informer }) => !informer.items);
    for (const kindClient of unknown) this.#refuse(`${kindClient.resource.kind}/*/*`, "", unknownReason(kindClient));
    if (unknown.length > 0 || this.#input.isObsolete()) return { memory: guard };

    const ownOn = ({ informer }: KindClient): OwnObject[] => [...(informer.items?.values() ?? [])].filter(isOwnObject);
    // Members go with the last entry that selects them, so they are no loss of their own.
    const owned = kindClients.flatMap(ownOn).filter(({ kind, own }) => kind !== "WorkloadEntry" || !own.group);
    const keys = new Set(wanted.map(objectKey));
    const leftovers = owned.filter(({ key }) => !keys.has(key) && !desiredSet.withheld.has(key));
    // A copy that is no longer needed takes nothing away.
    const losses = leftovers.filter(({ own }) => !keys.has(own.annotations[COPY_ANNOTATION] ?? ""));
    const described = losses.map((live) => ({ uid: live.own.uid, service: serviceOfLive(live) }));
    const verdict = guardDeletion(guard, described, owned.length, desiredSet.confirmedDeletion);
    for (const kindClient of kindClients.toReversed()) {
      // Fixed for the whole kind, so that the outcome does not depend on which request ends first.
      const troubled = new Map(this.#troubled);
      const due = leftovers.filter(({ kind }) => kind === kindClient.resource.kind);
      await eachAtOnce(due, (live) => this.#delete(kindClient, live, verdict.memory, troubled));
      if (kindClient.resource.kind !== "WorkloadEntry") continue;
      const entries = kindClients.filter(({ resource }) => resource.kind === "ServiceEntry").flatMap(ownOn);
      const selected = new Set([...entries.map(({ own }) => own.group), ...wanted.map(groupIn)]);
      await this.#dropMembers(kindClient, { has: (group) => !selected.has(group) });
    }
    return verdict;
  }

  async #delete(
    kindClient: KindClient,
    live: OwnObject,
    guard: GuardMemory,
    troubled: Map<string, string>,
  ): Promise<void> {
    const service = serviceOfLive(live);
    let reason: string | undefined;
    if (guard.held.has(live.own.uid)) reason = "It is part of a mass deletion, which an operator must confirm.";
    else if (live.own.terminating) reason = KEPT_BY_FINALIZER;
    else if (troubled.has(service)) reason = `It stays while ${troubled.get(service)} is refused.`;
    else if (isAccessKey(service) && this.#unsettled.has(live.namespace))
      reason = `It stays while ${this.#unsettled.get(live.namespace)} is refused.`;
    else {
      const place = { namespace: live.namespace, name: live.name };
      reason = await this.#try(
        live.key,
        () => `delete ${live.own.uid}`,
        () => kindClient.remove(place),
      );
    }
    if (reason === undefined) this.#deleted++;
    else this.#refuse(live.key, service, reason);
    // A way in that stays keeps its guards.
    if (reason !== undefined && /^(ServiceEntry|Gateway|VirtualService)$/.test(live.kind))
      this.#unsettled.set(live.namespace, live.key);
  }

  /** Returns the reason why the work was not done. */
  async #try(key: string, attempt: () => string, work: () => Promise<void>): Promise<string | undefined> {
    const { backoff } = this.#input;
    if (this.#input.isObsolete()) return "The edge stopped before it came to this object.";
    const reasonToWait = backoff.reasonToWait(key, attempt(), performance.now());
    if (reasonToWait !== undefined) return reasonToWait;
    if (this.#outagesInRow >= OUTAGES_TO_GIVE_UP) {
      this.#cutShort = true;
      return this.#lastOutage;
    }
    try {
      await work();
      this.#outagesInRow = 0;
      return undefined;
    } catch (error) {
      const reason = backoff.record(key, attempt(), error, performance.now());
      if (isOutage(error)) {
        this.#outagesInRow++;
        this.#lastOutage = reason;
      }
      return reason;
    }
  }

  #refuse(key: string, service: string, reason: string): void {
    this.#refusals.set(key, { key, service, reason });
    const first = this.#troubled.get(service);
    if (first === undefined || key < first) this.#troubled.set(service, key);
  }
}

function serviceOfLive({ name, namespace, own }: OwnObject): ReleaseKey {
  return serviceOf({ metadata: { name, namespace, labels: own.labels, annotations: own.annotations } });
}

function unknownReason({ resource, informer }: KindClient): string {
  return `The cluster's ${resource.plural} cannot be listed: ${informer.problem ?? "no answer yet"}`;
}

async function eachAtOnce<T>(items: readonly T[], work: (item: T) => Promise<void>): Promise<void> {
  const queue = items.values();
  const worker = async (): Promise<void> => {
    for (const item of queue) await work(item);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}
