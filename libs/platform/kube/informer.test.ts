import { expect, onTestFinished, test, vi } from "vitest";
import { eventually, namespace, startApiServer } from "../../../test/support/kube/objects.ts";
import { Informer } from "./informer.ts";
import { RateLimit } from "./rate-limit.ts";
import { NAMESPACES, SERVICE_EXPORTS } from "./resources.ts";

function runInformer(api, noneOn, resource = NAMESPACES) {
  const pick = ({ metadata }) => ({ name: metadata.name, colour: metadata.labels?.colour });
  const informer = new Informer(api.client(), { query: { resource }, pick, noneOn });
  const stop = new AbortController();
  const running = informer.run(stop.signal, { firstRetryMs: 2, longestRetryMs: 10 });
  onTestFinished(() => (stop.abort(), running));
  return informer;
}

const namesIn = (informer) => informer.items && [...informer.items.values()].map(({ name }) => name);
const watching = (api) => eventually(() => expect(api.requests.at(-1)?.parameters.watch).toBe("true"));
const many = Array.from({ length: 250 }, (_, n) => namespace(`n${n}`));

test("lists page by page, then follows changes", async () => {
  const api = await startApiServer(...many);
  const informer = runInformer(api);
  await eventually(() => expect(informer.items?.size).toBe(250));
  api.remove("Namespace", undefined, "n7");
  await eventually(() => expect(informer.items.size).toBe(249));
  expect(api.requests.map(({ parameters }) => parameters.continue)).toEqual([undefined, "100", "200", undefined]);
});

test("shows nothing of a list that fails halfway", async () => {
  const api = await startApiServer(...many);
  api.intercept = ({ parameters }) => parameters.continue && { status: 500, message: "etcd is slow" };
  const informer = runInformer(api);
  await eventually(() => expect(informer.problem).toBe("etcd is slow"));
  expect(informer.items).toBeUndefined();
});

test("resumes a watch that the server ends, without listing again", async () => {
  const api = await startApiServer(namespace("a"));
  const informer = runInformer(api);
  await watching(api);
  api.endWatches();
  api.put(namespace("b"));
  await eventually(() => expect(namesIn(informer)).toEqual(["a", "b"]));
  expect(api.requests.filter(({ parameters }) => !parameters.watch)).toHaveLength(1);
});

test("lists again on 410, and finds what it missed", async () => {
  const api = await startApiServer(namespace("a"));
  const informer = runInformer(api);
  await watching(api);
  api.compactAfter(() => (api.remove("Namespace", undefined, "a"), api.put(namespace("b"))));
  await eventually(() => expect(namesIn(informer)).toEqual(["b"]));
});

test("keeps the last state through an outage, and says that it is stale", async () => {
  const api = await startApiServer(namespace("a"));
  const informer = runInformer(api);
  await watching(api);
  const comeBack = api.goDown();
  await eventually(() => expect(informer.problem).toBe("the server is down"));
  expect(namesIn(informer)).toEqual(["a"]);
  api.put(namespace("b"));
  comeBack();
  await eventually(() => expect([namesIn(informer), informer.problem]).toEqual([["a", "b"], undefined]));
});

test("makes all requests wait as long as a 429 asks, then tries again", async () => {
  const pause = vi.spyOn(RateLimit.prototype, "pause").mockImplementation(() => undefined);
  const clock = vi.spyOn(performance, "now").mockReturnValue(500);
  onTestFinished(() => (pause.mockRestore(), clock.mockRestore()));
  const api = await startApiServer(namespace("a"));
  api.intercept = () => api.requests.length === 1 && { status: 429, headers: { "retry-after": "3" } };
  expect(await api.client().get(NAMESPACES, { name: "a" })).toMatchObject({ metadata: { name: "a" } });
  expect(pause.mock.calls).toEqual([[3500]]);
});

test("reads an unknown type as none, and notices when it appears", async () => {
  const api = await startApiServer(namespace("a"));
  api.unknown.add("namespaces");
  const informer = runInformer(api, [404]);
  await eventually(() => expect(namesIn(informer)).toEqual([]));
  api.unknown.clear();
  await eventually(() => expect(namesIn(informer)).toEqual(["a"]));
});

test("asks whether it may list what it was refused, and lists only once it may", async () => {
  const api = await startApiServer(namespace("a"));
  const sent = (plural) => api.requests.filter((each) => each.plural === plural).length;
  api.intercept = ({ plural }) => plural === "namespaces" && { status: 403 };
  api.allows = () => false;
  const informer = runInformer(api, [403]);
  await eventually(() => expect(sent("selfsubjectaccessreviews")).toBeGreaterThan(3));
  expect(sent("namespaces")).toBe(1);
  Object.assign(api, { intercept: () => undefined, allows: () => true });
  await eventually(() => expect(namesIn(informer)).toEqual(["a"]));
});

test("does not believe a restarting server that briefly knows no such type", async () => {
  const api = await startApiServer(namespace("a"));
  const informer = runInformer(api, [404]);
  await watching(api);
  const sizes = new Set();
  informer.onChange(() => sizes.add(informer.items.size));
  let answers = 0;
  api.intercept = () => ++answers <= 2 && { status: 404 };
  api.compactAfter(() => api.put(namespace("b")));
  await eventually(() => expect(namesIn(informer)).toEqual(["a", "b"]));
  expect(sizes).not.toContain(0);
});

test("tells only of changes to the fields that it keeps", async () => {
  const api = await startApiServer(namespace("a"));
  const informer = runInformer(api);
  await watching(api);
  const told = [];
  informer.onChange((item) => told.push(item));
  api.put(namespace("a", { size: "big" }), namespace("a", { colour: "red" }));
  await eventually(() => expect(told).toEqual([{ name: "a", colour: "red" }]));
});

test("does not fall back to a version older than a write that it was told of", async () => {
  const api = await startApiServer(namespace("a"));
  const informer = runInformer(api);
  await watching(api);
  const colours = [];
  informer.onChange((item) => colours.push(item.colour));
  api.put(namespace("a", { colour: "red" }), namespace("a", { colour: "green" }));
  informer.note({ name: "a" }, api.get("Namespace", undefined, "a"));
  api.put(namespace("a", { colour: "blue" }));
  await eventually(() => expect(colours).toEqual(["green", "blue"]));
});

test("takes the older version of a type from a cluster that lacks the newer", async () => {
  const api = await startApiServer({ kind: "ServiceExport", metadata: { namespace: "shop", name: "a" } });
  api.unknown.clear();
  api.intercept = ({ path }) => path.includes("v1beta1") && { status: 404, message: "not found" };
  const informer = runInformer(api, [404], SERVICE_EXPORTS);
  await watching(api);
  expect([namesIn(informer), informer.served.apiVersion]).toEqual([["a"], "multicluster.x-k8s.io/v1alpha1"]);
  expect(api.requests.at(-1).path).toContain("v1alpha1");
});
