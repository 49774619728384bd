import { z } from "zod";
import { flag, wholeNumber } from "#model";
import { credentialIn } from "./credential.ts";

/** Just the fields that some check reads. Any other passes unseen, so that a newer Istio's objects are not refused. */

const text = z.preprocess(
  (value) => (typeof value === "number" || typeof value === "boolean" ? String(value) : value),
  z.string(),
);
const upper = text.transform((value) => value.toUpperCase());
const list = <T extends z.ZodType>(item: T) => z.array(item).default([]);
const labels = z.record(z.string(), text);
const portNumber = wholeNumber(0, 65_535);
const port = z.object({ number: portNumber.optional() });
const exportTo = list(text);

export const metadata = z.object({
  name: text.default("unnamed"),
  namespace: text.optional(),
  labels: labels.default({}),
  annotations: labels.default({}),
  uid: text.optional(),
});

const count = z.coerce.number().optional().catch(undefined);
const present = z.unknown().optional();

const tls = z.object({
  mode: upper.default("DISABLE"),
  clientCertificate: text.optional(),
  privateKey: text.optional(),
  caCertificates: text.optional(),
  credentialName: text.optional(),
  insecureSkipVerify: flag.optional(),
});
const POLICY = {
  tls: tls.optional(),
  outlierDetection: z
    .object({
      consecutiveErrors: count,
      consecutiveLocalOriginFailures: count,
      splitExternalLocalOriginErrors: flag.optional(),
      maxEjectionPercent: count,
      minHealthPercent: count,
    })
    .optional(),
  loadBalancer: z
    .object({
      simple: present,
      consistentHash: present,
      localityLbSetting: z
        .object({
          enabled: flag.optional(),
          distribute: list(z.object({ to: z.record(z.string(), count).default({}) })),
          failover: list(z.object({ from: text.default(""), to: text.default("") })),
          failoverPriority: list(text),
        })
        .optional(),
    })
    .optional(),
};
const portPolicy = z.looseObject({ ...POLICY, port: port.optional() });
const trafficPolicy = z.looseObject({ ...POLICY, portLevelSettings: z.array(portPolicy).optional() });

const stringMatch = z.object({ exact: text.optional(), prefix: text.optional(), regex: text.optional() });
const stringMatches = z.record(z.string(), stringMatch).default({});
const match = z.object({
  port: portNumber.optional(),
  gateways: list(text),
  sniHosts: list(text),
  destinationSubnets: list(text),
  sourceLabels: labels.default({}),
  sourceNamespace: text.optional(),
  uri: stringMatch.optional(),
  ignoreUriCase: flag.optional(),
  scheme: stringMatch.optional(),
  method: stringMatch.optional(),
  authority: stringMatch.optional(),
  headers: stringMatches,
  withoutHeaders: stringMatches,
  queryParams: stringMatches,
});

const destination = z.object({ host: text, subset: text.optional(), port: port.optional() });
const route = z.object({
  match: list(match),
  route: list(z.object({ destination, weight: count })),
  mirror: destination.optional(),
  mirrors: list(z.object({ destination })),
  mirrorPercent: present,
  redirect: present,
  directResponse: present,
  rewrite: present,
  delegate: z.object({ name: text.default(""), namespace: text.optional() }).optional(),
  fault: z
    .object({
      abort: z.object({ httpStatus: count, grpcStatus: present }).optional(),
      delay: z.object({ percent: count, fixedDelay: present }).optional(),
    })
    .optional(),
  retries: z
    .object({ attempts: wholeNumber(0, 2 ** 31).optional(), perTryTimeout: present, retryOn: text.optional() })
    .optional(),
  timeout: text.optional(),
});

const server = z.object({
  port: z.object({ number: portNumber, name: text.optional(), protocol: upper.default("TCP") }),
  bind: text.optional(),
  hosts: list(text),
  tls: z
    .object({
      mode: upper.default("PASSTHROUGH"),
      httpsRedirect: flag.optional(),
      credentialName: text.optional(),
      credentialNames: list(text),
      caCertCredentialName: text.optional(),
      serverCertificate: text.optional(),
      privateKey: text.optional(),
      caCertificates: text.optional(),
      tlsCertificates: list(z.unknown()),
      minProtocolVersion: text.optional(),
      maxProtocolVersion: text.optional(),
    })
    .optional(),
});

const TARGETS = {
  selector: z.object({ matchLabels: labels.default({}) }).prefault({}),
  targetRef: present,
  targetRefs: list(z.unknown()),
};
const workloadSelector = z.object({ labels: labels.default({}) }).prefault({});
const lists = z.record(z.string(), z.array(text).catch([])).default({});
const accessRule = z.object({
  from: z.array(z.object({ source: lists })).optional(),
  to: z.array(z.object({ operation: lists })).optional(),
  when: list(z.object({ key: text.default(""), values: list(text), notValues: list(text) })),
});

const filterName = z.object({ name: text.optional() });
const configPatch = z.object({
  applyTo: text.default(""),
  match: z
    .object({
      listener: z
        .object({
          filterChain: z
            .object({ filter: filterName.extend({ subFilter: filterName.optional() }).optional() })
            .optional(),
        })
        .optional(),
    })
    .optional(),
  patch: z.object({ operation: text.default(""), value: filterName.optional().catch(undefined) }).prefault({}),
});

const peerMode = z.object({ mode: upper.optional() });
const securityContext = z.object({ runAsUser: text.optional() }).optional();
const container = z.object({
  name: text.optional(),
  securityContext,
  ports: list(z.object({ name: text.optional(), containerPort: count })),
});
const podSpec = z.object({ securityContext, containers: list(container) });
const podTemplate = z.object({ metadata: metadata.prefault({}), spec: podSpec.prefault({}) });

export const meshConfig = z.object({
  enableAutoMtls: flag.optional(),
  rootNamespace: text.optional(),
  accessLogFormat: text.optional(),
  defaultConfig: z.object({ proxyMetadata: labels.default({}) }).prefault({}),
  extensionProviders: list(
    z.object({ name: text.optional(), envoyFileAccessLog: z.object({ logFormat: z.unknown().optional() }).optional() }),
  ),
});

export const SHAPES = {
  DestinationRule: z.object({
    host: text,
    exportTo,
    workloadSelector: present,
    trafficPolicy: trafficPolicy.optional(),
    subsets: list(z.object({ name: text, labels: labels.default({}), trafficPolicy: trafficPolicy.optional() })),
  }),
  VirtualService: z.object({
    hosts: list(text),
    gateways: list(text),
    exportTo,
    http: list(route),
    tls: list(route),
    tcp: list(route),
  }),
  Gateway: z.object({ selector: labels.default({}), servers: list(server) }),
  ServiceEntry: z.object({
    hosts: list(text),
    exportTo,
    location: upper.default("MESH_EXTERNAL"),
    resolution: upper.default("NONE"),
    addresses: list(text),
    ports: list(
      z.object({
        number: portNumber,
        name: text.optional(),
        protocol: upper.transform((each) => each || undefined).optional(),
      }),
    ),
    endpoints: list(z.object({ address: text.default(""), labels: labels.default({}) })),
    workloadSelector: workloadSelector.unwrap().optional(),
  }),
  WorkloadEntry: z.object({ labels: labels.default({}) }),
  WorkloadGroup: z.object({ metadata: metadata.prefault({}), template: metadata.prefault({}) }),
  Sidecar: z.object({
    workloadSelector,
    egress: list(z.object({ port: port.optional(), captureMode: text.optional(), hosts: list(text) })),
  }),
  EnvoyFilter: z.object({ workloadSelector, priority: count, configPatches: list(configPatch) }),
  Telemetry: z.object(TARGETS),
  WasmPlugin: z.object(TARGETS),
  RequestAuthentication: z.object({
    ...TARGETS,
    jwtRules: list(z.object({ issuer: text.optional(), jwksUri: text.optional(), jwks_uri: present })),
  }),
  AuthorizationPolicy: z.object({
    ...TARGETS,
    action: upper.default("ALLOW"),
    provider: z.object({ name: text.optional() }).optional(),
    rules: list(accessRule),
  }),
  PeerAuthentication: z.object({
    ...TARGETS,
    mtls: peerMode.optional(),
    portLevelMtls: z.record(z.string(), peerMode).default({}),
  }),
  /** What came before PeerAuthentication: a Policy or a MeshPolicy. */
  Policy: z.object({
    targets: list(z.object({ name: text })),
    peers: list(z.object({ mtls: peerMode.optional() })),
  }),
  Service: z.object({
    selector: labels.default({}),
    clusterIP: text.optional(),
    ports: list(
      z.object({
        port: portNumber,
        name: text.optional(),
        protocol: upper.default("TCP"),
        appProtocol: text.optional(),
        targetPort: text.optional(),
      }),
    ),
  }),
  Namespace: z.object({}),
  Secret: z.unknown().transform(credentialIn),
  /** A Pod, or the template of what makes pods. */
  Workload: podTemplate,
  ConfigMap: labels,
  IstioOperator: z.object({ meshConfig: meshConfig.prefault({}) }),
} as const;

export type ObjectShape = keyof typeof SHAPES;
export type SpecOf<S extends ObjectShape> = z.infer<(typeof SHAPES)[S]>;
export type MeshConfig = z.infer<typeof meshConfig>;
export type TrafficPolicy = z.infer<typeof trafficPolicy>;
export type PortPolicy = z.infer<typeof portPolicy>;
export type RouteMatch = z.infer<typeof match>;
export type IstioStringMatch = z.infer<typeof stringMatch>;
export type AccessRule = z.infer<typeof accessRule>;
export type IstioServer = z.infer<typeof server>;
export type RouteRule = z.infer<typeof route>;
export type IstioDestination = z.infer<typeof destination>;
