import { isRecord, type Fields } from "#base";
import { kindOfDocument } from "../fleet/resource.ts";

/** What an API server and its controllers add to an object. It says nothing about another hub. */
const BOOKKEEPING = [
  "resourceVersion",
  "uid",
  "generation",
  "generateName",
  "creationTimestamp",
  "deletionTimestamp",
  "deletionGracePeriodSeconds",
  "managedFields",
  "selfLink",
  "finalizers",
  "ownerReferences",
];
const KUBECTL_COPY = "kubectl.kubernetes.io/last-applied-configuration";

export function without(fields: Fields, keys: readonly string[]): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([key]) => !keys.includes(key)));
}

export function withoutBookkeeping(metadata: Fields): Fields {
  const kept = without(metadata, BOOKKEEPING);
  if (!isRecord(kept.annotations) || !(KUBECTL_COPY in kept.annotations)) return kept;
  const annotations = without(kept.annotations, [KUBECTL_COPY]);
  return Object.keys(annotations).length > 0 ? { ...kept, annotations } : without(kept, ["annotations"]);
}

/** kustomize and Helm give every object a namespace, also one of a kind that stands in none. */
export function withoutNamespace(document: Fields): Fields {
  const { metadata } = document;
  if (!isRecord(metadata) || kindOfDocument(document)?.parents.includes("namespace") !== false) return document;
  return { ...document, metadata: without(metadata, ["namespace"]) };
}
