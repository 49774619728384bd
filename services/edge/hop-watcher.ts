import { isIP } from "node:net";
import { hostAndPort, sameData, sleep, sortedBy } from "#base";
import type { Logger } from "#platform";
import { MOST_DEAD_HOPS, type Address } from "#model";
import { isMember, type IstioObject } from "#istio";
import { addressOf, afterDial, dialKey, helloTo, KNOWN_DEAD, membersByGroup, MISSES_TO_DIE } from "#sync";
import { NEVER_DIALLED, withDeadLast, type Dial, type DialResult, type DnsAnswers, type Liveness } from "#sync";
import { handshake } from "./prober.ts";
import { RouteWatcher } from "./route-watcher.ts";

const TICK_MS = 100;
/** The budget: 100 dials a second. Proofs may take half of it, and hops leave a fifth to routes. */
const DIALS_PER_TICK = { all: 10, proofs: 5, hops: 8 };
const EVERY_MS = 1000;
/** For a route, a relay may first have to give up on a next hop of its own. */
const TIMEOUT_MS = { hop: 1500, route: 3000 };
/** For what has never answered, and for what no route names any more. */
const SELDOM_MS = 5000;
/** The hub may route around a dead hop, and only the edge that has reported it can see it return. */
const KEEP_DEAD_MS = 3_600_000;
/** A dial that was under way while the edge itself stood still for this long may have timed out for that. */
const STALL_MS = 500;
const MOST_REMEMBERED = 10_000;

/** One of the hub's addresses, which may be a name for several. */
interface WatchedHop {
  readonly given: Address;
  readonly dials: readonly Dial[];
  readonly droppedAt?: number;
}

interface Watch {
  liveness: Liveness;
  dialledAt: number;
}

/** Dials the cluster's next hops, and its routes while the hub is away, and puts what is dead last. */
export class HopWatcher {
  dials = 0;
  readonly #logger: Logger;
  readonly #handshake: typeof handshake;
  readonly #listeners: (() => void)[] = [];
  /** By dial. A hop's outlasts its routes, so that one which comes back dead is known for that. */
  readonly #watches = new Map<string, Watch>();
  readonly #routes = new RouteWatcher();
  #hops = new Map<string, WatchedHop>();
  #objects: readonly IstioObject[] = [];
  #steered: readonly IstioObject[] | undefined;
  /** Dials for proofs since the last tick. */
  #lent = 0;
  #tickedAt = 0;
  #stalledAt = -Infinity;

  constructor(logger: Logger, dial = handshake) {
    this.#logger = logger;
    this.#handshake = dial;
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  noteHub(isConnected: boolean): void {
    this.#routes.noteHub(isConnected, performance.now());
  }

  /** For the hub, in its own terms. */
  get deadHops(): Address[] {
    const dead = [...this.#hops].filter(([, hop]) => this.#isDead(hop));
    return sortedBy(dead, ([key]) => key)
      .slice(0, MOST_DEAD_HOPS)
      .map(([, { given }]) => given);
  }

  /** Of each group's members. */
  get states(): { readonly dial: Dial; readonly state: Liveness["state"] }[][] {
    return Array.from(membersByGroup(this.#objects).values(), (members) =>
      members.map((member) => helloTo(addressOf(member))).map((dial) => ({ dial, state: this.#stateOf(dial) })),
    );
  }

  /** Watches the hops of these objects from now on. `demoted` has those that the cluster holds as dead. */
  steer(
    objects: { readonly given: readonly IstioObject[]; readonly resolved: readonly IstioObject[] },
    names: DnsAnswers,
    demoted: () => Dial[],
  ): readonly IstioObject[] {
    if (objects.resolved !== this.#objects) {
      const before = this.deadHops;
      if (this.#watches.size === 0)
        for (const dial of demoted())
          this.#watches.set(dialKey(dial), { liveness: KNOWN_DEAD, dialledAt: -Number.MAX_VALUE });
      [this.#objects, this.#steered] = [objects.resolved, undefined];
      this.#follow(objects.given, names);
      this.#routes.follow(objects.resolved);
      if (!sameData(before, this.deadHops)) this.#changed();
    }
    return (this.#steered ??= withDeadLast(this.#objects, (dial) => this.#stateOf(dial), this.#routes.troubled));
  }

  /** For the proof of the cluster's own gateway, which shares the budget. */
  async dialInTurn(dial: Dial, timeoutMs: number): Promise<DialResult> {
    while (this.#lent >= DIALS_PER_TICK.proofs) await sleep(TICK_MS / 4);
    this.#lent++;
    this.dials++;
    return this.#handshake(dial, timeoutMs);
  }

  async run(signal: AbortSignal): Promise<void> {
    for (; !signal.aborted; await sleep(TICK_MS, signal)) this.tick();
    // No tick will come to end a proof's wait for its turn.
    this.#lent = -Infinity;
  }

  tick(): void {
    const now = performance.now();
    if (now - this.#tickedAt > STALL_MS) this.#stalledAt = now;
    this.#tickedAt = now;
    const left = DIALS_PER_TICK.all - this.#lent;
    this.#lent = 0;
    const hops = this.#due(now).slice(0, Math.min(left, DIALS_PER_TICK.hops));
    const isHopAlive = (dial: Dial): boolean => this.#stateOf(helloTo(dial)) === "alive";
    const routes = this.#routes.take(left - hops.length, now, isHopAlive);
    this.dials += hops.length + routes.length;
    for (const [dial, watch] of hops) void this.#dialHop(dial, watch);
    for (const dial of routes) void this.#dialRoute(dial);
  }

  #follow(given: readonly IstioObject[], names: DnsAnswers): void {
    const dropped = [...this.#hops].filter(([, hop]) => this.#isDead(hop));
    this.#hops = new Map(dropped.map(([key, hop]) => [key, { droppedAt: performance.now(), ...hop }]));
    for (const { address, port } of given.filter(isMember).map(addressOf)) {
      const addresses = isIP(address) ? [address] : (names.get(address) ?? []);
      const dials = addresses.map((each) => helloTo({ address: each, port }));
      this.#hops.set(hostAndPort(address, port), { given: { address, port }, dials });
    }
    if (this.#watches.size <= MOST_REMEMBERED) return;
    const watched = new Set([...this.#hops.values()].flatMap(({ dials }) => dials.map(dialKey)));
    for (const key of this.#watches.keys()) if (!watched.has(key)) this.#watches.delete(key);
  }

  /** Each with the time between two dials. */
  #hopDials(now: number): [Dial, number][] {
    for (const [key, hop] of this.#hops) {
      if (hop.droppedAt === undefined || (this.#isDead(hop) && now - hop.droppedAt < KEEP_DEAD_MS)) continue;
      this.#hops.delete(key);
      this.#changed();
    }
    return [...this.#hops.values()].flatMap(({ dials, droppedAt }) =>
      dials.map((dial): [Dial, number] => [
        dial,
        droppedAt !== undefined || this.#stateOf(dial) === "silent" ? SELDOM_MS : EVERY_MS,
      ]),
    );
  }

  /** One that has just missed goes first, so that a long round does not delay the verdict twice. Then the longest wait. */
  #due(now: number): [Dial, Watch][] {
    const due = new Map<Watch, Dial>();
    for (const [dial, everyMs] of this.#hopDials(now)) {
      const watch = this.#watches.get(dialKey(dial)) ?? { liveness: NEVER_DIALLED, dialledAt: -Number.MAX_VALUE };
      this.#watches.set(dialKey(dial), watch);
      if (now - watch.dialledAt >= everyMs) due.set(watch, dial);
    }
    const isInDoubt = ({ liveness: { misses } }: Watch): number => Number(misses > 0 && misses < MISSES_TO_DIE);
    return Array.from(due, ([watch, dial]): [Dial, Watch] => [dial, watch]).sort(
      ([, a], [, b]) => isInDoubt(b) - isInDoubt(a) || a.dialledAt - b.dialledAt,
    );
  }

  async #dialHop(dial: Dial, watch: Watch): Promise<void> {
    watch.dialledAt = performance.now();
    const hasAnswered = await this.#ask(dial, TIMEOUT_MS.hop);
    if (hasAnswered === undefined) return;
    const wasDead = watch.liveness.state === "dead";
    watch.liveness = afterDial(watch.liveness, hasAnswered, performance.now());
    if (wasDead === (watch.liveness.state === "dead")) return;
    const hop = hostAndPort(dial.address, dial.port);
    if (wasDead) this.#logger.info({ hop }, "a next hop answers again");
    else this.#logger.warn({ hop }, "a next hop no longer answers");
    this.#changed();
  }

  async #dialRoute(dial: Dial): Promise<void> {
    const hasAnswered = await this.#ask(dial, TIMEOUT_MS.route);
    if (hasAnswered === undefined || !this.#routes.note(dial, hasAnswered, performance.now())) return;
    if (!hasAnswered)
      this.#logger.warn({ hop: hostAndPort(dial.address, dial.port), sni: dial.sni }, "a route does not answer");
    this.#changed();
  }

  /** Absent: it says nothing about the hop. */
  async #ask(dial: Dial, timeoutMs: number): Promise<boolean | undefined> {
    const began = performance.now();
    if ((await this.#handshake(dial, timeoutMs)).outcome === "certificate") return true;
    return this.#stalledAt > began || performance.now() - this.#tickedAt > STALL_MS ? undefined : false;
  }

  #stateOf(dial: Dial): Liveness["state"] {
    return this.#watches.get(dialKey(dial))?.liveness.state ?? this.#routes.stateOf(dial);
  }

  #isDead({ dials }: WatchedHop): boolean {
    return dials.length > 0 && dials.every((dial) => this.#stateOf(dial) === "dead");
  }

  #changed(): void {
    this.#steered = undefined;
    for (const listener of this.#listeners) listener();
  }
}
