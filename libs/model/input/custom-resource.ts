import { isRecord, type Fields } from "#base";
import { KINDS, type AnyKind } from "../fleet/resource.ts";
import { API_VERSION } from "../schema/kind.ts";
import { without } from "./bookkeeping.ts";

/** Its value is the digest of the one version of the resource that may cut callers off. */
export const ALLOW_LOSS_ANNOTATION = "hopwise.io/allow-loss";

/** Kubernetes has no room for parents in `metadata`, and wants a name to be unique in its namespace. */
const NAMING = ["name", "namespace", "tenant", "workspace", "group", "application", "fqn"];

export interface CustomKind {
  readonly apiVersion: string;
  readonly kind: string;
  readonly plural: string;
  readonly isNamespaced: boolean;
  readonly own: AnyKind;
}

/** Istio's kinds get a prefix: under their own names, kubectl would find these in place of Istio's. */
export const CUSTOM_KINDS: readonly CustomKind[] = KINDS.map((own) => {
  const isPrefixed = "documentKind" in own && own.name === own.documentKind;
  return {
    apiVersion: API_VERSION,
    kind: isPrefixed ? `Istio${own.name}` : own.name,
    plural: isPrefixed ? `istio${own.aliases[0]}` : own.aliases[0],
    isNamespaced: own.parents.length > 0,
    own,
  };
});

const BY_KIND = new Map<unknown, CustomKind>(CUSTOM_KINDS.map((each) => [each.kind, each]));

/** From the form that kubectl takes, so that one file serves both. Any other document comes back as it is. */
export function fromCustomResource(document: Fields): Fields {
  const own = document.apiVersion === API_VERSION ? BY_KIND.get(document.kind)?.own : undefined;
  if (!own || !isRecord(document.metadata)) return document;
  const isIstio = "documentKind" in own;
  const typed = isIstio ? { ...document, apiVersion: own.apiVersion, kind: own.documentKind } : document;
  const given = isRecord(document.metadata.annotations) ? document.metadata.annotations : {};
  const named = NAMING.slice(0, isIstio ? 2 : undefined).filter((field) => `hopwise.io/${field}` in given);
  if (named.length === 0 && !(ALLOW_LOSS_ANNOTATION in given)) return typed;

  const others = without(given, [ALLOW_LOSS_ANNOTATION, ...named.map((field) => `hopwise.io/${field}`)]);
  const metadata = {
    ...without(document.metadata, ["annotations"]),
    ...Object.fromEntries(named.map((field) => [field, given[`hopwise.io/${field}`]])),
    ...(Object.keys(others).length > 0 && { annotations: others }),
  };
  return { ...typed, metadata };
}
