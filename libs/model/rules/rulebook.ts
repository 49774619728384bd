import { groupBy, sortedBy, type Problem } from "#base";
import type { Declaration, Expression } from "../expression/compile.ts";
import type { Occasions } from "../expression/compiled-term.ts";
import { derived } from "../fleet/derived.ts";
import { resourcesOf, type Fleet } from "../fleet/fleet.ts";
import { RULE_KINDS } from "../fleet/resource.ts";
import { finding, type Finding } from "../schema/finding.ts";
import { compileHandler, type Handler } from "./handlers.ts";
import { Checker, compileInstance, type Instance, type Variety } from "./instances.ts";
import { BUILT_IN, EVENTS, LOGGED, OF_TRAFFIC, REQUEST, TRAFFIC } from "./manifest.ts";
import { compileRule, type Action, type Rule } from "./rules.ts";

/** What is done for each change that is asked for. */
export interface Guards {
  readonly generators: readonly Action[];
  readonly checks: readonly Action[];
  readonly quotas: readonly Action[];
  readonly headerRules: readonly Rule[];
  /** The built-in attributes that any of these reads. */
  readonly reads: readonly string[];
}

/** What is sent to one handler. */
export interface Feed {
  readonly handler: Handler;
  readonly generators: readonly Action[];
  readonly reports: readonly Action[];
  readonly occasions: Occasions;
}

/** All the rules, compiled. What has a mistake is left out, and so is an action that waits, unless it is a check. */
export interface Rulebook {
  readonly handlers: ReadonlyMap<string, Handler>;
  readonly callRules: readonly Rule[];
  readonly guards: Guards | undefined;
  /** By the handler's name. */
  readonly feeds: ReadonlyMap<string, Feed>;
  /** Likewise, those that edges send. */
  readonly trafficFeeds: ReadonlyMap<string, Feed>;
  readonly problems: readonly Problem[];
  readonly findings: readonly Finding[];
}

const NO_RULES: Rulebook = {
  handlers: new Map(),
  callRules: [],
  guards: undefined,
  feeds: new Map(),
  trafficFeeds: new Map(),
  problems: [],
  findings: [],
};

const compiled = derived(compileRulebook);

export function rulebookOf(fleet: Fleet): Rulebook {
  return RULE_KINDS.some(({ name }) => resourcesOf(fleet, name).size > 0) ? compiled(fleet) : NO_RULES;
}

export function ruleFindings(fleet: Fleet, only?: ReadonlySet<string>): Finding[] {
  return rulebookOf(fleet).findings.filter(({ object }) => only?.has(object) ?? true);
}

/** Finds by `NAME`, `NAME.NAMESPACE`, `NAME.KIND` or `NAME.KIND.NAMESPACE`. The kind may be the template or the adapter. */
function finder<T>(
  all: ReadonlyMap<string, T>,
  kindsOf: (item: T) => readonly string[],
): (from: string) => (words: string) => T | undefined {
  const known = new Map<string, T>();
  for (const [name, item] of all) for (const kind of kindsOf(item)) known.set(`${name}.${kind}`, item);
  for (const [name, item] of all) known.set(name, item);
  return (from) => (words) => {
    const dot = words.lastIndexOf(".");
    const elsewhere = dot < 0 ? undefined : known.get(`${words.slice(dot + 1)}/${words.slice(0, dot)}`);
    return known.get(`${from.slice(0, from.indexOf("/"))}/${words}`) ?? elsewhere;
  };
}

function compileRulebook(fleet: Fleet): Rulebook {
  const problems: Problem[] = [];
  const findings: Finding[] = [];
  function each<Spec, T>(
    resources: ReadonlyMap<string, { readonly kind: string; readonly spec: Spec }>,
    build: (name: string, spec: Spec, checker: Checker) => T | undefined,
  ): Map<string, T> {
    const sound = new Map<string, T>();
    for (const [name, { kind, spec }] of sortedBy(resources, ([key]) => key)) {
      const checker = new Checker(`${kind}/${name}`);
      const built = build(name, spec, checker);
      problems.push(...checker.problems);
      if (built !== undefined && checker.problems.length === 0) sound.set(name, built);
    }
    return sound;
  }

  const vocabulary = new Map<string, Declaration>(BUILT_IN);
  const bound = new Set(
    [...resourcesOf(fleet, "Instance").values()].flatMap(({ spec }) =>
      "attributeBindings" in spec ? Object.keys(spec.attributeBindings) : [],
    ),
  );
  each(resourcesOf(fleet, "AttributeManifest"), (_, { attributes }, checker) => {
    for (const [name, { valueType }] of Object.entries(attributes)) {
      // Mixer's own manifests declare traffic's attributes again.
      if (OF_TRAFFIC.get(name)?.type === valueType && !bound.has(name)) continue;
      const type = vocabulary.get(name)?.type;
      if (!type) vocabulary.set(name, { type: valueType, occasions: EVENTS | TRAFFIC });
      else if (type !== valueType)
        checker.complain(["attributes", name], `it is declared as ${type} already`, "Rename it, or give that type.");
    }
  });
  for (const [name, declaration] of OF_TRAFFIC) if (!vocabulary.has(name)) vocabulary.set(name, declaration);
  const instances = each(resourcesOf(fleet, "Instance"), (name, spec, checker) =>
    compileInstance(name, spec, vocabulary, checker),
  );
  const instanceFor = finder<Instance>(instances, ({ template }) => ["instance", template]);
  const metricOwners = new Map<string, string>();
  const handlers = each(resourcesOf(fleet, "Handler"), (name, spec, checker) =>
    compileHandler(name, spec, { checker, findInstance: instanceFor(name), metricOwners }),
  );
  const handlerFor = finder(handlers, ({ spec }) => ["handler", spec.compiledAdapter ?? spec.adapter]);
  const rules = each(resourcesOf(fleet, "Rule"), (name, spec, checker) => {
    const fix = "Apply it, or correct the name. One in another namespace is NAME.NAMESPACE.";
    const waits = (what: string): void =>
      void findings.push(finding("rule-waits", checker.object, `An action waits for ${what}.`, fix));
    const [findHandler, findInstance] = [handlerFor(name), instanceFor(name)];
    return compileRule(name, spec, { checker, vocabulary, findHandler, findInstance, waits });
  });
  return { handlers, problems, findings, ...arrange([...rules.values()]) };
}

function arrange(rules: readonly Rule[]): Pick<Rulebook, "callRules" | "guards" | "feeds" | "trafficFeeds"> {
  const actions = rules.flatMap((rule) => rule.actions);
  for (const { handler, instance } of actions) handler.given.add(instance);
  const ofVariety = (variety: Variety): Action[] => actions.filter(({ instance }) => instance.variety === variety);
  const expressionsOf = ({ match, instance }: Action): Expression[] => [
    match,
    ...instance.fields.values(),
    ...instance.bindings.values(),
  ];
  const readsOf = (expressions: readonly Expression[]): Set<string> =>
    new Set(expressions.flatMap(({ reads }) => [...reads]));
  // A generator runs only for those who read what it gives.
  const generatorsFor = (expressions: readonly Expression[], on: Occasions): Action[] => {
    const reads = readsOf(expressions);
    return ofVariety("generator").filter(
      ({ instance, occasions }) => occasions & on && [...instance.bindings.keys()].some((name) => reads.has(name)),
    );
  };

  const withHeaders = rules.filter(({ headers }) => headers.length > 0);
  const headerRules = withHeaders.filter(({ isForEveryCall }) => !isForEveryCall);
  const [checks, quotas] = [ofVariety("check"), ofVariety("quota")];
  const guarding = [
    ...[...checks, ...quotas].flatMap(expressionsOf),
    ...headerRules.flatMap(({ match, headers }) => [match, ...headers.flatMap(({ values }) => values)]),
  ];
  const generators = generatorsFor(guarding, REQUEST);
  const reads = [...readsOf([...guarding, ...generators.flatMap(expressionsOf)])].filter((name) => BUILT_IN.has(name));

  const feedsOn = (on: Occasions): Map<string, Feed> => {
    const feeds = new Map<string, Feed>();
    const all = ofVariety("report").filter(({ occasions }) => occasions & on);
    for (const [handler, reports] of groupBy(all, (action) => action.handler)) {
      const occasions = reports.reduce((each, action) => each | action.occasions, 0);
      const own = generatorsFor(reports.flatMap(expressionsOf), occasions);
      feeds.set(handler.name, { handler, generators: own, reports, occasions });
    }
    return feeds;
  };
  return {
    callRules: withHeaders.filter(({ isForEveryCall }) => isForEveryCall),
    guards: guarding.length > 0 ? { generators, checks, quotas, headerRules, reads } : undefined,
    feeds: feedsOn(LOGGED),
    trafficFeeds: feedsOn(TRAFFIC),
  };
}
