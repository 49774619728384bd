import { z } from "zod";
import { describeSelector, type ClusterSelector } from "../schema/cluster-selector.ts";
import { accountName, checked, choice, distinctList, dnsLabel, hostname, labels, mistake } from "../schema/fields.ts";
import { podSelector, portNumber, protocol, shorthand, shortText, virtualAddress } from "../schema/fields.ts";
import { wholeNumber } from "../schema/fields.ts";
import { SHARE_SUFFIX, WIRE_SUFFIX } from "../schema/hosts.ts";
import { defineKind, description } from "../schema/kind.ts";
import { defaultPortName, inferProtocol, type ServedPort } from "../schema/ports.ts";
import { whyNoListener, whyPortIsTaken } from "../schema/proxy-ports.ts";
import { checkProviderWeights } from "./weights.ts";

const port = z.strictObject({
  name: dnsLabel.optional().describe("By default the protocol and the number, such as `http-80`."),
  number: portNumber.describe("What callers dial."),
  targetPort: portNumber.optional().describe("Where the pods or the backend listen. The default is `number`."),
  protocol: protocol
    .optional()
    .describe("By default it follows from `appProtocol`, or else the start of `name`, or else is TCP."),
  appProtocol: shortText.optional().describe("As in a Kubernetes Service."),
});

export type DeclaredPort = z.infer<typeof port>;

export function completePort(declared: DeclaredPort): ServedPort {
  const { number, targetPort = number } = declared;
  const protocol = declared.protocol ?? inferProtocol(declared);
  return { name: declared.name ?? defaultPortName(protocol, number), number, targetPort, protocol };
}

const callablePort = checked(port, (declared, complain) => {
  const why = whyNoListener(completePort(declared));
  if (why) complain(["number"], why, "Choose another number, and give the server's own as `targetPort`.");
});

const ports = distinctList(callablePort, {
  "port number": (each) => each.number,
  "port name": (each) => completePort(each).name,
});

const sharedHost = hostname
  .refine(
    (name) => name.includes("."),
    mistake("Istio reads a name with no dot as a Service's", "Give the whole name, such as reviews.shop.global."),
  )
  .refine(
    (name) => ![WIRE_SUFFIX, SHARE_SUFFIX, "svc.cluster.local"].some((suffix) => name.endsWith(`.${suffix}`)),
    mistake(
      `names under ${WIRE_SUFFIX} and ${SHARE_SUFFIX} belong to Hopwise, and those under svc.cluster.local to Kubernetes`,
      "Choose another name, such as reviews.shop.global.",
    ),
  );

const SELECTOR = {
  cluster: dnsLabel.optional().describe("A bare name in the list stands for this field."),
  clusterSet: dnsLabel.optional(),
  network: dnsLabel.optional(),
  labels: labels.optional(),
};

function selectsBySomething({ cluster, clusterSet, network, labels = {} }: ClusterSelector): boolean {
  return (cluster ?? clusterSet ?? network) !== undefined || Object.keys(labels).length > 0;
}

const provider = shorthand(
  "cluster",
  z
    .strictObject({
      ...SELECTOR,
      priority: wholeNumber(0, 1000)
        .optional()
        .describe("The lowest takes the traffic, and the others stand by. The default is 0."),
      weight: wholeNumber(0, 10_000)
        .optional()
        .describe(
          "Its share among providers of one priority. Give each of them one, or none. 0 drains it, and may stand alone.",
        ),
      backend: hostname
        .optional()
        .describe("A DNS name that its gateway hands calls to, for a service with no `selector`."),
    })
    .refine(
      selectsBySomething,
      mistake("it selects by nothing", "Give `cluster`, `clusterSet`, `network` or `labels`."),
    ),
);

const consumer = shorthand(
  "cluster",
  z
    .strictObject(SELECTOR)
    .refine(
      selectsBySomething,
      mistake(
        "it selects by nothing",
        "Give `cluster`, `clusterSet`, `network` or `labels`. To admit the whole set, leave `consumers` out.",
      ),
    ),
);

export const globalServiceKind = defineKind({
  name: "GlobalService",
  traits: ["service"],
  bearsOn: "services",
  aliases: ["globalservices", "services", "service", "svc", "gs"],
  summary: "A service that other clusters may call.",
  parents: ["namespace"],
  spec: z
    .strictObject({
      description: description.optional(),
      visibility: choice("FLEET", "WORKSPACE")
        .optional()
        .describe("With `WORKSPACE`, only its workspace's namespaces may call it. The default is `FLEET`."),
      hosts: distinctList(sharedHost, { host: (each) => each })
        .min(1)
        .max(100)
        .optional()
        .describe(
          "The names that callers use. The default is `NAME.NAMESPACE.global`, or under the fleet's `hostSuffix`.",
        ),
      address: virtualAddress.optional().describe("A fixed VIP for the first host. By default the hub allocates one."),
      ports: ports
        .min(1)
        .max(100)
        .optional()
        .describe("By default those of the Kubernetes Service with this name and namespace."),
      selector: podSelector.optional().describe("The labels of its pods. By default that Service's selector."),
      serviceAccounts: z
        .array(accountName)
        .max(100)
        .optional()
        .describe("Of its pods, which callers check. By default what the providers' edges report."),
      providers: checked(
        distinctList(provider, { provider: (each) => each.cluster ?? describeSelector(each) }),
        checkProviderWeights,
      )
        .optional()
        .describe(
          "The clusters that serve it: each that meets all of one entry. By default those that export the Service.",
        ),
      consumers: z
        .array(consumer)
        .optional()
        .describe(
          "The clusters that may call it: each that meets all of one entry. A bare name is a `cluster`. Left out, all of its providers' cluster set; empty, none.",
        ),
    })
    .superRefine((spec, context) => {
      const hasPods = !spec.providers?.length || spec.providers.some(({ backend }) => backend === undefined);
      spec.ports?.forEach((each, index) => {
        const port = completePort(each);
        const why = hasPods && !whyNoListener(port) && whyPortIsTaken(port.targetPort);
        if (!why) return;
        const message = mistake(why, "Let the pods listen on another port, and give that as `targetPort`.");
        context.addIssue({
          code: "custom",
          path: ["ports", index, each.targetPort ? "targetPort" : "number"],
          message,
        });
      });
      spec.providers?.forEach((each, index) => {
        if (each.backend === undefined || spec.selector === undefined) return;
        const message = mistake("a backend is for a service with no selector", "Remove `backend` or `spec.selector`.");
        context.addIssue({ code: "custom", path: ["providers", index, "backend"], message });
      });
    }),
});

export const externalServiceKind = defineKind({
  name: "ExternalService",
  traits: ["service"],
  aliases: ["externalservices"],
  summary: "A service outside the fleet, made known to the workspace that owns the namespace.",
  parents: ["namespace"],
  spec: z.strictObject({
    description: description.optional(),
    hosts: distinctList(sharedHost, { host: (each) => each })
      .min(1)
      .max(100),
    ports: ports.min(1).max(100),
    clusters: z.array(dnsLabel).optional(),
  }),
});

export type ExternalService = z.infer<typeof externalServiceKind.schema>;
export type GlobalService = z.infer<typeof globalServiceKind.schema>;
export type ProviderEntry = z.infer<typeof provider>;
