// Writes each chart's values.schema.json, and its share of the alerts: npm run generate
import { readFileSync, writeFileSync } from "node:fs";
import { dump, load } from "js-yaml";
import { z } from "zod";
import { ALERTS_FILE } from "./reference-alerts.ts";

const [text, flag, count] = [z.string(), z.boolean(), z.int().min(0)];
const texts = z.array(text);
const labels = z.record(text, text);
/** Kubernetes checks these itself. */
const anyObject = z.record(text, z.unknown());
const serviceType = z.enum(["ClusterIP", "NodePort", "LoadBalancer"]);

/** Any field may be absent, as under `--reuse-values` from an older chart. None may be unknown. */
function fields(shape: z.ZodRawShape): z.ZodType {
  return z.strictObject(shape).partial();
}

const common = {
  // Helm gives it to every chart that is part of another, whose `condition` is by custom `enabled`.
  global: anyObject,
  enabled: flag,
  image: fields({
    repository: text,
    tag: z.union([text, z.int()]),
    pullPolicy: z.enum(["Always", "IfNotPresent", "Never"]),
    pullSecrets: z.array(fields({ name: text })),
  }),
  env: z.array(anyObject),
  resources: anyObject,
  podAnnotations: labels,
  podSecurityContext: anyObject,
  priorityClassName: text,
  nodeSelector: labels,
  tolerations: z.array(anyObject),
  affinity: anyObject,
};

const monitoring = { enabled: flag, labels, sourceUrl: text };

const CHARTS = {
  "hopwise-edge": fields({
    ...common,
    monitoring: fields(monitoring),
    hub: text,
    joinToken: text,
    joinTokenSecret: text,
    cluster: text.regex(/^([a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?)?$/),
    hubFingerprint: text.regex(/^([0-9a-f]{64})?$/),
    istioNamespace: text.min(1),
    gatewaySelector: z.record(text, z.union([text, z.int(), flag])),
    serviceExports: flag.nullable(),
    mcsCrds: flag,
    teamKinds: z.record(text, texts.nullable()).nullable(),
    envoyFilters: flag,
    machines: fields({ accounts: z.record(text, texts.nullable()) }),
    readCoreDns: flag,
    dnsZone: flag,
    watchHops: flag,
    leaveOnUninstall: flag,
    traffic: fields({ enabled: flag, rulesSecret: text }),
    rateLimit: fields({ enabled: flag, replicas: count, redisSecret: text }),
  }),
  "hopwise-hub": fields({
    ...common,
    monitoring: fields({ ...monitoring, tokenSecret: text, tlsConfig: anyObject }),
    advertise: texts,
    adminTokenSecret: text,
    vipRange: text,
    api: fields({
      tlsSecret: text,
      allowPlainHttp: flag,
      serviceType,
      rulesSecret: text,
      oidc: fields({
        issuer: text,
        clientId: text,
        clientSecret: text,
        cliClientId: text,
        audience: text,
        scopes: texts,
        authParams: text,
        jwks: text,
        userClaim: text,
        groupsClaim: text,
        caSecret: text,
      }),
    }),
    mode: z.enum(["embedded", "kafka"]),
    embedded: fields({ size: text, storageClassName: text }),
    kafka: fields({
      brokers: texts,
      tls: flag,
      caSecret: text,
      clientSecret: text,
      sasl: z.enum(["", "plain", "scram-sha-256", "scram-sha-512"]),
      saslSecret: text,
      allowPlainPassword: flag,
      allowSingleCopy: flag,
      redisSecret: text,
      authoritySecret: text,
      replicas: fields({ api: count, planner: count, distributor: count, audit: count }),
    }),
    sync: fields({
      enabled: flag,
      tokenSecret: text,
      namespaces: z.record(text, text.regex(/^[-a-z0-9/]+$/)),
      crds: flag,
      applySet: text,
      hub: text,
      caSecret: text,
    }),
    edgeService: fields({
      type: serviceType,
      port: z.int().min(1).max(65535),
      annotations: labels,
      loadBalancerSourceRanges: texts,
    }),
  }),
};

for (const [chart, schema] of Object.entries(CHARTS)) {
  const json = z.toJSONSchema(schema, { target: "draft-7" });
  writeFileSync(new URL(`helm/${chart}/values.schema.json`, import.meta.url), `${JSON.stringify(json, null, 2)}\n`);
}

const { groups } = load(readFileSync(ALERTS_FILE, "utf8")) as { groups: { name: string }[] };
for (const group of groups) {
  const chart = group.name === "hopwise" ? "hopwise-hub" : group.name;
  const text = `# Generated from ${ALERTS_FILE}. Do not edit.\n${dump({ groups: [group] }, { lineWidth: -1 })}`;
  writeFileSync(new URL(`helm/${chart}/alerts.yaml`, import.meta.url), text);
}
