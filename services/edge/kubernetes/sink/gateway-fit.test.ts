import { expect, test } from "vitest";
import { renderCluster } from "../../../../libs/istio/render/render.ts";
import { eventually, gatewayPod, gatewayService, openBackend, pod } from "../../../../test/support/kube/objects.ts";
import { service, startApiServer } from "../../../../test/support/kube/objects.ts";
import { gateway, gatewayFacts, report, storeHub, webServer } from "../../../../test/support/traffic.ts";

test("a relay leaves out a next hop that resolves to its own gateway", async () => {
  const answers = { "own.test": ["192.0.2.1"], "next.test": ["192.0.2.1", "192.0.2.2"] };
  const api = await startApiServer(gatewayPod(), gatewayService({}, [{ hostname: "own.test" }]));
  const backend = await openBackend(api, { lookUp: async (name) => ({ addresses: answers[name], freshMs: 10 }) });
  const route = {
    role: "relay",
    service: "shop/s",
    target: "s.shop",
    ports: [{ name: "http", number: 80, protocol: "HTTP" }],
    gateway: { namespace: "istio-system", selector: { istio: "eastwestgateway" } },
    group: "g",
    hops: [{ cluster: "p", addresses: [{ address: "next.test", port: 15443 }], tier: 0, weight: 1 }],
  };
  const dialled = () =>
    api.names("WorkloadEntry").map((name) => api.get("WorkloadEntry", "istio-system", name).spec.address);
  await backend.apply(renderCluster([route], "here"));
  await eventually(() => expect(dialled()).toEqual(["192.0.2.2"]));

  api.put(gatewayService({}, [{ ip: "192.0.2.2" }]));
  await eventually(() => expect(dialled()).toEqual(["192.0.2.1"]));
});

test("a gateway's denials follow its Service to another port, with no word from the hub", async () => {
  const authentication = { jwt: { issuer: "login", jwksUri: "https://login.test/keys" } };
  const hub = storeHub(gateway("IngressGateway", "door", { http: [webServer({ authentication })] }));
  report(hub, "p", gatewayFacts("door"));
  const [policy] = hub.objects("p", "AuthorizationPolicy");
  const front = (targetPort) => service("door", { ports: [{ port: 8080, targetPort }] }, { namespace: "edge" });
  const api = await startApiServer(pod("door-1", "door", { namespace: "edge", sidecar: false }), front(8080));
  const backend = await openBackend(api);
  await backend.apply([policy]);
  const ports = () =>
    api.get("AuthorizationPolicy", "edge", policy.metadata.name).spec.rules.map(({ to }) => to[0].operation.ports);
  expect(ports()).toEqual([["8080"], ["15443"]]);

  api.put(front(9080));
  await eventually(() => expect(ports()).toEqual([["8080", "9080"], ["15443"]]));
});
