import { z } from "zod";
import { choice, dnsLabel, duration, flag, gatewayAddress, labels, mistake, podSelector } from "../schema/fields.ts";
import { portNumber, shorthand, shortText, trustDomain } from "../schema/fields.ts";
import { defineKind, DESCRIBED } from "../schema/kind.ts";
import { kept, refused } from "../schema/support.ts";
import { clusterJoin } from "./cluster-join.ts";

const address = shorthand(
  "address",
  z.strictObject({
    address: gatewayAddress.describe("An IP address or a host name. A bare one in the list stands for this field."),
    port: portNumber.optional().describe("The default is 15443."),
    from: z
      .array(dnsLabel)
      .min(1, mistake("it names no network", "Name the networks that may use this address, or leave `from` out."))
      .optional()
      .describe("The networks that dial this address. They then use no address that has no `from`."),
  }),
);

export const clusterKind = defineKind({
  name: "Cluster",
  traits: ["parent"],
  bearsOn: "links",
  aliases: ["clusters"],
  summary: "A Kubernetes cluster with its own Istio.",
  parents: [],
  apiGroup: "api.tsb.tetrate.io",
  spec: z.strictObject({
    ...DESCRIBED,
    network: dnsLabel
      .optional()
      .describe("With none, every cluster can dial it, and it can dial the others that have none."),
    clusterSet: dnsLabel
      .optional()
      .describe("The clusters among which one name means one service. The default is `default`."),
    transit: flag.optional().describe("Whether it relays calls between other clusters. The default is false."),
    trustDomain: trustDomain
      .optional()
      .describe("Of its mesh. By default what its edge reports, or else `cluster.local`."),
    rootNamespace: dnsLabel
      .optional()
      .describe(
        "Istio's, where a policy holds for the whole mesh. By default what its edge reports, or else `istio-system`.",
      ),
    registryOnly: flag
      .optional()
      .describe(
        "Whether its mesh-wide Sidecar has `REGISTRY_ONLY`, which Hopwise's Sidecars then keep. By default what its edge reports, or else true.",
      ),
    join: clusterJoin
      .optional()
      .describe("Lets its edge join with a service-account token. To add or change it takes SET_POLICY."),
    expireAfter: duration("10s")
      .optional()
      .describe("Withdraws it once its edge has been away this long, such as `10m`. By default never."),
    cordon: z
      .strictObject({
        stage: choice("CORDONED", "DRAINING", "DRAINED").describe(
          "`CORDONED` is a last resort. `DRAINING` gets no new calls, and keeps open connections. `DRAINED` keeps none.",
        ),
        only: choice("PROVIDER", "TRANSIT").optional().describe("By default it holds for both."),
      })
      .optional()
      .describe("What `hopwise cordon` and `hopwise drain` set."),
    locality: z
      .strictObject({ region: shortText.optional(), zone: shortText.optional() })
      .optional()
      .describe("For regional failover. By default what its edge reports."),
    gateway: z
      .strictObject({
        namespace: dnsLabel
          .optional()
          .describe("Of the east-west gateway's pods. By default what its edge reports, or else `istio-system`."),
        selector: podSelector
          .optional()
          .describe("Their labels. By default what its edge reports, or else `istio: eastwestgateway`."),
        addresses: z
          .array(address)
          .max(64)
          .optional()
          .describe("Where other clusters dial that gateway. By default what its edge reports."),
      })
      .optional(),
    labels: labels.optional().describe("The same as `metadata.labels`, which wins."),
    namespaceScope: z
      .strictObject({ scope: choice("GLOBAL", "LOCAL").optional(), exceptions: z.array(dnsLabel).optional() })
      .optional()
      .describe("Services are not shared from a `LOCAL` namespace. `exceptions` have the other scope."),
    tier1Cluster: kept("Any cluster may hold a Tier1Gateway. To relay every service, set `transit`.", flag),
    tokenTtl: kept("Edges use certificates, whose life the hub's --edge-cert-ttl sets.", duration("1s")),
    namespaces: kept("The edge discovers namespaces."),
    state: kept("`hopwise status` shows a cluster's state."),
    serviceAccount: refused(
      "It may hold a private key, which must not enter the log. Remove it: an edge joins with a token.",
    ),
    installTemplate: refused(
      "It may hold secrets, which must not enter the log. Remove it: Hopwise does not install Istio.",
    ),
  }),
});

export type Cluster = z.infer<typeof clusterKind.schema>;
