import { isRecord } from "#base";
import { kindOfDocument } from "../fleet/resource.ts";
import { withUsualKeys } from "./tsb.ts";

/** For `-n`: a document of a kind that stands in a namespace gets this one, unless it names its own. */
export function withNamespace(item: unknown, namespace: string | undefined): unknown {
  if (namespace === undefined || !isRecord(item)) return item;
  const document = withUsualKeys(item);
  const parents: readonly string[] = kindOfDocument(document)?.parents ?? [];
  if (!isRecord(document.metadata) || !parents.includes("namespace")) return item;
  return { ...document, metadata: { ...document.metadata, namespace: document.metadata.namespace ?? namespace } };
}
