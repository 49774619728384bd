import { X509Certificate } from "node:crypto";
import { z } from "zod";
import { isRecord, isSafeUrl } from "#base";
import { accountName, checked, checkedText, distinctList, dnsLabel, duration, flag } from "../schema/fields.ts";
import { isDnsLabel, isHostname, labels, mistake, oneOf, portNumber, shorthand, shortText } from "../schema/fields.ts";
import { wholeNumber } from "../schema/fields.ts";
import { defineKind, description } from "../schema/kind.ts";
import { portBesideProxy } from "../schema/proxy-ports.ts";

export const DEFAULT_HEALTH_PORT = 15_024;

const istiodAddress = checkedText(
  (text) => {
    const [, host = "", port] = /^(.+):(\d{1,5})$/.exec(text) ?? [];
    return (isHostname(host) || /^(\d{1,3}(\.\d{1,3}){3}|\[[0-9a-f:]+\])$/.test(host)) && +(port ?? 0) < 65_536;
  },
  "HOST:PORT",
  "Give the address at which machines reach istiod, such as 192.0.2.7:15012.",
);

const istioName = checkedText(
  (text) => /^[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/.test(text),
  "a name that Istio takes",
  "Use at most 63 letters, digits, hyphens, dots and underscores.",
);

const home = shorthand(
  "cluster",
  z.strictObject({
    cluster: dnsLabel,
    istiod: istiodAddress
      .optional()
      .describe(
        "Where machines reach it; by default the mesh's `discoveryAddress`. Its certificate is checked as `istiod[-REVISION].NAMESPACE.svc`, so no hosts file is needed.",
      ),
    istioClusterId: istioName.optional().describe("By default the sidecar injector's."),
    istioNetwork: istioName.optional().describe("By default the label on Istio's namespace."),
  }),
);

export const machineGroupKind = defineKind({
  name: "MachineGroup",
  traits: ["machines"],
  bearsOn: "hub",
  aliases: ["machinegroups", "mg"],
  summary: "Machines outside Kubernetes that run one workload, and what they are in their cluster's mesh.",
  parents: ["namespace"],
  spec: z.strictObject({
    description: description.optional(),
    clusters: distinctList(home, { cluster: (each) => each.cluster })
      .min(1)
      .max(100),
    serviceAccount: accountName,
    labels: labels.refine((each) => Object.keys(each).length <= 64, "it has more than 64 labels").optional(),
    ports: distinctList(z.strictObject({ name: dnsLabel.optional(), number: portBesideProxy }), {
      "port number": (each) => each.number,
      "port name": (each) => each.name ?? each.number,
    })
      .max(100)
      .optional()
      .describe(
        "Those that the sidecar guards. Any other stays open to plain traffic. A name serves a Service's named `targetPort`.",
      ),
    probe: z
      .strictObject({
        port: portNumber,
        path: checkedText((text) => /^\/[!-~]{0,1000}$/.test(text), "a path", "Give one such as /ready.").optional(),
      })
      .optional()
      .describe(
        "A TCP connection each second, or with `path` an HTTP GET. Without it, only the sidecar's health counts.",
      ),
    healthPort: portNumber.optional().describe("Where the edge asks the agent. The default is 15024."),
    maxMachines: wholeNumber(1, 5000).optional().describe("The default is 1,000."),
    forgetAfter: duration("1s")
      .optional()
      .describe(
        "A machine that has not answered its edge for this long is removed, unless it joined with a token. The default is `24h`.",
      ),
  }),
});

/** These two never quote the value: a mistaken one may be a private key. */
export const publicKeySet = z
  .string()
  .max(65_536)
  .refine(
    isPublicKeySet,
    mistake("it is not a set of public keys", 'Give JSON text such as {"keys": [...]}, with no private or shared key.'),
  );
const certificate = z
  .string()
  .max(8192)
  .refine(isCertificate, mistake("it is not one certificate", "Give AWS's RSA certificate for the region, as PEM."));

export const keySetUrl = checkedText(isSafeUrl, "an https:// URL", "Plain HTTP is taken only on loopback.");

function isPublicKeySet(text: string): boolean {
  try {
    const { keys } = JSON.parse(text) as { keys: unknown[] };
    return keys.length > 0 && keys.every((key) => isRecord(key) && "kty" in key && !("d" in key) && !("k" in key));
  } catch {
    return false;
  }
}

function isCertificate(text: string): boolean {
  try {
    return text.match(/-----BEGIN /g)?.length === 1 && new X509Certificate(text).raw.length > 0;
  } catch {
    return false;
  }
}

export const someTexts = z.preprocess(
  (value) => (typeof value === "string" ? [value] : value),
  z.array(shortText.min(1)).min(1).max(100),
);

const anyJwtRule = oneOf(
  z.strictObject({
    issuer: shortText.min(1),
    audiences: someTexts.optional().describe("By default the fingerprint of the hub's CA, which agents ask for."),
    jwks: publicKeySet.optional(),
    jwksUri: keySetUrl.optional(),
    claims: z
      .record(shortText.min(1), someTexts)
      .optional()
      .describe("Each must have one of its values. Dots lead into objects."),
    anySubject: flag.optional().describe("Admits every subject of the issuer, in place of `claims`."),
  }),
  ["jwks", "jwksUri"],
);

/** An issuer may be one that everybody shares, such as a cloud's or a CI service's. */
const jwtRule = checked(anyJwtRule, ({ claims = {}, anySubject = false }, complain) => {
  const hasClaims = Object.keys(claims).length > 0;
  if (hasClaims && anySubject) complain(["anySubject"], "it contradicts claims", "Give one of the two.");
  if (!hasClaims && !anySubject)
    complain(
      ["claims"],
      "with none, every subject of the issuer could join",
      "Give some, such as { sub: [db-1] }, or say that this is meant with anySubject: true.",
    );
});

const ec2Rule = z.strictObject({
  accounts: z
    .array(checkedText((text) => /^\d{12}$/.test(text), "an AWS account's id", "Give its 12 digits."))
    .min(1)
    .max(100),
  regions: someTexts.optional(),
  images: someTexts.optional(),
  certificates: z.array(certificate).min(1).max(50).describe("AWS's RSA certificates for the regions."),
});

export const onboardingPolicyKind = defineKind({
  name: "OnboardingPolicy",
  traits: ["machines", "admission"],
  bearsOn: "hub",
  aliases: ["onboardingpolicies"],
  summary: "The credentials with which a machine may join a MachineGroup of this namespace, and in which clusters.",
  parents: ["namespace"],
  spec: checked(
    z.strictObject({
      description: description.optional(),
      group: dnsLabel,
      clusters: z.array(dnsLabel).min(1).max(100),
      jwt: z
        .array(jwtRule)
        .max(20)
        .optional()
        .describe("Issuers, with `jwks` or `jwksUri`. A JWT needs `sub` and `exp`."),
      ec2: z
        .array(ec2Rule)
        .max(20)
        .optional()
        .describe(
          "An identity document never expires, and any process on the instance can read it. So an instance joins once, until it is removed.",
        ),
      joinTokens: flag
        .optional()
        .describe("A token names the group, the cluster and the hub's CA. The machine that used it needs no other."),
    }),
    ({ jwt = [], ec2 = [], joinTokens }, complain) => {
      if (jwt.length + ec2.length === 0 && !joinTokens)
        complain([], "it admits nothing", "Give jwt, ec2 or joinTokens: true, or delete the policy.");
    },
  ),
});

const archiveUrl = z
  .string()
  .max(2048)
  .refine(
    (text) => {
      const url = URL.parse(text);
      return url !== null && /^(https?|file):$/.test(url.protocol) && url.username + url.password === "";
    },
    mistake("it is not a URL without a password", "Give an https://, http:// or file:// URL. The log keeps it."),
  );

export const archive = z.strictObject({
  url: archiveUrl,
  sha256: checkedText((text) => /^[0-9a-f]{64}$/.test(text), "a SHA-256 digest", "Give what sha256sum prints."),
});

export const environment = z.record(
  checkedText(
    (text) => /^[A-Za-z_]\w{0,127}$/.test(text) && !text.startsWith("HOPWISE_"),
    "a variable's name",
    "Use letters, digits and underscores. Names that start with HOPWISE_ are the agent's.",
  ),
  z
    .string()
    .max(4096)
    .refine((text) => !text.includes("\0"), mistake("it has a NUL character", "Remove it.")),
);

export const deployableKind = defineKind({
  name: "Deployable",
  traits: ["machines"],
  bearsOn: "hub",
  aliases: ["deployables"],
  summary: "One release of a service as an archive of scripts, and the machines that should run instances of it.",
  parents: ["namespace"],
  spec: z.strictObject({
    description: description.optional(),
    service: dnsLabel,
    releaseGroup: dnsLabel.optional(),
    archive: archive.describe(
      "One with another digest, a device, or a path or link that leads out of its folder is not unpacked at all.",
    ),
    env: environment
      .refine((each) => Object.keys(each).length <= 100, "it has more than 100 variables")
      .optional()
      .describe(
        "The log keeps these, so give no secret. Scripts also get `HOPWISE_INSTANCE_ID` (`CLUSTER.NAMESPACE.GROUP.MACHINE.SERVICE.RELEASEGROUP.NUMBER`), `HOPWISE_INSTANCE_NUMBER`, `HOPWISE_SERVICE`, `HOPWISE_RELEASE_GROUP`, `HOPWISE_MACHINE` and `HOPWISE_DATA_DIR`. That folder, `instances/ID/data` under the agent's `--data`, outlasts releases and the instance itself.",
      ),
    instances: z
      .array(
        z.strictObject({
          group: dnsLabel,
          cluster: dnsLabel.optional(),
          machine: dnsLabel.optional(),
          count: wholeNumber(0, 32).optional(),
        }),
      )
      .max(1000)
      .describe("For each machine, the first that fits counts."),
  }),
});

/** `NAMESPACE/GROUP` has two parts, and `NAMESPACE/GROUP/MACHINE` three. */
export function isPathOfNames(text: string, parts: number): boolean {
  return text.split("/").length === parts && text.split("/").every(isDnsLabel);
}

export type MachineGroup = z.infer<typeof machineGroupKind.schema>;
export type OnboardingPolicy = z.infer<typeof onboardingPolicyKind.schema>;
export type OnboardingJwtRule = z.infer<typeof jwtRule>;
export type Ec2Rule = z.infer<typeof ec2Rule>;
