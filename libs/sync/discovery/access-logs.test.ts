import { expect, it } from "vitest";
import { LOG_PROVIDER, telemetry } from "../../../test/support/access-logs.ts";
import { readMeshSettings } from "../../istio/objects/mesh-config.ts";
import { liveObject } from "../cluster/live-objects.ts";
import { accessLogWarnings } from "./access-logs.ts";

const to = (...names) => ({ providers: names.map((name) => ({ name })) });
const ROOT = telemetry("istio-system", [to("hopwise")]);
const sidecar = (namespace, ...hosts) => ({
  kind: "Sidecar",
  metadata: { name: "s", namespace },
  spec: { egress: [{ hosts }] },
});

function warned(objects, mesh = {}, isOn = true) {
  const istioObjects = objects.map((each) => liveObject(each.kind, each));
  const view = {
    services: new Map(isOn ? [["hopwise-system/hopwise-access-logs", { ports: [{ port: 8473 }] }]] : []),
    istioConfig: new Map(),
    sidecars: istioObjects.filter(({ kind }) => kind === "Sidecar"),
    istioObjects,
  };
  const settings = readMeshSettings(JSON.stringify({ extensionProviders: [LOG_PROVIDER], ...mesh }));
  const found = { settings, revisions: [{ configMap: "istio", settings }] };
  const warnings = accessLogWarnings(view, found, { namespace: "hopwise-system", istioNamespace: "istio-system" });
  return warnings.map(({ code, message }) => `${code}: ${message}`).join();
}

it("says nothing where traffic is off, or where the logs arrive", () => {
  expect(warned([], { extensionProviders: [] }, false)).toBe("");
  expect(warned([ROOT, telemetry("a", undefined), telemetry("b", [to("envoy", "hopwise")])])).toBe("");
  expect(warned([sidecar("a", "hopwise-system/*")], { defaultProviders: { accessLogging: ["hopwise"] } })).toBe("");
});

it.each([
  [
    "no envoyHttpAls provider",
    [ROOT],
    { extensionProviders: [{ name: "hopwise", envoyTcpAls: LOG_PROVIDER.envoyHttpAls }] },
  ],
  ["outboundClusterStatName", [ROOT], { outboundClusterStatName: "%SERVICE%" }],
  ["no Telemetry", [telemetry("web", [to("hopwise")])], {}],
  ["no Telemetry", [telemetry("istio-system", [{ ...to("hopwise"), match: { mode: "SERVER" } }])], {}],
  ["only the oldest of logs, tracing", [ROOT, telemetry("istio-system", undefined, "tracing")], {}],
  ["Sidecar hides the edge", [ROOT, sidecar("istio-system", "./*")], {}],
])("finds that none arrives: %s", (cause, objects, mesh) => {
  expect(warned(objects, mesh)).toMatch(new RegExp(`^access-logs-unsent: .*${cause}`));
});

it("names the namespaces that send none", () => {
  const objects = [ROOT, telemetry("a", [to("envoy")]), telemetry("b", [{ disabled: true }]), sidecar("c", "./*")];
  expect(warned(objects)).toMatch(/^access-logs-partial: Calls from a, b, c /);
});
