import { messageOf } from "#base";
import { listOnce, SERVICE_ACCOUNTS, statusOf, type InformerSource, type KubeClient } from "#platform";
import { ISTIO_KINDS, ROUTING_KINDS } from "#istio";
import { istioSource, sourcesFor, type ClusterView, type DiscoveryScope, type LiveObject } from "#sync";
import { EDGE_NAME, type ClusterInspection } from "#inspect";
import { missingPermissions } from "../permissions.ts";

export async function examine(client: KubeClient, scope: DiscoveryScope): Promise<ClusterInspection> {
  const permissions = await reviewPermissions(client, scope);
  const missingKinds: string[] = [];
  try {
    const istioObjects: LiveObject[][] = [];
    for (const resource of ROUTING_KINDS) {
      try {
        istioObjects.push([...(await listOnce(client, { ...istioSource(resource), noneOn: [] })).values()]);
      } catch (error) {
        if (statusOf(error) !== 404) throw error;
        missingKinds.push(resource.kind);
      }
    }
    for (const resource of ISTIO_KINDS.filter(({ kind }) => kind === "Telemetry"))
      istioObjects.push([...(await listOnce(client, istioSource(resource))).values()]);
    const view: Record<string, unknown> = { istioObjects: istioObjects.flat() };
    for (const [name, source] of Object.entries<InformerSource<object>>({ ...sourcesFor(scope) })) {
      view[name] = await listOnce(client, source);
    }
    return { scope, ...permissions, missingKinds, view: view as ClusterView };
  } catch (error) {
    if (statusOf(error) !== 403) throw error;
    return { scope, ...permissions, missingKinds, view: { forbidden: messageOf(error) } };
  }
}

async function reviewPermissions(
  client: KubeClient,
  scope: DiscoveryScope,
): Promise<Pick<ClusterInspection, "ofAccount" | "missingPermissions">> {
  try {
    if (await client.get(SERVICE_ACCOUNTS, { namespace: scope.namespace, name: EDGE_NAME })) {
      return { ofAccount: true, missingPermissions: await missingPermissions(client, scope, true) };
    }
  } catch (error) {
    // Whoever may not ask about others, such as the edge itself, can still ask about themselves.
    if (statusOf(error) !== 403) throw error;
  }
  return { ofAccount: false, missingPermissions: await missingPermissions(client, scope, false) };
}
