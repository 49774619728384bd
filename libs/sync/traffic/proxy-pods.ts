import { canonicalIp } from "#base";
import type { ClusterView, PodView } from "../cluster/view.ts";
import { gatewayTest } from "../discovery/mesh.ts";
import type { ProxyPod } from "./sighting.ts";

/** Who a stream says that it is, and the address from which it comes. */
export interface ProxyClaim {
  readonly nodeId: string;
  readonly address: string;
}

const gatewayTests = new WeakMap<ClusterView, (pod: PodView) => boolean>();

/** A certificate would not do: every cluster of the fleet has the same root, and may have the same trust domain. */
export function proxyPodOf(view: ClusterView, claim: ProxyClaim): ProxyPod | undefined {
  const [, name = "", namespace = ""] = /^[^~]*~[^~]*~([^~]+)\.([^~.]+)~/.exec(claim.nodeId) ?? [];
  const pod = view.pods.get(`${namespace}/${name}`);
  const address = canonicalIp(claim.address);
  if (!pod?.address || !address || canonicalIp(pod.address) !== address) return undefined;
  const test = gatewayTests.get(view) ?? gatewayTest(view);
  gatewayTests.set(view, test);
  const isGateway = test(pod);
  const { account, labels, workload = name } = pod;
  return pod.hasSidecar || isGateway ? { name, namespace, workload, account, labels, address, isGateway } : undefined;
}
