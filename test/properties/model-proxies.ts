// What Istio's proxies do with a request, read from rendered objects. It shares no code with the product.
import { policiesAdmit, SIDECAR } from "../support/authorization.ts";
import type { rendered } from "../support/fleets.ts";

export interface World {
  /** Each cluster's objects. */
  objects: ReturnType<typeof rendered>;
  /** The cluster whose east-west gateway has this address. */
  ownerOf: (address: string) => string;
  /** The selector of a cluster's Service, by its local name. */
  selectorOf: (cluster: string, host: string) => object | undefined;
  hasReadyPod: (cluster: string, labels: object) => boolean;
  /** Of the pods of an ingress gateway. */
  gatewayIdentity: (cluster: string) => string;
  /** Connections to this cluster fail. */
  down?: string;
}

interface Request {
  port: number;
  headers: Record<string, string>;
  /** `DOMAIN/ns/NAMESPACE/sa/ACCOUNT` */
  principal: string;
}

/** Where some of the calls end. One with no `path` has failed. */
export interface End {
  share: number;
  path?: string[];
  labels?: Record<string, string>;
  isAdmitted?: boolean;
}

const FAILED: End[] = [{ share: 1 }];
const GROUP = "hopwise.io/next-hops";

const tierOf = ({ labels }) => [1, 2, 3].find((tier) => labels[`hopwise.io/tier-${tier}`]) ?? 0;

const seenBy =
  ({ principal }: Request) =>
  ({ spec: { exportTo = ["*"] } }) =>
    exportTo.includes("*") || exportTo.includes(principal.split("/")[2]);

function weighted<T extends { weight?: number }>(choices: T[], endsOf: (choice: T) => End[]): End[] {
  const total = choices.reduce((sum, { weight = 1 }) => sum + weight, 0);
  return choices.flatMap((choice) =>
    endsOf(choice).map((end) => ({ ...end, share: (end.share * (choice.weight ?? 1)) / total })),
  );
}

export class ModelProxies {
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  /** A sidecar's request for `/`. Absent: its namespace does not know the host. */
  call(cluster: string, host: string, request: Request): End[] | undefined {
    const isSeen = seenBy(request);
    if (!this.#world.selectorOf(cluster, host) && !this.#find(cluster, "ServiceEntry", host).some(isSeen))
      return undefined;
    const rules = this.#find(cluster, "VirtualService", host).find((each) => !each.spec.gateways && isSeen(each));
    return this.#route(cluster, rules, request) ?? this.#send(cluster, { host }, request);
  }

  #find(cluster: string, kind: string, host: string) {
    return this.#world.objects[cluster].filter(
      (each) => each.kind === kind && (each.spec.host === host || each.spec.hosts?.includes(host)),
    );
  }

  #route(cluster: string, rules, request: Request): End[] | undefined {
    const isMet = ({ port = request.port, sourceNamespace, uri, headers = {} }) =>
      port === request.port &&
      (sourceNamespace === undefined || request.principal.includes(`/ns/${sourceNamespace}/`)) &&
      (!uri || uri.prefix === "/") &&
      Object.entries(headers).every(([name, { exact }]) => request.headers[name] === exact);
    const rule = rules?.spec.http?.find(({ match = [{}] }) => match.some(isMet));
    if (!rule) return undefined;
    return rule.route ? weighted(rule.route, (each) => this.#send(cluster, each.destination, request)) : FAILED;
  }

  /** To one of Envoy's clusters. No other rule is applied on the way. */
  #send(cluster: string, { host, subset, port: to }, given: Request): End[] {
    const request = { ...given, port: to?.number ?? given.port };
    const [rule] = this.#find(cluster, "DestinationRule", host);
    const version = rule?.spec.subsets?.find(({ name }) => name === subset);
    if (subset !== undefined && !version) return FAILED;
    const selector = this.#world.selectorOf(cluster, host);
    if (selector) return this.#arrive([cluster], { ...selector, ...version?.labels }, request, undefined);
    if (!this.#find(cluster, "ServiceEntry", host).some(seenBy(request))) return FAILED;
    const { trafficPolicy } = version ?? rule?.spec ?? {};
    const policy = trafficPolicy?.portLevelSettings.find(({ port }) => port.number === request.port);
    if (!policy || policy.loadBalancer.simple === "PASSTHROUGH") return FAILED;
    return this.#balance([cluster], host, request, policy.tls.sni);
  }

  /** Over a host's endpoints, of which those that fail are ejected. */
  #balance(path: string[], host: string, request: Request, sni: string): End[] {
    const cluster = path.at(-1) as string;
    const entries = this.#find(cluster, "ServiceEntry", host).filter(({ spec }) =>
      spec.ports.some(({ number }) => number === request.port),
    );
    const members = this.#world.objects[cluster].filter(
      ({ kind, metadata, spec }) =>
        kind === "WorkloadEntry" &&
        entries.some(
          (entry) =>
            entry.metadata.namespace === metadata.namespace &&
            entry.spec.workloadSelector?.labels[GROUP] === spec.labels[GROUP],
        ),
    );
    const own = entries.find(
      ({ spec }) => spec.endpoints ?? (spec.workloadSelector && !spec.workloadSelector.labels[GROUP]),
    );
    if (own?.spec.endpoints) return this.#enter(path, request, sni);
    const labels = own?.spec.workloadSelector.labels;
    if (labels && (members.length === 0 || this.#world.hasReadyPod(cluster, labels)))
      return this.#arrive(path, labels, request, sni);

    const live = members.flatMap(({ spec }) => {
      const next = this.#world.ownerOf(spec.address);
      if (path.slice(1).includes(next)) throw new Error(`${path.join()} loops to ${next}`);
      // A call leaves its cluster only where the pods there have failed.
      if (next === this.#world.down || next === path[0]) return [];
      const ends = this.#balance([...path, next], sni.replace(/^outbound_\.\d+_\._\./, ""), request, sni);
      return ends.some((end) => end.path) ? [{ ...spec, ends }] : [];
    });
    const best = live.filter((each) => tierOf(each) === Math.min(...live.map(tierOf)));
    return best.length > 0 ? weighted(best, ({ ends }) => ends) : FAILED;
  }

  #admits(cluster: string, namespace: string, labels, principal: string, call): boolean {
    const policies = this.#world.objects[cluster].filter(
      ({ kind, metadata }) => kind === "AuthorizationPolicy" && metadata.namespace === namespace,
    );
    return policiesAdmit(policies, labels, principal, call);
  }

  #arrive(path: string[], labels, { principal, port }: Request, sni: string | undefined): End[] {
    const call = { port, sni, host: "any" };
    const isAdmitted = this.#admits(path.at(-1) as string, "shop", { ...labels, ...SIDECAR }, principal, call);
    return [{ share: 1, path, labels, isAdmitted }];
  }

  /** An ingress gateway ends TLS, and calls on as itself. The path ends there. */
  #enter(path: string[], request: Request, sni: string): End[] {
    const cluster = path.at(-1) as string;
    const rules = this.#world.objects[cluster].find(({ kind, spec }) => kind === "VirtualService" && spec.gateways);
    const call = { port: 15443, sni, host: rules.spec.hosts[0] };
    const onward =
      this.#route(cluster, rules, { ...request, principal: this.#world.gatewayIdentity(cluster) }) ?? FAILED;
    const isAdmitted =
      this.#admits(cluster, "edge", { app: "door" }, request.principal, call) && onward.every((end) => end.isAdmitted);
    return [{ share: 1, path, isAdmitted }];
  }
}
