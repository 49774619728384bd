import { compile, type Expression, type Vocabulary } from "../expression/compile.ts";
import { ALWAYS, type Occasions } from "../expression/compiled-term.ts";
import type { RuleSpec } from "../kinds/rules/rule.ts";
import { TEMPLATES_TAKEN, type Handler } from "./handlers.ts";
import { isObserved, withOutputs, type Checker, type Instance, type Variety } from "./instances.ts";
import { BUILT_IN, CALL, EVENTS, LOGGED, OUTBOUND, REQUEST, TRAFFIC } from "./manifest.ts";

/** One instance for one handler. */
export interface Action {
  /** The rule's namespace/name. */
  readonly rule: string;
  readonly match: Expression;
  /** Under which header operations find its output. */
  readonly name: string | undefined;
  readonly handler: Handler;
  readonly instance: Instance;
  readonly occasions: Occasions;
}

export interface HeaderOperation {
  readonly side: "request" | "response";
  readonly name: string;
  readonly operation: "REPLACE" | "REMOVE" | "APPEND";
  readonly values: readonly Expression[];
}

export interface Rule {
  readonly name: string;
  readonly match: Expression;
  readonly actions: readonly Action[];
  readonly headers: readonly HeaderOperation[];
  /** It needs nothing but the call, so its header operations apply to every call, and not only to changes. */
  readonly isForEveryCall: boolean;
}

const RUNS_ON: Readonly<Record<Variety, Occasions>> = {
  generator: EVENTS | TRAFFIC,
  check: REQUEST,
  quota: REQUEST,
  report: LOGGED,
};

/**
 * A report is for the hub's events or for traffic, never both: one that reads everything with a default would
 * otherwise count commits as requests. And it counts a call once, unless it tells the two ends apart.
 */
function runsOn(match: Expression, { variety, fields }: Instance, vocabulary: Vocabulary): Occasions {
  const expressions = [match, ...fields.values()];
  if (variety === "generator" || !(match.trueOn === TRAFFIC || readsTraffic(expressions, vocabulary)))
    return RUNS_ON[variety];
  // With defaults a check would pass for one of changes, and its author would believe that it guards calls.
  if (variety !== "report") return 0;
  return expressions.some(({ reads }) => reads.has("context.reporter.kind")) ? TRAFFIC : OUTBOUND;
}

function readsTraffic(expressions: readonly Expression[], vocabulary: Vocabulary): boolean {
  return expressions.some(({ reads }) => [...reads].some((name) => vocabulary.get(name)?.occasions === TRAFFIC));
}

const NEVER = "it would never run: no event that it is for has all the attributes that it reads";
const NEVER_FIX =
  "Checks, quotas and headers see only changes, and reports see either the log or traffic. docs/reference/rule-reference.md says who has what.";

interface RuleScope {
  readonly checker: Checker;
  readonly vocabulary: Vocabulary;
  readonly findHandler: (words: string) => Handler | undefined;
  readonly findInstance: (words: string) => Instance | undefined;
  /** Hears why an action is left out for now. */
  readonly waits: (what: string) => void;
}

const CHECKERS: readonly (string | undefined)[] = ["denier", "listchecker"];

/** Stands in for a check that lacks a part, so that a slip in a name lets nothing by. */
function refusal(rule: string, absent: string): Pick<Action, "handler" | "instance"> {
  const [name, template] = [`${rule}.waits`, "checknothing"] as const;
  const message = `It cannot judge this change until ${absent} exists.`;
  const spec = { compiledAdapter: "denier", params: { status: { message } } } as const;
  const unread = { fields: new Map(), bindings: new Map(), occasions: ALWAYS };
  return {
    handler: { name, spec, named: new Map(), given: new Set() },
    instance: { name, spec: { compiledTemplate: template, params: {} }, template, variety: "check", ...unread },
  };
}

export function compileRule(name: string, spec: RuleSpec, surroundings: RuleScope): Rule | undefined {
  const { checker, vocabulary, findHandler, findInstance, waits } = surroundings;
  const match = checker.attempt(["match"], () => compile(spec.match?.trim() || "true", vocabulary, "BOOL"));
  const matchesOn = match?.trueOn ?? match?.occasions ?? ALWAYS;

  const actions: Action[] = [];
  for (const [index, action] of (spec.actions ?? []).entries()) {
    const handler = findHandler(action.handler);
    if (!handler) waits(`the handler ${action.handler}`);
    for (const [at, words] of action.instances.entries()) {
      const instance = findInstance(words);
      if (!instance) waits(`the instance ${words}`);
      const isCheck = instance ? instance.variety === "check" : CHECKERS.includes(handler?.spec.compiledAdapter);
      if (isCheck && match && !(instance && handler)) {
        const absent = handler ? `the instance ${words}` : `the handler ${action.handler}`;
        const occasions = matchesOn & (instance?.occasions ?? ALWAYS) & REQUEST;
        actions.push({ rule: name, match, name: undefined, occasions, ...refusal(name, absent) });
      }
      if (!instance || !handler || !match) continue;
      const path = ["actions", index, "instances", at];
      const adapter = handler.spec.compiledAdapter;
      const occasions = matchesOn & instance.occasions & runsOn(match, instance, vocabulary);
      if (adapter && !TEMPLATES_TAKEN[adapter].includes(instance.template)) {
        const fix = `Give it one of ${TEMPLATES_TAKEN[adapter].join(", ")}.`;
        checker.complain(path, `the adapter ${adapter} takes no ${instance.template}`, fix);
      } else if (occasions === 0) {
        checker.complain(path, NEVER, NEVER_FIX);
      } else if (instance.variety === "generator" && [...match.reads].some((each) => !isObserved(each, vocabulary))) {
        checker.complain(["match"], "it reads a generated attribute, and generators run first", "Split the rule.");
      } else if (/^prometheus$|quota$/.test(adapter ?? "") && ![...handler.named.values()].includes(instance)) {
        waits(`the params of the handler ${action.handler} to name ${words}`);
      } else {
        actions.push({ rule: name, match, name: action.name, handler, instance, occasions });
      }
    }
  }

  const outputs = (spec.actions ?? []).flatMap((action) => (action.name ? [`${action.name}.output.`] : []));
  const withActions = withOutputs(vocabulary, outputs, "STRING");
  const headers = (["request", "response"] as const).flatMap((side) => {
    const field = `${side}HeaderOperations` as const;
    return (spec[field] ?? []).map(({ name, operation = "REPLACE", values: sources = [] }, index): HeaderOperation => {
      const values = (operation === "REMOVE" ? [] : sources).flatMap(
        (source, at) =>
          checker.attempt([field, index, "values", at], () => compile(source, withActions, "STRING")) ?? [],
      );
      const isNever = (values.reduce((all, { occasions }) => all & occasions, matchesOn) & REQUEST) === 0;
      if (isNever || readsTraffic(match ? [match, ...values] : values, vocabulary))
        checker.complain([field, index], NEVER, NEVER_FIX);
      return { side, name, operation, values };
    });
  });
  if (!match || checker.problems.length > 0) return undefined;

  const reads = [match, ...headers.flatMap(({ values }) => values)].flatMap((each) => [...each.reads]);
  const isForEveryCall = !spec.actions?.length && reads.every((each) => (BUILT_IN.get(each)?.occasions ?? 0) & CALL);
  return { name, match, actions, headers, isForEveryCall };
}
