// What the package exports, and so a promise for ever. The build makes its declarations from this file alone, so a
// signature may name only types that stand here: nothing internal can then become part of the promise.
import { Failure, listed, problemText, quoted } from "#base";
import { DEFAULT_VIP_RANGE, hopsOf, parseVipRange, type Fleet as FleetState, type Route as PlannedRoute } from "#model";
import { hostnameTierFindings, renderCluster } from "#istio";
import { asWholeFleet, desiredRoutes, readDeclared } from "#mesh";
import { allFindings, explainSupposing } from "#inspect";

export interface InputFile {
  /** What problems call it. */
  readonly name: string;
  /** YAML or JSON, in any format that `hopwise render` reads. */
  readonly content: string | Uint8Array;
}

export interface ReadOptions {
  /** Where hosts get their addresses. The default is 240.1.0.0/16. */
  readonly vipRange?: string | undefined;
}

/** Only `read` makes one. A copy of it is no fleet. */
export interface Fleet {
  readonly clusters: readonly string[];
  /** What was skipped or renamed. */
  readonly notices: readonly string[];
  /** What `hopwise render` warns of. */
  readonly findings: readonly Finding[];
}

export interface Finding {
  readonly code: string;
  readonly severity: "error" | "warning" | "info";
  readonly object: string;
  readonly message: string;
  readonly fix: string;
}

/** What one cluster does for one target. */
export interface Route {
  readonly role: "consume" | "relay" | "provide";
  /** Such as `shop/reviews`. */
  readonly service: string;
  /** What is routed as one: the service, or a part of it. It has the same name in every cluster. */
  readonly target: string;
  /** Empty where only the cluster's own pods answer. */
  readonly nextHops: readonly NextHop[];
}

export interface NextHop {
  readonly cluster: string;
  readonly addresses: readonly { readonly address: string; readonly port: number }[];
  /** The lowest takes the traffic, and each higher one is a fallback. */
  readonly tier: number;
  /** Against the other hops of its tier. */
  readonly weight: number;
}

export interface IstioObject {
  readonly apiVersion: string;
  readonly kind: string;
  readonly metadata: {
    readonly name: string;
    readonly namespace: string;
    readonly labels: Readonly<Record<string, string>>;
    readonly annotations?: Readonly<Record<string, string>>;
  };
  readonly spec: Readonly<Record<string, unknown>>;
}

export interface ExplainOptions {
  /** The caller's cluster. */
  readonly from: string;
  /** Clusters that are supposed to be out. */
  readonly without?: readonly string[] | undefined;
  /** Links between networks, as `FROM:TO`, that are supposed to be cut. */
  readonly withoutLinks?: readonly string[] | undefined;
}

export interface Explanation {
  readonly host: string;
  readonly from: string;
  readonly reachable: boolean;
  /** At most 100. */
  readonly paths: readonly Path[];
  /** Where the calls end, over all paths, with each cluster's share of a tier. */
  readonly providers: readonly { readonly cluster: string; readonly tier: number; readonly share: number }[];
  /** Why there is no path, and the smallest change that makes one; or what to know about the paths. */
  readonly reason: string;
}

export interface Path {
  readonly clusters: readonly string[];
  /** 0 carries the traffic. Each later tier is tried when those before it fail. */
  readonly tier: number;
  /** Of the traffic of its tier, from 0 to 1. */
  readonly share: number;
  /** The version that it leads to, where the service has several. */
  readonly subset?: string | undefined;
}

export interface Problem {
  readonly file?: string | undefined;
  readonly line?: number | undefined;
  readonly object?: string | undefined;
  readonly field?: string | undefined;
  readonly message: string;
  readonly fix: string;
}

/** The files or the arguments are wrong. Its message has every problem, a line each. */
export class InputError extends Error {
  readonly problems: readonly Problem[];

  constructor(problems: readonly Problem[]) {
    super(problems.map(describe).join("\n"));
    this.name = "InputError";
    this.problems = problems;
  }
}

interface Hidden {
  readonly state: FleetState;
  readonly routes: ReadonlyMap<string, readonly PlannedRoute[]>;
}

const hidden = new WeakMap<Fleet, Hidden>();

/** Checks the files, and routes the fleet that they declare. It throws an InputError with every mistake in them. */
export function read(files: readonly InputFile[], options: ReadOptions = {}): Fleet {
  return asInputError(() => {
    const range = parseVipRange(options.vipRange ?? DEFAULT_VIP_RANGE);
    const declared = readDeclared(
      files.map(({ name, content }) => ({ name, bytes: Buffer.from(content) })),
      range,
    );
    const state = asWholeFleet(declared);
    const routes = desiredRoutes(state);
    const findings = [...allFindings(state), ...[...routes].flatMap((each) => hostnameTierFindings(...each))];
    const fleet = {
      clusters: [...routes.keys()],
      notices: declared.input.notices,
      findings: findings.map(({ code, severity, object, message, fix }) => ({ code, severity, object, message, fix })),
    };
    hidden.set(fleet, { state, routes });
    return fleet;
  });
}

/** What a cluster calls, relays and provides, each with its next hops. */
export function route(fleet: Fleet, cluster: string): Route[] {
  return routesOf(fleet, cluster).flatMap((each) => {
    if (each.role === "configure") return [];
    const nextHops = hopsOf(each).map(({ cluster, addresses, tier, weight }) => ({
      cluster,
      addresses: addresses.map(({ address, port }) => ({ address, port })),
      tier,
      weight,
    }));
    return { role: each.role, service: each.service, target: each.target, nextHops };
  });
}

/** A cluster's Istio objects, in the order to write them. */
export function render(fleet: Fleet, cluster: string): IstioObject[] {
  // Clusters share parts of their routes, and the caller may change what it gets.
  return JSON.parse(JSON.stringify(renderCluster(routesOf(fleet, cluster), cluster))) as IstioObject[];
}

/** A caller's paths to a host, or why it has none. */
export function explain(fleet: Fleet, host: string, options: ExplainOptions): Explanation {
  const { from, without, withoutLinks } = options;
  const { state } = hiddenIn(fleet);
  const found = asInputError(() => explainSupposing(state, host, from, { offline: true, without, withoutLinks }));
  const paths = found.paths.map(({ clusters, tier, share, subset }) => ({
    clusters: [...clusters],
    tier,
    share,
    ...(subset !== undefined && { subset }),
  }));
  return {
    host: found.host,
    from,
    reachable: found.reachable,
    paths,
    providers: found.providers,
    reason: found.reason,
  };
}

function hiddenIn(fleet: Fleet): Hidden {
  const found = hidden.get(fleet);
  if (!found) throw new TypeError("That is not a fleet. Give the very object that read() returned.");
  return found;
}

function routesOf(fleet: Fleet, cluster: string): readonly PlannedRoute[] {
  const { routes } = hiddenIn(fleet);
  const found = routes.get(cluster);
  if (found) return found;
  const fix = `Its clusters are: ${listed([...routes.keys()], 10) || "none"}.`;
  throw new InputError([{ message: `The fleet has no cluster ${quoted(cluster)}.`, fix }]);
}

function asInputError<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const { problems, message, fix = "" } = error;
    throw new InputError(problems.length > 0 ? problems.map(({ rival, ...problem }) => problem) : [{ message, fix }]);
  }
}

function describe(problem: Problem): string {
  return `${problemText(problem).replace(/\.$/, "")}. ${problem.fix}`;
}
