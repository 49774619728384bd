import { z } from "zod";
import { checked, checkedText, choice, duration, flag, hostPattern, oneOf, portNumber } from "../schema/fields.ts";
import { shortText, wholeNumber } from "../schema/fields.ts";
import { defineKind, DESCRIBED, IN_GROUP } from "../schema/kind.ts";
import { kept, refused } from "../schema/support.ts";
import { headerName, parameterName, serviceReference, urlPath } from "./http.ts";

const count = wholeNumber(0, 2 ** 31 - 1);
const period = duration("1ms");

const RETRY_CONDITION =
  /^(5xx|gateway-error|reset|reset-before-request|connect-failure|retriable-4xx|refused-stream|retriable-status-codes|retriable-headers|envoy-ratelimited|cancelled|deadline-exceeded|internal|resource-exhausted|unavailable)$/;
/** Istio takes only the codes that Go has a name for, so neither 499 nor 520. */
const RETRY_STATUS = /^(10[0-3]|20[0-8]|226|30[0-578]|40\d|41[0-8]|42[1-689]|431|451|50[0-8]|51[01])$/;

const retries = z.strictObject({
  attempts: wholeNumber(0, 100),
  perTryTimeout: period.optional(),
  retryOn: checkedText(
    (text) => text.split(",").every((each) => RETRY_CONDITION.test(each.trim()) || RETRY_STATUS.test(each.trim())),
    "a list of retry conditions",
    "Give Envoy's conditions or standard status codes with commas between, such as gateway-error,connect-failure.",
  ).optional(),
});

const sensitivity = choice("UNSET", "LOW", "MEDIUM", "HIGH").describe(
  "A pod is ejected after 20 (`LOW`), 10 or 5 (`HIGH`) failures in a row. For a host that leads to other clusters, only failed connections count.",
);
const keepAlive = z.strictObject({ probes: count.optional(), idleTime: count.optional(), interval: count.optional() });

const CLIENT_SETTINGS = {
  httpRequestTimeout: period.optional(),
  httpRetries: retries.optional(),
  circuitBreakerSensitivity: sensitivity.optional(),
};

export const clientSettings = z.strictObject(CLIENT_SETTINGS);
export type ClientSettings = z.infer<typeof clientSettings>;

const resilience = z.strictObject({
  ...CLIENT_SETTINGS,
  tcpKeepalive: flag.optional(),
  keepAlive: z
    .strictObject({
      tcp: z
        .strictObject({ upstream: keepAlive.optional(), downstream: kept("Istio has no setting for it.", keepAlive) })
        .optional(),
    })
    .optional(),
});

export const HASH_KEYS = {
  cookie: z.strictObject({ name: parameterName, path: urlPath.optional(), ttl: duration("0").optional() }),
};

const loadBalancer = oneOf(
  z.strictObject({
    simple: choice("UNSPECIFIED", "RANDOM", "PASSTHROUGH", "ROUND_ROBIN", "LEAST_REQUEST").optional(),
    consistentHash: oneOf(
      z.strictObject({
        httpHeaderName: headerName.optional(),
        httpCookie: HASH_KEYS.cookie.optional(),
        httpQueryParameterName: parameterName.optional(),
        useSourceIp: flag.optional(),
        ringHash: kept("The ring has Envoy's default size."),
        maglev: kept("Hashing uses a ring."),
      }),
      ["httpHeaderName", "httpCookie", "httpQueryParameterName", "useSourceIp"],
    ).optional(),
  }),
  ["simple", "consistentHash"],
);

const upstreamSettings = z.strictObject({
  loadBalancer: loadBalancer
    .optional()
    .describe(
      "The service's own `stickySession` wins. `PASSTHROUGH` holds only for sidecars' calls to any pod of a Service in their cluster.",
    ),
  resilience: z
    .strictObject({
      circuitBreakerSensitivity: sensitivity.optional(),
      connectionPool: z
        .strictObject({
          http: z
            .strictObject({
              requestTimeout: period.optional(),
              retries: retries.optional(),
              maxRequests: count.optional(),
              maxRequestsPerConnection: count.optional(),
            })
            .optional(),
          tcp: z
            .strictObject({
              connectTimeout: period.optional(),
              maxConnections: count.optional(),
              keepAlive: keepAlive.optional(),
            })
            .optional(),
        })
        .optional(),
      outlierDetection: kept("Use `circuitBreakerSensitivity`."),
    })
    .optional(),
  authentication: z.strictObject({ trafficMode: choice("UNSET", "OPTIONAL", "REQUIRED").optional() }).optional(),
});

const visibleHost = checkedText(
  (text) =>
    /^(\*|\.|[a-z0-9]([-a-z0-9]*[a-z0-9])?)\/(\*|[^/.]+\.[^/]+)$/.test(text) &&
    hostPattern.safeParse(text.split("/")[1]).data === text.split("/")[1],
  "NAMESPACE/HOST",
  'Give one such as "./*", "shop/*" or "*/reviews.shop.svc.cluster.local". Istio takes no short name.',
);

const OUTBOUND = {
  reachability: checked(
    z.strictObject({
      mode: choice("UNSET", "NAMESPACE", "GROUP", "WORKSPACE", "CLUSTER", "CUSTOM").optional(),
      hosts: z.array(visibleHost).optional(),
    }),
    ({ mode, hosts }, complain) => {
      if (hosts?.length && mode !== "CUSTOM")
        complain(["hosts"], "hosts count only in the mode CUSTOM", "Set `mode` to CUSTOM, or remove them.");
    },
  )
    .optional()
    .describe(
      "It becomes a Sidecar for the namespace, which keeps shared hosts visible. A DIRECT Sidecar takes its place.",
    ),
  egress: z
    .strictObject({ host: serviceReference, port: kept("Calls go to the gateway's mTLS port.", portNumber) })
    .optional(),
  upstreamTrafficSettings: z
    .array(z.strictObject({ hosts: z.array(hostPattern).optional(), settings: upstreamSettings.optional() }))
    .optional(),
};

export const regionalFailover = z.array(z.strictObject({ from: shortText.min(1), to: shortText.min(1) }));

export const failoverSettings = z.strictObject({
  regionalFailover: regionalFailover.optional(),
  topologyChoice: kept("A caller always prefers the pods of its own cluster.", choice("NONE", "CLUSTER", "LOCALITY")),
  failoverPriority: kept("Providers rank by `priority`, region and path cost.", z.array(shortText)),
  automaticLoadBalancing: kept("Equal paths share the load equally."),
});

const sidecarLimits = refused("Hopwise limits rates at gateways only. Move the limit to the gateway's server.");

/** Both of TSB's layouts. Where a field stands in both, the one under `outbound` wins. */
export const trafficSetting = z.strictObject({
  ...DESCRIBED,
  ...OUTBOUND,
  resilience: resilience.optional(),
  rateLimiting: sidecarLimits,
  outbound: z.strictObject(OUTBOUND).optional(),
  inbound: z
    .strictObject({
      rateLimiting: sidecarLimits,
      resilience: kept("Hopwise sets nothing on a server's side of a connection."),
      failoverSettings: kept("Set it in the WorkspaceSetting."),
    })
    .optional(),
  configGenerationMetadata: kept("Rendered objects carry only Hopwise's own labels."),
});
export type TrafficSpec = z.infer<typeof trafficSetting>;

export const trafficSettingKind = defineKind({
  name: "TrafficSetting",
  aliases: ["trafficsettings"],
  summary: "How the sidecars of a traffic group call others.",
  parents: IN_GROUP,
  groupType: "traffic",
  apiGroup: "traffic.tsb.tetrate.io",
  single: true,
  spec: trafficSetting,
});
