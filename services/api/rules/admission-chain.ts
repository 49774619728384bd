import { Counter } from "prom-client";
import type { Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { Failure } from "#base";
import { digestOf, ExpressionError, isRuleKind, parseResourceKey, REQUEST, resourceAt, rulebookOf } from "#model";
import type { Guards, Handler, Resource, ResourceKey, Rulebook, Value } from "#model";
import { ADJOURNED, AdmissionReview, andThen, attributesOfActions, commitActionsOf, editsOf, orElse } from "#hub";
import { RequestAttributes, vet, type Call, type CommitAction, type CommitRequest, type Committed } from "#hub";
import type { HeaderEdit, MaybePromise, Operation, RuleEngine, Transaction } from "#hub";
import { positionOf, saveCursor } from "./pages.ts";

const MOST_REVIEWS = 5;

type AttributeValues = Map<string, Value | undefined>;

/** All that a verdict rests on. It holds for any later decision that comes to the same. */
interface Case {
  readonly guards: Guards | undefined;
  readonly facts: readonly AttributeValues[];
  readonly newHandlers: readonly Handler[];
  readonly newFeeds: readonly string[];
}

type AdmissionResult = { readonly edits: readonly HeaderEdit[] } | { readonly refusal: unknown };

/** A decision that has been put to the rules. */
interface Heard<T> {
  readonly what: Case;
  readonly parent: string;
  readonly events: readonly Event[];
  readonly result: T;
  verdict: MaybePromise<AdmissionResult>;
}

/** Stands between every write of the API and the log. */
export class AdmissionChain {
  readonly #engine: RuleEngine;
  readonly #refusals: Counter<"rule" | "reason">;

  constructor(engine: RuleEngine) {
    this.#engine = engine;
    this.#refusals = new Counter({
      name: "hopwise_rule_refusals_total",
      help: "Changes that a rule refused: by a check, by a quota, or for a failure.",
      labelNames: ["rule", "reason"],
      registers: [engine.context.metrics],
    });
  }

  /** The operation, behind the header operations that are for every call. */
  around(operation: Operation): Operation {
    return { ...operation, run: (input, call) => operation.run(input, this.#admit(call)) };
  }

  #admit(call: Call): Call {
    const { callRules } = rulebookOf(this.#engine.context.store.state.fleet);
    const { exchange } = call;
    if (callRules.length === 0 || !exchange) return call;
    const requestAttributes = new RequestAttributes(call);
    for (const rule of callRules) {
      try {
        for (const edit of rule.match.evaluate(requestAttributes) ? editsOf(rule, requestAttributes) : [])
          if (edit.side === "request") requestAttributes.edit(edit);
          else exchange.editResponse(edit);
      } catch (error) {
        if (!(error instanceof ExpressionError)) throw error;
        this.#engine.noteError(rule.name, error);
      }
    }
    const { headers } = requestAttributes;
    return { ...call, traceparent: headers.traceparent, exchange: { ...exchange, headers: () => headers } };
  }

  /** Judges the events that the decision emits, and not the request, so it is the same for every route. */
  async commit<T>(call: Call, request: CommitRequest<T>): Promise<Committed<T>> {
    let requestAttributes: RequestAttributes | undefined;
    let review: AdmissionReview | undefined;
    let heard: Heard<T> | undefined;
    const decide = (tx: Transaction, parent: string): T => {
      // Nearly always nothing has happened while the verdict was awaited, and deciding again would come to the same.
      if (heard?.parent === parent) {
        for (const { body } of heard.events) tx.emit(body);
        return upheld(heard);
      }
      const before = rulebookOf(tx.state.fleet);
      const result = request.decide(tx, parent);
      const after = rulebookOf(tx.state.fleet);
      if (tx.events.length === 0 || (after === before && !before.guards)) {
        heard = undefined;
        return result;
      }
      const what = caseOf(tx, request, (requestAttributes ??= new RequestAttributes(call)), before, after);
      review ??= new AdmissionReview(this.#engine, (rule, reason) => this.#refusals.inc({ rule, reason }));
      const verdict =
        heard && isSameCase(heard.what, what) ? heard.verdict : this.#verdictOn(what, review, call, requestAttributes);
      return upheld((heard = { what, parent, events: tx.events, result, verdict }));
    };
    for (let round = 0; round < MOST_REVIEWS; round++) {
      try {
        const committed = await this.#engine.context.store.committer.commit({ ...request, decide });
        const verdict = await heard?.verdict;
        for (const edit of verdict && "edits" in verdict ? verdict.edits : []) call.exchange?.editResponse(edit);
        return committed;
      } catch (error) {
        if (error !== ADJOURNED || !heard) throw error;
        heard.verdict = await heard.verdict;
      }
    }
    throw new Failure("conflict", "Other changes kept altering what the rules had judged.", { fix: "Try again." });
  }

  /** A refusal is kept for the decision to throw, so that the committer makes sure that it rests on the latest state. */
  #verdictOn(
    what: Case,
    review: AdmissionReview,
    call: Call,
    requestAttributes: RequestAttributes,
  ): MaybePromise<AdmissionResult> {
    return orElse<AdmissionResult>(
      () => andThen(this.#judge(what, review, call, requestAttributes), (edits) => ({ edits })),
      (refusal) => ({ refusal }),
    );
  }

  #judge(
    what: Case,
    review: AdmissionReview,
    call: Call,
    { time, headers }: RequestAttributes,
  ): MaybePromise<readonly HeaderEdit[]> {
    const { guards, facts, newHandlers, newFeeds } = what;
    const { context, adapters } = this.#engine;
    const requestAttributes = new RequestAttributes(call, headers);
    const events = facts.map((known) => {
      const get = (name: string): Value | undefined =>
        name === "request.headers" ? requestAttributes.headers : known.get(name);
      return { occasion: REQUEST, id: "", time, attributes: { get } };
    });
    const judge = (): MaybePromise<readonly HeaderEdit[]> =>
      guards ? review.judge(guards, events, requestAttributes) : [];
    const vetting = newHandlers.length > 0 ? vet(newHandlers, adapters.host.secrets, call.notice) : undefined;
    const verdict = andThen(vetting, judge);
    if (newFeeds.length === 0) return verdict;
    // Where a handler's reports begin is in the log before the handler is, so that no crash loses the first of them.
    return andThen(verdict, async (edits) => {
      await Promise.all(newFeeds.map((handler) => saveCursor(context.store, handler, positionOf(context.store))));
      return edits;
    });
  }
}

function upheld<T>({ verdict, result }: Heard<T>): T {
  if (verdict instanceof Promise) throw ADJOURNED;
  if ("refusal" in verdict) throw verdict.refusal;
  return result;
}

function caseOf(
  tx: Transaction,
  request: CommitRequest<unknown>,
  requestAttributes: RequestAttributes,
  before: Rulebook,
  after: Rulebook,
): Case {
  const all = commitActionsOf(tx.events);
  const isAboutRules = ({ key }: CommitAction): boolean => key !== undefined && isRuleKind(parseResourceKey(key).kind);
  // No rule judges a change to the rules, which only an admin can make. So a broken one can always be removed.
  const commitActions = after === before ? all : all.filter((commitAction) => !isAboutRules(commitAction));
  const guards = commitActions.length > 0 ? before.guards : undefined;
  const facts = guards ? factsOf(tx, request, requestAttributes, commitActions, guards.reads) : [];
  if (after === before) return { guards, facts, newHandlers: [], newFeeds: [] };

  const putsRules = all.some((commitAction) => commitAction.action === "put" && isAboutRules(commitAction));
  const known = new Set(Array.from(before.handlers.values(), digestOf));
  return {
    guards,
    facts,
    newHandlers: putsRules ? [...after.handlers.values()].filter((handler) => !known.has(digestOf(handler))) : [],
    newFeeds: [...after.feeds.keys()].filter((handler) => !before.feeds.has(handler)),
  };
}

/** Taken at once, since the transaction is gone by the time that an adapter answers. */
function factsOf(
  tx: Transaction,
  { author, message }: CommitRequest<unknown>,
  requestAttributes: RequestAttributes,
  commitActions: readonly CommitAction[],
  reads: readonly string[],
): AttributeValues[] {
  const { fleet } = tx.state;
  let earlier: Map<string | undefined, Resource | undefined> | undefined;
  const before = (wanted: ResourceKey): Resource | undefined =>
    (earlier ??= tx.lookBack(() => new Map(commitActions.map(({ key }) => [key, key && resourceAt(fleet, key)])))).get(
      wanted,
    );
  const finders = attributesOfActions(fleet, {
    author,
    message,
    time: requestAttributes.time,
    commitActions,
    touched: (key) => ({ key, after: resourceAt(fleet, key), before: () => before(key) }),
  });
  const ofCall = reads.map((name) => requestAttributes.get(name));
  return finders.map((find) => {
    const facts: AttributeValues = new Map([["resource.key", find("resource.key")]]);
    reads.forEach((name, index) => facts.set(name, ofCall[index] ?? find(name)));
    return facts;
  });
}

function isSameCase(a: Case, b: Case): boolean {
  const digest = ({ facts, newHandlers, newFeeds }: Case): string =>
    JSON.stringify([facts.map((each) => [...each.values()]), newHandlers.map(digestOf), newFeeds]);
  return a.guards === b.guards && digest(a) === digest(b);
}
