import { groupBy, indexBy, UnreadableFile } from "#base";
import { fullHost, localHost, parseDocuments, serviceKey, type Labels } from "#model";
import { ROOT_NAMESPACE } from "#istio";
import { hasLabels } from "#mesh";
import { partOf, type AnalyzedObject } from "./analyzed-object.ts";
import { gatewayReference, MESH, patternsFor } from "./hosts.ts";
import { meshConfig, type IstioDestination, type MeshConfig, type ObjectShape, type RouteRule } from "./shapes.ts";

/** One rule of a VirtualService. */
export interface RoutingRule {
  readonly owner: AnalyzedObject<"VirtualService">;
  readonly section: "http" | "tls" | "tcp";
  readonly field: string;
  readonly rule: RouteRule;
  /** Where it applies: `mesh`, or a Gateway's `namespace/name`. */
  readonly gateways: readonly string[];
}

/** One place that a rule sends traffic to. Its host is in full. */
export interface RuleDestination extends IstioDestination {
  readonly routing: RoutingRule;
  readonly field: string;
  readonly isMirror: boolean;
  /** It has the weight 0 beside others. */
  readonly isIdle: boolean;
}

/** Pods, or machines, with the labels that they are given. */
export interface LabelledWorkload {
  readonly owner: AnalyzedObject;
  readonly labels: Labels;
}

export function boundGatewaysOf({ spec, namespace }: AnalyzedObject<"VirtualService">): string[] {
  return spec.gateways.length > 0 ? spec.gateways.map((each) => gatewayReference(each, namespace)) : [MESH];
}

export function routedHostsOf({ spec, namespace }: AnalyzedObject<"VirtualService">): string[] {
  return spec.hosts.map((host) => fullHost(host, namespace));
}

export function hostOf({ spec, namespace }: AnalyzedObject<"DestinationRule">): string {
  return fullHost(spec.host, namespace);
}

export function routingsOf(owner: AnalyzedObject<"VirtualService">): RoutingRule[] {
  const bound = boundGatewaysOf(owner);
  const narrowed = ({ gateways }: RouteRule["match"][number]): string[] =>
    gateways.length > 0 ? gateways.map((each) => gatewayReference(each, owner.namespace)) : bound;
  return (["http", "tls", "tcp"] as const).flatMap((section) =>
    owner.spec[section].map((rule, index) => {
      const gateways = rule.match.length > 0 ? rule.match.flatMap(narrowed) : bound;
      return { owner, section, field: `spec.${section}[${index}]`, rule, gateways };
    }),
  );
}

function sendingsOf(routing: RoutingRule): RuleDestination[] {
  const { rule, owner } = routing;
  const sending = (destination: IstioDestination, field: string, isIdle = false): RuleDestination => ({
    ...destination,
    host: fullHost(destination.host, owner.namespace),
    routing,
    field: `${routing.field}.${field}`,
    isMirror: field.startsWith("mirror"),
    isIdle,
  });
  return [
    ...rule.route.map(({ destination, weight }, index) =>
      sending(destination, `route[${index}].destination`, !weight && rule.route.some((each) => each.weight)),
    ),
    ...rule.mirrors.map(({ destination }, index) => sending(destination, `mirrors[${index}].destination`)),
    ...(rule.mirror ? [sending(rule.mirror, "mirror")] : []),
  ];
}

function meshConfigIn({ name, spec }: AnalyzedObject<"ConfigMap">): MeshConfig | undefined {
  if (!/^istio(-|$)/.test(name) || spec.mesh === undefined) return undefined;
  try {
    const read = partOf(meshConfig, parseDocuments(spec.mesh)[0]?.value, []);
    return read.mistakes ? undefined : read.value;
  } catch (error) {
    if (error instanceof UnreadableFile) return undefined;
    throw error;
  }
}

/** The objects of one cluster. They may be only some of those that it has, so what is absent proves nothing. */
export class ClusterObjects {
  readonly routings: readonly RoutingRule[];
  /** By the host that they go to. */
  readonly sendings: ReadonlyMap<string, readonly RuleDestination[]>;
  /** By host. */
  readonly services: ReadonlyMap<string, AnalyzedObject<"Service">>;
  /** By `namespace/name`. */
  readonly gateways: ReadonlyMap<string, AnalyzedObject<"Gateway">>;
  /** Istio's objects that somebody wrote. */
  readonly written: readonly AnalyzedObject[];
  readonly meshes: readonly { readonly owner: AnalyzedObject; readonly field: string; readonly config: MeshConfig }[];
  readonly rootNamespace: string;
  readonly #byShape: ReadonlyMap<ObjectShape, readonly AnalyzedObject[]>;
  readonly #rules: ReadonlyMap<string, readonly AnalyzedObject<"DestinationRule">[]>;
  readonly #byPlace: ReadonlyMap<string, readonly AnalyzedObject[]>;
  readonly #entries: ReadonlyMap<string, readonly AnalyzedObject<"ServiceEntry">[]>;
  /** By namespace, and by `namespace key=value` and `* key=value` for each label. */
  readonly #members: ReadonlyMap<string, readonly LabelledWorkload[]>;

  constructor(subjects: readonly AnalyzedObject[]) {
    this.#byShape = groupBy(subjects, ({ shape }) => shape);
    this.#rules = indexBy(this.all("DestinationRule"), (rule) => [hostOf(rule)]);
    this.#byPlace = groupBy(subjects, ({ shape, namespace }) => `${shape}/${namespace}`);
    this.#entries = indexBy(this.all("ServiceEntry"), ({ spec, namespace }) =>
      spec.hosts.map((host) => fullHost(host, namespace)),
    );
    this.gateways = new Map(this.all("Gateway").map((each) => [`${each.namespace}/${each.name}`, each]));
    this.written = subjects.filter(({ document }) => document);
    const members: LabelledWorkload[] = [
      ...this.all("Workload").map((owner) => ({ owner, labels: owner.spec.metadata.labels })),
      ...this.all("WorkloadEntry").map((owner) => ({ owner, labels: { ...owner.spec.labels, ...owner.labels } })),
      ...this.all("WorkloadGroup").map((owner) => {
        return { owner, labels: { ...owner.spec.template.labels, ...owner.spec.metadata.labels } };
      }),
    ];
    this.#members = indexBy(members, ({ owner: { namespace }, labels }) =>
      [namespace, "*"].flatMap((scope) => [scope, ...Object.entries(labels).map(([k, v]) => `${scope} ${k}=${v}`)]),
    );
    this.routings = this.all("VirtualService").flatMap(routingsOf);
    this.sendings = groupBy(this.routings.flatMap(sendingsOf), ({ host }) => host);
    this.services = new Map(
      this.all("Service").map((each) => [localHost(serviceKey(each.namespace, each.name)), each]),
    );
    this.meshes = [
      ...this.all("IstioOperator").map((owner) => ({ owner, field: "spec.meshConfig", config: owner.spec.meshConfig })),
      ...this.all("ConfigMap").flatMap((owner) => {
        const config = meshConfigIn(owner);
        return config ? [{ owner, field: "data.mesh", config }] : [];
      }),
    ];
    this.rootNamespace = this.meshes.flatMap(({ config }) => config.rootNamespace ?? [])[0] ?? ROOT_NAMESPACE;
  }

  all<S extends ObjectShape>(shape: S): readonly AnalyzedObject<S>[] {
    return (this.#byShape.get(shape) ?? []) as AnalyzedObject<S>[];
  }

  /** Those with the narrowest host that covers this one. Istio uses no wider one beside them. */
  rulesFor(host: string): readonly AnalyzedObject<"DestinationRule">[] {
    return this.#rules.get(patternsFor(host).find((each) => this.#rules.has(each)) ?? "") ?? [];
  }

  /** The same for ServiceEntries. */
  entriesFor(host: string): readonly AnalyzedObject<"ServiceEntry">[] {
    return this.#entries.get(patternsFor(host).find((each) => this.#entries.has(each)) ?? "") ?? [];
  }

  inNamespace<S extends ObjectShape>(shape: S, namespace: string): readonly AnalyzedObject<S>[] {
    return (this.#byPlace.get(`${shape}/${namespace}`) ?? []) as AnalyzedObject<S>[];
  }

  /** The namespace `*` stands for all, and an empty selector picks all. */
  selected(namespace: string, selector: Labels): LabelledWorkload[] {
    const candidates = Object.entries(selector)
      .map(([key, value]) => this.#members.get(`${namespace} ${key}=${value}`) ?? [])
      .reduce((a, b) => (a.length <= b.length ? a : b), this.#members.get(namespace) ?? []);
    return candidates.filter(({ labels }) => hasLabels(labels, selector));
  }

  membersOf({ namespace, spec: { selector } }: AnalyzedObject<"Service">): LabelledWorkload[] {
    return isEmpty(selector) ? [] : this.selected(namespace, selector);
  }

  /** A job often has the labels of the application that it serves, and takes no calls. */
  workloadsOf(service: AnalyzedObject<"Service">): AnalyzedObject<"Workload">[] {
    return this.membersOf(service).flatMap(({ owner }) =>
      hasShape(owner, "Workload") && !owner.kind.endsWith("Job") ? [owner] : [],
    );
  }
}

export function hasShape<S extends ObjectShape>(subject: AnalyzedObject, shape: S): subject is AnalyzedObject<S> {
  return subject.shape === shape;
}

export function isEmpty(fields: object): boolean {
  return Object.keys(fields).length === 0;
}
