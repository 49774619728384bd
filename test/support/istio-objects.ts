// Objects for kubectl in a line each, and what `analyze` finds in them.
import { describe, expect, it } from "vitest";
import { toYaml } from "../../libs/base/yaml.ts";
import { analyzeFiles } from "../../libs/inspect/analysis/files.ts";

const API = {
  ...Object.fromEntries(["Service", "ConfigMap", "Pod", "Secret", "Namespace"].map((kind) => [kind, "v1"])),
  ...Object.fromEntries(
    ["PeerAuthentication", "RequestAuthentication", "AuthorizationPolicy"].map((kind) => [
      kind,
      "security.istio.io/v1",
    ]),
  ),
  Deployment: "apps/v1",
  Rollout: "argoproj.io/v1alpha1",
  Telemetry: "telemetry.istio.io/v1",
};
export const object = (kind, path, spec, more = {}) => {
  const [name, namespace] = path.split(".");
  return { apiVersion: API[kind] ?? "networking.istio.io/v1", kind, metadata: { name, namespace }, spec, ...more };
};

export const rule = (spec, path = "cart") => object("DestinationRule", path, { host: "cart", ...spec });
export const tls = (mode, host = "cart") => rule({ host, trafficPolicy: { tls: { mode } } });
export const peers = (mode, path = "all", spec = {}) => object("PeerAuthentication", path, { mtls: { mode }, ...spec });
export const to = (subset?, host = "cart") => ({ route: [{ destination: { host, subset } }] });
export const routes = (spec, path = "cart") =>
  object("VirtualService", path, { hosts: ["cart"], ...(!spec.tls && { http: [to()] }), ...spec });
export const bound = (spec) => routes({ hosts: ["shop.test"], gateways: ["front"], ...spec }, "front");
export const bySni = (name = "shop.test") => ({ match: [{ sniHosts: [name] }], ...to() });
export const server = (mode, hosts = ["*"], credentialName = "wild") => ({
  port: { number: 443, name: "https", protocol: "HTTPS" },
  hosts,
  tls: { mode, ...(mode !== "ISTIO_MUTUAL" && { credentialName }) },
});
export const plainServer = (tls?) => ({ port: { number: 80, name: "http", protocol: "HTTP" }, hosts: ["*"], tls });
export const gateway = (servers, path = "front", istio = "ingress") =>
  object("Gateway", path, { selector: { istio }, servers });
export const entry = (...ports) =>
  object("ServiceEntry", "pay", {
    hosts: ["pay.test"],
    ports: ports.map((port) => ({ name: `p${port.number}`, ...port })),
  });
export const service = (port, spec = {}) =>
  object("Service", "cart", { selector: { app: "cart" }, ports: [port], ...spec });
export const pods = (labels, spec = {}, name = "cart") =>
  object("Deployment", name, { template: { metadata: { labels: { app: "cart", ...labels } }, spec } });
export const map = (data, path = "conf") => object("ConfigMap", path, undefined, { data });
export const mesh = (config) => map({ mesh: toYaml(config) }, "istio.istio-system");
export const HTTP = { name: "http", port: 80, targetPort: 8080 };
/** As `kubectl get` prints it. */
export const live = (each) => ({ ...each, metadata: { ...each.metadata, uid: "1" } });

export function findingsIn(objects) {
  const { findings, problems } = analyzeFiles([{ name: "a.json", bytes: Buffer.from(JSON.stringify(objects)) }]);
  expect(problems).toEqual([]);
  return findings;
}

export const found = (objects) => findingsIn(objects).map(({ severity, code }) => `${severity} ${code}`);

/** Each has the severity and the code; the case; what stays; the mistake; and what mends it. */
export function describeTwins(cases) {
  describe.each(cases)("%s: %s", (expected, _, rest, wrong, mended) => {
    it("fires", () => expect(found([...rest, wrong])).toEqual([expected]));
    it("is silent once mended", () => expect(found([...rest, mended])).toEqual([]));
  });
}
