import { expect, test } from "vitest";
import { callObjects, istio, pod, startApiServer } from "../../../test/support/kube/objects.ts";
import { removeHopwise } from "./removal.ts";
import { secretStore } from "./secret-store.ts";

const NO_PATIENCE = { stopMs: 0, watchMs: 0 };
const [namespace, labels] = ["hopwise-system", { "app.kubernetes.io/name": "hopwise-edge" }];
const edge = { kind: "Deployment", metadata: { namespace, name: "hopwise-edge", labels }, spec: { replicas: 1 } };
const identity = { kind: "Secret", metadata: { namespace, name: "hopwise-edge-identity" } };
const ours = callObjects("reviews");

test("stops the edge, then removes its objects and its identity, and nothing of a user's", async () => {
  const api = await startApiServer(edge, identity, ...ours, istio("ServiceEntry", "shop", "theirs", {}));
  await removeHopwise(api.client(), namespace, NO_PATIENCE);
  expect(api.writes).toEqual([
    "PATCH deployments/hopwise-edge",
    "DELETE serviceentries/reviews",
    "DELETE destinationrules/reviews",
    "DELETE secrets/hopwise-edge-identity",
  ]);
  expect(await removeHopwise(api.client(), namespace, NO_PATIENCE)).toEqual({ stopped: [], removed: [], unzoned: [] });
});

test("removes nothing while the edge's pod is still there", async () => {
  const api = await startApiServer(...ours, pod("edge", "edge", { namespace, labels }));
  await expect(removeHopwise(api.client(), namespace, NO_PATIENCE)).rejects.toThrow("still there");
  expect(api.writes).toEqual([]);
});

test("fails, and keeps the identity, where an edge elsewhere puts objects back", async () => {
  const api = await startApiServer(identity, ...ours);
  api.intercept = ({ method, plural }) =>
    void (method === "DELETE" && plural === "destinationrules" && api.put(ours[1]));
  await expect(removeHopwise(api.client(), namespace, NO_PATIENCE)).rejects.toMatchObject({ code: "conflict" });
  expect(api.names("Secret")).toEqual(["hopwise-edge-identity"]);
});

test("the identity's store keeps a text, and does not read an outage as having none", async () => {
  const api = await startApiServer();
  const store = secretStore(api.client(), namespace, "identity");
  expect(await store.load()).toBeUndefined();
  await store.save("clé");
  expect(await secretStore(api.client(), namespace, "identity").load()).toBe("clé");
  api.goDown();
  await expect(store.load()).rejects.toMatchObject({ code: "unavailable" });
});
