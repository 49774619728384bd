import { describe, expect, it } from "vitest";
import { formatPath, validateResource } from "../fleet/validate.ts";

function mistakes(kind, spec, metadata: object = { namespace: "shop" }) {
  const read = validateResource({ apiVersion: "hopwise.io/v1", kind, metadata: { name: "till", ...metadata }, spec });
  return (read.mistakes ?? []).map(({ path, message }) => `${formatPath(path)}: ${message}`);
}
const shared = (port, spec = {}) => mistakes("GlobalService", { ports: [port], ...spec });
const outside = (port) => mistakes("ExternalService", { hosts: ["pay.test"], ports: [port] });

describe("a port that Istio's proxy keeps", () => {
  it.each([15001, 15006, 15021, 15090])("cannot be called with HTTP: %i", (number) => {
    const refusal = [expect.stringMatching(`^spec.ports.0..number: Istio's proxy keeps port ${number} .* listener`)];
    expect(shared({ name: "http", number, targetPort: 8080 })).toEqual(refusal);
    expect(shared({ appProtocol: "grpc", number })).toEqual(refusal);
    expect(outside({ protocol: "HTTP2", number })).toEqual(refusal);
  });

  it("can be called where the listener is the VIP's own, or the proxy's is not in the way", () => {
    expect(shared({ name: "tcp", number: 15021, targetPort: 8080 })).toEqual([]);
    expect(shared({ name: "http", number: 15020, targetPort: 8080 })).toEqual([]);
  });

  it.each([15000, 15001, 15006, 15020, 15021, 15053, 15090])("is not where pods listen: %i", (number) => {
    expect(shared({ number: 80, targetPort: number })).toEqual([expect.stringMatching(/targetPort: Istio's proxy/)]);
    expect(shared({ number })).toEqual([expect.stringMatching(/number: Istio's proxy/)]);
  });

  it("is free at a server with no sidecar", () => {
    expect(outside({ number: 80, targetPort: 15021 })).toEqual([]);
    expect(shared({ number: 15000 }, { providers: [{ cluster: "a", backend: "db.test" }] })).toEqual([]);
  });

  it("is no gateway's, and no machine's", () => {
    const door = { workloadSelector: { namespace: "shop", labels: { app: "door" } } };
    const tcp = [{ name: "db", hostname: "db.test", port: 15021, route: { host: "shop/db.shop.svc.cluster.local" } }];
    expect(mistakes("IngressGateway", { ...door, tcp }, { tenant: "t", workspace: "w", group: "g" })).toEqual([
      "spec.tcp[0].port: Istio's proxy keeps port 15021 for health checks",
    ]);
    const clusters = [{ cluster: "a", istiod: "istiod.test:15012" }];
    expect(mistakes("MachineGroup", { clusters, serviceAccount: "till", ports: [{ number: 15090 }] })).toContain(
      "spec.ports[0].number: Istio's proxy keeps port 15090 for Envoy's metrics",
    );
  });
});

describe("an address that takes no connection", () => {
  it.each(["224.0.0.5", "255.255.255.255", "0.0.0.0", "240.255.255.255"])("is no VIP: %s", (address) => {
    expect(shared({ number: 80 }, { address })).toEqual([expect.stringMatching(/^spec.address: /)]);
  });

  it.each(["239.1.1.1", "255.255.255.255", "0.0.0.0", "::", "ff02::1"])("is no gateway's: %s", (address) => {
    expect(mistakes("Cluster", { gateway: { addresses: [address] } }, {})).toEqual([
      expect.stringMatching(/takes no TCP connection/),
    ]);
  });
});
