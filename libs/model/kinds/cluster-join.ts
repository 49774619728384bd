import { z } from "zod";
import { isSafeUrl } from "#base";
import { checked, checkedText, isDnsLabel, isDnsName, oneOf, shortText, wholeNumber } from "../schema/fields.ts";
import { keySetUrl, publicKeySet } from "./machines.ts";

export const EDGE_ACCOUNT = "hopwise-system/hopwise-edge";

const account = checkedText(
  (text) => {
    const [namespace = "", name = "", rest] = text.split("/");
    return isDnsLabel(namespace) && isDnsName(name) && rest === undefined;
  },
  "NAMESPACE/NAME",
  `Give one such as ${EDGE_ACCOUNT}.`,
);

const fields = z.strictObject({
  issuer: shortText
    .min(1)
    .describe("Of the cluster's service-account tokens. With no keys given, the hub gets them from it by discovery."),
  jwks: publicKeySet.optional().describe("What `kubectl get --raw /openid/v1/jwks` prints."),
  jwksUri: keySetUrl.optional(),
  serviceAccount: account.optional().describe(`The default is \`${EDGE_ACCOUNT}\`.`),
  generation: wholeNumber(0, 1_000_000)
    .optional()
    .describe("Raise it to let the cluster join again after a revocation. A lower one never counts again."),
});

/** Every cluster has this name for its own API server, so from the hub it leads to the wrong keys. */
const isInCluster = (url: string): boolean => /^kubernetes(\.default(\.svc(\..*)?)?)?$/.test(new URL(url).hostname);

export const clusterJoin = checked(oneOf(fields, ["jwks", "jwksUri"], false), ({ issuer, jwks, jwksUri }, complain) => {
  const source = jwksUri ?? issuer;
  if (jwks === undefined && (!isSafeUrl(source) || isInCluster(source)))
    complain(
      [jwksUri === undefined ? "issuer" : "jwksUri"],
      "the hub cannot get this cluster's keys from it",
      "Give jwks: what `kubectl get --raw /openid/v1/jwks` prints in that cluster.",
    );
});

export type ClusterJoin = z.infer<typeof fields>;
