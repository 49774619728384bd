import { Counter, type Registry } from "prom-client";
import { getOrCreate, groupBy, messageOf } from "#base";
import { HitReserve, sparingly, type Counters, type Logger, type Warn } from "#platform";
import { ExpressionError, failsOpen, valuesOf, type Action, type Attributes, type Handler, type Value } from "#model";
import { allOf, andThen, orElse, PASSED, type AdapterInput, type AdapterResult } from "../adapters/adapter.ts";
import type { MaybePromise } from "../adapters/adapter.ts";
import { AdapterPool } from "../adapters/pool.ts";
import { Secrets } from "../adapters/secrets.ts";
import { nonsense } from "../adapters/wire.ts";
import type { HubEvent } from "../rules/events.ts";
import type { HubContext } from "../store/hub-context.ts";

/** An action that an event has matched. */
export interface MatchedAction extends AdapterInput {
  readonly action: Action;
  readonly event: HubEvent;
}

/** A handler that fails closed could not be asked. */
export class HandlerFailure extends Error {
  readonly action: Action;

  constructor(action: Action, cause: unknown) {
    super(messageOf(cause), { cause });
    this.action = action;
  }
}

/** Hears of an expression that cannot take an event's values. If it returns, the action is left out for that event. */
export type OnError = (action: Action, error: ExpressionError) => void;

/** What an edge has too. */
export interface RuleContext {
  readonly metrics: Registry;
  readonly logger: Logger;
  readonly coordination: { readonly counters: Counters };
}

/** What checks and reports have in common: matching events, asking handlers, and counting what goes wrong. */
export class RuleEngine<Context extends RuleContext = HubContext> {
  readonly context: Context;
  readonly adapters: AdapterPool;
  readonly #errors: Counter<"rule">;
  readonly #failures: Counter<"handler">;
  readonly #warn: Warn;

  constructor(context: Context, secretsFolder: string) {
    this.context = context;
    const { metrics, logger, coordination } = context;
    const secrets = new Secrets(secretsFolder);
    this.adapters = new AdapterPool({ secrets, counters: new HitReserve(coordination.counters), metrics, logger });
    this.#warn = sparingly(
      (message, details) => logger.warn(details, message),
      () => performance.now(),
    );
    this.#errors = new Counter({
      name: "hopwise_rule_errors_total",
      help: "Times that an expression could not take an event's values.",
      labelNames: ["rule"],
      registers: [metrics],
    });
    this.#failures = new Counter({
      name: "hopwise_handler_failures_total",
      help: "Times that a handler was down, late, or answered nonsense.",
      labelNames: ["handler"],
      registers: [metrics],
    });
  }

  noteError(rule: string, error: ExpressionError): void {
    this.#errors.inc({ rule });
    // The message may quote a header's value.
    this.#warn(`an expression of the rule ${rule} failed`, { rule, fix: error.fix });
  }

  noteFailure({ name: handler }: Handler, error: unknown): void {
    this.#failures.inc({ handler });
    this.#warn(`the handler ${handler} failed`, { handler, reason: messageOf(error) });
  }

  asks(actions: readonly Action[], events: readonly HubEvent[], onError?: OnError): MatchedAction[] {
    const asks: MatchedAction[] = [];
    for (const event of events) {
      const { attributes, occasion, time } = event;
      for (const action of actions) {
        try {
          if (!(action.occasions & occasion) || !action.match.evaluate(attributes)) continue;
          const { rule, instance } = action;
          const id = instance.variety === "report" ? `${event.id} ${rule} ${instance.name}` : "";
          asks.push({ action, event, rule, instance, values: valuesOf(instance, attributes), id, time });
        } catch (error) {
          if (!(error instanceof ExpressionError)) throw error;
          this.noteError(action.rule, error);
          onError?.(action, error);
        }
      }
    }
    return asks;
  }

  /** Throws unless the handler fails open. */
  fail(action: Action, error: unknown): void {
    this.noteFailure(action.handler, error);
    if (!failsOpen(action.handler)) throw new HandlerFailure(action, error);
  }

  /**
   * Asks all the handlers at once, each of them once. Those that have failed open are in `down`, and are not
   * waited for again. `accept` may find a result to be nonsense.
   */
  answers(
    asks: readonly MatchedAction[],
    down: Set<Handler>,
    accept?: (ask: MatchedAction, result: AdapterResult) => void,
  ): MaybePromise<Map<MatchedAction, AdapterResult>> {
    const answered = new Map<MatchedAction, AdapterResult>();
    const failed: [Action, unknown][] = [];
    const ask = (handler: Handler, own: readonly MatchedAction[]): MaybePromise<void> => {
      // The resources of a large change mostly come to the same few questions.
      const questions = [
        ...groupBy(own, ({ instance, values }) => own.length > 1 && instance.name + JSON.stringify(values)).values(),
      ];
      const adapter = this.adapters.get(handler);
      if (!("handle" in adapter)) throw new Error(`${handler.name} only counts.`);
      return andThen(adapter.handle(questions.flatMap((same) => same.slice(0, 1))), (results) => {
        const pairs = questions.flatMap((same, index) => same.map((each) => [each, results[index] ?? PASSED] as const));
        for (const [each, result] of pairs) accept?.(each, result);
        for (const [each, result] of pairs) answered.set(each, result);
      });
    };
    const all = Array.from(
      groupBy(
        asks.filter(({ action }) => !down.has(action.handler)),
        ({ action }) => action.handler,
      ),
      ([handler, own]) =>
        orElse(
          () => ask(handler, own),
          (error) => own.slice(0, 1).forEach(({ action }) => failed.push([action, error])),
        ),
    );
    return andThen(allOf(all), () => {
      for (const [action, error] of failed) {
        this.fail(action, error);
        down.add(action.handler);
      }
      return answered;
    });
  }

  /** The events, with the attributes that the generators add. Of two values for one attribute, the first rule's holds. */
  generate(
    generators: readonly Action[],
    events: readonly HubEvent[],
    down: Set<Handler>,
    onError?: OnError,
  ): MaybePromise<readonly HubEvent[]> {
    if (generators.length === 0) return events;
    const asks = this.asks(generators, events, onError);
    const bound = new Map<MatchedAction, [string, Value | undefined][]>();
    const bind = (ask: MatchedAction, result: AdapterResult): void => {
      const values = Array.from(
        ask.instance.bindings,
        ([name, { type, find, evaluate }]): [string, Value | undefined] => {
          const get: Attributes["get"] = (attribute) => {
            if (!attribute.startsWith("output.")) return ask.event.attributes.get(attribute);
            const given = result.output?.get(attribute.slice("output.".length));
            if (given && given.type !== type) throw nonsense(`${attribute} is ${given.type}, and ${name} is ${type}`);
            return given?.value;
          };
          return [name, (find ?? evaluate)({ get })];
        },
      );
      bound.set(ask, values);
    };
    return andThen(this.answers(asks, down, bind), (answered) => {
      const added = new Map<HubEvent, Map<string, Value | undefined>>();
      for (const ask of asks.filter((each) => answered.has(each))) {
        const own = getOrCreate(added, ask.event, () => new Map());
        for (const [name, value] of bound.get(ask) ?? []) own.set(name, own.get(name) ?? value);
      }
      return events.map((event) => {
        const own = added.get(event);
        return own ? { ...event, attributes: { get: (name) => own.get(name) ?? event.attributes.get(name) } } : event;
      });
    });
  }
}
