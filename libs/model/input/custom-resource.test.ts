import { expect, it } from "vitest";
import { resourceKey } from "../fleet/resource.ts";
import { readValues } from "./read.ts";

const read = (kind, annotations, spec) =>
  readValues([{ apiVersion: "hopwise.io/v1", kind, metadata: { name: "n", namespace: "team", annotations }, spec }]);

it("takes a name and parents from annotations, and keeps none of those", () => {
  const annotations = { "hopwise.io/tenant": "shop", "hopwise.io/name": "live", "hopwise.io/allow-loss": "x", a: "b" };
  expect(read("Environment", annotations, { clusters: ["east"] }).resources[0].metadata).toEqual({
    name: "live",
    tenant: "shop",
    annotations: { a: "b" },
  });
});

it("refuses a parent that the kind does not have", () =>
  expect(read("GlobalService", { "hopwise.io/tenant": "shop" }, {}).problems).toMatchObject([
    { field: "metadata.tenant", message: "there is no such field" },
  ]));

it("reads a prefixed kind as Istio's", () => {
  const group = { "tsb.tetrate.io/tenant": "t", "tsb.tetrate.io/workspace": "w", "tsb.tetrate.io/trafficGroup": "g" };
  const { resources } = read("IstioDestinationRule", { ...group, "hopwise.io/namespace": "shop" }, { host: "reviews" });
  expect(resources.map(resourceKey)).toEqual(["DestinationRule/t/w/traffic/g/shop/n"]);
});
