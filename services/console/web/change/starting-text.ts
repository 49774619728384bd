import { toYaml } from "#base";
import type { CatalogEntry } from "#inspect";
import type { StoredResource } from "../hub/wire.ts";

/** As a file has it: without what the hub adds to its answer. */
export function asInFile({ status, ...resource }: Pick<StoredResource, "metadata"> & { status?: unknown }): object {
  const { etag, ...metadata } = resource.metadata;
  return { ...resource, metadata };
}

/** The GlobalService that shares a discovered Service from the clusters that have it. */
export function sharingOf({ service, providers }: CatalogEntry): string {
  const [namespace, name] = service.split("/");
  const resource = {
    apiVersion: "hopwise.io/v1",
    kind: "GlobalService",
    metadata: { name, namespace },
    spec: { providers: providers.map(({ cluster }) => cluster) },
  };
  return `# Its ports and its selector follow what the edges find.
${toYaml(resource)}  # Every cluster may call it, unless you name some:
  # consumers: [{ cluster: NAME }, { network: NAME }]
`;
}
