import { z } from "zod";
import { isSafeUrl } from "#base";
import { checked, checkedText, oneOf, shortText } from "../schema/fields.ts";
import { keySetUrl, publicKeySet, someTexts } from "./machines.ts";

/** Everybody shares a CI service's issuer. So `repo:*` must not pass, nor `repo:acme*`, which `acme-evil` would meet. */
const subjectPattern = checkedText(
  (text) => /^([^*]{1,512}|[^*:/]+[:/][^*]{1,500}[:/]\*)$/.test(text),
  "a subject, or the start of one that names its owner",
  "Give a whole claim sub, or end one with :* or /*, as in repo:acme/fleet:*",
);

const fields = z.strictObject({
  issuer: shortText.min(1).describe("With no keys given, the hub gets them from it by discovery."),
  audience: shortText.min(1).describe("Use the hub's address, which `hopwise login --github-actions` asks for."),
  subjects: z
    .array(subjectPattern)
    .min(1)
    .max(100)
    .describe("Values of `sub`, which may end in `:*` or `/*`. Among several ServiceAccounts, the longest match wins."),
  claims: z.record(shortText.min(1), someTexts).optional().describe("Each must have one of its values."),
  jwks: publicKeySet.optional(),
  jwksUri: keySetUrl.optional(),
});

export const federatedIdentity = checked(oneOf(fields, ["jwks", "jwksUri"], false), (rule, complain) => {
  if ((rule.jwks ?? rule.jwksUri) === undefined && !isSafeUrl(rule.issuer))
    complain(["issuer"], "it is not an https:// URL", "Give the tokens' claim iss, or their keys in jwks.");
});

export type FederatedIdentity = z.infer<typeof fields>;
