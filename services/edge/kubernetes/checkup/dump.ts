import { invalidInput } from "#base";
import { listOnce, placeKey, SECRETS, type KubeClient, type KubeObject } from "#platform";
import { formatPath } from "#model";
import { importQueries, readFound, type FoundObject, type Origin } from "#inspect";

/** All that an import reads of a running cluster. It only lists. */
export async function dumpCluster(client: KubeClient, origin: Origin, istioNamespace: string): Promise<FoundObject[]> {
  const lists: FoundObject[][] = [];
  for (const query of importQueries(origin, istioNamespace)) {
    const pick = (item: KubeObject): FoundObject | undefined => {
      const checked = readFound(query.resource, item);
      if (!checked?.mistakes) return checked?.value;
      const place = { file: client.title, object: `${query.resource.kind}/${placeKey(item.metadata)}` };
      throw invalidInput(checked.mistakes.map(({ path, ...rest }) => ({ ...place, field: formatPath(path), ...rest })));
    };
    // Few may read Secrets, and the import says what it assumes without them.
    const noneOn = query.resource === SECRETS ? [403] : [404];
    let items = await listOnce(client, { query, pick, noneOn });
    // Before 1.22 Istio has no v1, and its objects must not pass for absent.
    if (items.size === 0 && query.resource.apiVersion === "networking.istio.io/v1") {
      const resource = { ...query.resource, apiVersion: "networking.istio.io/v1alpha3" };
      items = await listOnce(client, { query: { resource }, pick, noneOn });
    }
    lists.push([...items.values()]);
  }
  return lists.flat();
}
