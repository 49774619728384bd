import { z } from "zod";
import { isRecord } from "#base";
import { apiGroupOf, CONFIG_MAPS, DEPLOYMENTS, NAMESPACES, NODES, PODS, SECRETS, SERVICES } from "#platform";
import type { ApiResource, ListQuery } from "#platform";
import { check, portNumber, wholeNumber, type Checked } from "#model";
import { ISTIO_KINDS } from "#istio";

export type Origin = "multi-primary" | "admiral";

export const REMOTE_SECRET_LABEL = { key: "istio/multiCluster", value: "true" } as const;

const text = z.string();
const texts = z.record(text, text);
const some = <Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<{ [K in keyof Shape]: z.ZodOptional<Shape[K]> }> => z.object(shape).partial();

const marks = some({ labels: texts, annotations: texts });
const metadata = marks.extend({
  name: text,
  namespace: text.optional(),
  creationTimestamp: text.optional(),
  deletionTimestamp: text.optional(),
});
const bare = z.object({ metadata });

const conditions = z.array(z.object({ type: text, status: text }));
const containers = z.array(
  some({
    ports: z.array(z.object({ name: text.optional(), containerPort: portNumber })),
    // Other variables may hold passwords.
    env: z
      .array(z.object({ name: text, value: text.optional() }))
      .transform((all) =>
        all.filter(({ name }) => /^(ISTIO_META_DNS_CAPTURE|REVISION|SHARED_MESH_CONFIG)$/.test(name)),
      ),
  }),
);
const podSpec = some({ serviceAccountName: text, nodeName: text, containers, initContainers: containers });
const workload = some({ spec: some({ template: some({ metadata: marks, spec: podSpec }) }) }).extend({ metadata });

const servicePort = some({
  name: text,
  protocol: text,
  appProtocol: text,
  nodePort: wholeNumber(0, 65535),
  targetPort: z.union([wholeNumber(0, 65535), text]),
}).extend({ port: portNumber });

const trafficPolicy = some({
  dns: text,
  dnsPrefix: text,
  lbType: z.union([text, z.number()]),
  target: z.array(z.object({ region: text, weight: wholeNumber(0, 100).optional() })),
  outlierDetection: z.unknown(),
});

/** Only the fields that an import looks at. In a file every scalar is text, and from an API server it is typed. */
const SCHEMAS = {
  Namespace: bare,
  Node: some({ status: some({ conditions, addresses: z.array(z.object({ type: text, address: text })) }) }).extend({
    metadata,
  }),
  Pod: some({ spec: podSpec, status: some({ phase: text, conditions }) }).extend({ metadata }),
  Service: some({
    spec: some({
      type: text,
      clusterIP: text,
      selector: texts,
      ports: z.array(servicePort),
      externalIPs: z.array(text),
      externalTrafficPolicy: text,
    }),
    status: some({ loadBalancer: some({ ingress: z.array(some({ ip: text, hostname: text })) }) }),
  }).extend({ metadata }),
  ConfigMap: some({ data: some({ mesh: text, meshNetworks: text, values: text, "root-cert.pem": text }) }).extend({
    metadata,
  }),
  Secret: z.object({ metadata, keys: z.array(text) }),
  Deployment: workload,
  Rollout: workload,
  Gateway: some({
    spec: some({
      selector: texts,
      servers: z.array(some({ port: some({ number: portNumber }), tls: some({ mode: text }), hosts: z.array(text) })),
    }),
  }).extend({ metadata }),
  ServiceEntry: some({
    spec: some({
      hosts: z.array(text),
      addresses: z.array(text),
      exportTo: z.array(text),
      ports: z.array(z.object({ number: portNumber, name: text.optional(), protocol: text.optional() })),
      endpoints: z.array(some({ address: text, locality: text, ports: z.record(text, portNumber) })),
    }),
  }).extend({ metadata }),
  DestinationRule: some({ spec: some({ host: text }) }).extend({ metadata }),
  VirtualService: some({ spec: some({ hosts: z.array(text), gateways: z.array(text) }) }).extend({ metadata }),
  Sidecar: some({
    spec: some({
      workloadSelector: some({ labels: texts }),
      egress: z.array(some({ hosts: z.array(text) })),
      outboundTrafficPolicy: some({ mode: text }),
    }),
  }).extend({ metadata }),
  Dependency: some({ spec: some({ source: text, destinations: z.array(text) }) }).extend({ metadata }),
  GlobalTrafficPolicy: some({ spec: some({ selector: texts, policy: z.array(trafficPolicy) }) }).extend({ metadata }),
  RoutingPolicy: bare,
  OutlierDetection: bare,
  ClientConnectionConfig: bare,
  TrafficConfig: bare,
};

export type FoundKind = keyof typeof SCHEMAS;
export type Found<Kind extends FoundKind> = z.infer<(typeof SCHEMAS)[Kind]>;
export type FoundObject = { [Kind in FoundKind]: Found<Kind> & { readonly kind: Kind } }[FoundKind];

/** All that was read of one cluster. */
export interface ClusterDump {
  /** Its file, folder or context. */
  readonly source: string;
  /** For where Istio has no name for it. */
  readonly name: string;
  readonly objects: readonly FoundObject[];
}

const ofAdmiral = (kind: FoundKind, plural: string): ApiResource => ({
  apiVersion: "admiral.io/v1alpha1",
  kind,
  plural,
});
const COMMON = [NAMESPACES, NODES, PODS, SERVICES, ...ISTIO_KINDS.filter(({ kind }) => Object.hasOwn(SCHEMAS, kind))];
const ADMIRAL = [
  DEPLOYMENTS,
  { apiVersion: "argoproj.io/v1alpha1", kind: "Rollout", plural: "rollouts" },
  ofAdmiral("Dependency", "dependencies"),
  ofAdmiral("GlobalTrafficPolicy", "globaltrafficpolicies"),
  ofAdmiral("RoutingPolicy", "routingpolicies"),
  ofAdmiral("OutlierDetection", "outlierdetections"),
  ofAdmiral("ClientConnectionConfig", "clientconnectionconfigs"),
  ofAdmiral("TrafficConfig", "trafficconfigs"),
];
const GROUPS = new Map([...COMMON, ...ADMIRAL, CONFIG_MAPS, SECRETS].map((each) => [each.kind, apiGroupOf(each)]));

/** What to list in a running cluster. */
export function importQueries(origin: Origin, istioNamespace: string): ListQuery[] {
  const labelSelector = `${REMOTE_SECRET_LABEL.key}=${REMOTE_SECRET_LABEL.value}`;
  return [
    ...COMMON.map((resource) => ({ resource })),
    { resource: CONFIG_MAPS, namespace: istioNamespace },
    ...(origin === "admiral"
      ? ADMIRAL.map((resource) => ({ resource }))
      : [{ resource: SECRETS, namespace: istioNamespace, labelSelector }]),
  ];
}

/** Undefined for a kind that an import has no use for, such as the Gateway API's Gateway. */
export function readFound(type: Omit<ApiResource, "plural">, object: object): Checked<FoundObject> | undefined {
  if (GROUPS.get(type.kind) !== apiGroupOf({ ...type, plural: "" })) return undefined;
  const kind = type.kind as FoundKind;
  const checked = check<object>(SCHEMAS[kind], withoutNulls(kind === "Secret" ? withoutCredentials(object) : object));
  return checked.mistakes ? checked : { value: { ...checked.value, kind } as FoundObject };
}

/** Before any check, whose messages quote values. An annotation of kubectl's may hold a copy of the data. */
function withoutCredentials({
  metadata,
  data,
  stringData,
}: {
  metadata?: unknown;
  data?: unknown;
  stringData?: unknown;
}): object {
  const { name, namespace, labels } = isRecord(metadata) ? metadata : ({} as Record<string, unknown>);
  const keys = [data, stringData].flatMap((each) => (isRecord(each) ? Object.keys(each) : []));
  return { metadata: { name, namespace, labels }, keys };
}

/** For Kubernetes, a null is a field that is not there. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isRecord(value)) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, field]) => (field === null ? [] : [[key, withoutNulls(field)]])),
  );
}
