import { z } from "zod";
import { parseDuration } from "#base";
import { checked, checkedText, choice, dnsLabel, duration, flag, hostPattern, labels } from "../schema/fields.ts";
import { mistake, oneOf, portNumber, wholeNumber } from "../schema/fields.ts";
import { SHARE_SUFFIX, WIRE_SUFFIX } from "../schema/hosts.ts";
import { EAST_WEST_PORT } from "../schema/ports.ts";
import { portBesideProxy } from "../schema/proxy-ports.ts";
import { authority, headerName, lineOfText, ordinaryHeaderName, requestMatch, urlPath } from "./http.ts";
import { rateLimiting } from "./rate-limits.ts";
import { filePath, requestAuthentication, requestAuthorization, secretName } from "./request-auth.ts";
import { checkShares } from "./weights.ts";

/** What the servers of all of TSB's gateway kinds are made of. */

export const serverPort = portBesideProxy.refine(
  (port) => port !== EAST_WEST_PORT,
  mistake(`port ${EAST_WEST_PORT} is for calls between clusters`, "Choose another."),
);

const serverHost = hostPattern.refine(
  (name) => ![WIRE_SUFFIX, SHARE_SUFFIX, "svc.cluster.local"].some((suffix) => name.endsWith(`.${suffix}`)),
  mistake("that name belongs to Hopwise or to Kubernetes", "Choose another, such as shop.example.com."),
);

export const NAMED = {
  name: lineOfText.min(1).max(253),
  hostname: serverHost.describe("A server whose name has no dot is left out, since Istio takes none."),
};

const tlsVersion = choice("TLS_AUTO", "TLSV1_0", "TLSV1_1", "TLSV1_2", "TLSV1_3");

export const serverTls = checked(
  z.strictObject({
    mode: choice("DISABLED", "SIMPLE", "MUTUAL").optional(),
    secretName: secretName.optional(),
    files: z
      .strictObject({ serverCertificate: filePath, privateKey: filePath, caCertificates: filePath.optional() })
      .optional(),
    minProtocolVersion: tlsVersion.optional(),
    maxProtocolVersion: tlsVersion.optional(),
    cipherSuites: z
      .array(
        checkedText(
          (text) => /^[A-Z0-9][-A-Z0-9]{1,63}$/.test(text),
          "a cipher suite",
          "Give a name such as ECDHE-RSA-AES256-GCM-SHA384.",
        ),
      )
      .optional(),
    subjectAltNames: z.array(lineOfText.min(1)).optional(),
  }),
  ({ mode, secretName, files, subjectAltNames }, complain) => {
    if (mode === undefined && (secretName ?? files))
      complain(["mode"], "without it there is no TLS, and the certificate is not used", "Set it to SIMPLE or MUTUAL.");
    if (subjectAltNames?.length && mode !== "MUTUAL")
      complain(["subjectAltNames"], "only the mode MUTUAL checks clients", "Set `mode` to MUTUAL, or remove them.");
    if (mode === undefined || mode === "DISABLED") return;
    if ((secretName === undefined) === (files === undefined))
      complain([], "it needs one certificate", "Give either `secretName` or `files`.");
    if (mode === "MUTUAL" && files && !files.caCertificates)
      complain(["files"], "the mode MUTUAL needs the clients' CA", "Add `caCertificates`.");
  },
);
export type ServerTls = z.infer<typeof serverTls>;

export const GUARDS = {
  authentication: requestAuthentication.optional(),
  authorization: requestAuthorization.optional(),
  rateLimiting: rateLimiting.optional(),
};

export const redirect = checked(
  z.strictObject({
    uri: urlPath.optional(),
    authority: authority.optional(),
    redirectCode: wholeNumber(301, 308)
      .refine(
        (code) => [301, 302, 303, 307, 308].includes(code),
        mistake("it is not the code of a redirect", "Use 301, 302, 303, 307 or 308."),
      )
      .optional(),
    port: portNumber.optional(),
    scheme: z.enum(["http", "https"]).optional(),
  }),
  ({ redirectCode, ...target }, complain) => {
    if (Object.keys(target).length === 0)
      complain([], "it leads back to the same URL", "Give uri, authority, port or scheme.");
  },
);

const changeableHeader = headerName.refine(
  (name) => !name.startsWith(":") && name !== "host",
  mistake("Envoy does not let this header be changed", "Use `rewrite`."),
);
const headerOperations = z.strictObject({
  set: z.record(changeableHeader, lineOfText).optional(),
  add: z.record(changeableHeader, lineOfText).optional(),
  remove: z.array(changeableHeader).optional(),
});

export const RULE = {
  match: z.array(z.strictObject(requestMatch)).optional(),
  modify: z
    .strictObject({
      rewrite: z.strictObject({ uri: urlPath.optional(), authority: authority.optional() }).optional(),
      headers: z
        .strictObject({ request: headerOperations.optional(), response: headerOperations.optional() })
        .optional(),
    })
    .optional(),
  redirect: redirect.optional(),
};

export const directResponse = z.strictObject({
  status: wholeNumber(200, 599),
  body: oneOf(z.strictObject({ string: z.string().max(4000).optional(), bytes: z.base64().max(5300).optional() }), [
    "string",
    "bytes",
  ]).optional(),
});

export const corsPolicy = z.strictObject({
  allowOrigin: z
    .array(
      checkedText(
        (text) => /^(\*|https?:\/\/[-\w.]+(:\d+)?)$/.test(text),
        "an origin",
        'Give "*", or one such as https://shop.example.com.',
      ),
    )
    .optional(),
  allowMethods: z
    .array(choice("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE"))
    .optional(),
  allowHeaders: z.array(ordinaryHeaderName).optional(),
  exposeHeaders: z.array(ordinaryHeaderName).optional(),
  maxAge: duration("1s")
    .refine(
      (text) => (parseDuration(text) ?? 0) % 1000 === 0,
      mistake("Istio takes only whole seconds here", "Round it, as in 90s."),
    )
    .optional(),
  allowCredentials: flag.optional(),
});

export const clusterChoices = checked(
  z.array(
    checked(
      oneOf(
        z.strictObject({
          name: dnsLabel.optional(),
          labels: labels.optional(),
          network: dnsLabel.optional(),
          weight: wholeNumber(0, 10_000).optional(),
        }),
        ["name", "labels"],
        false,
      ),
      ({ name, labels = {}, network }, complain) => {
        if (!name && !network && Object.keys(labels).length === 0)
          complain([], "it selects by nothing", "Give `name`, `labels` or `network`.");
      },
    ),
  ),
  (choices, complain) => checkShares([], choices, complain),
);
export type ClusterChoice = z.infer<typeof clusterChoices>[number];
