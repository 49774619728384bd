import { expect, it, onTestFinished } from "vitest";
import { freePort } from "../../infra/brokers/server.ts";
import { linked, service } from "../support/fleets.ts";
import { ADMIN_TOKEN, startHub } from "../support/hub.ts";
import { kubeconfigFor } from "../support/kube/edge.ts";
import { FakeApiServer } from "../support/kube/fake-api-server.ts";
import { syncAccess } from "../support/manual.ts";
import { until } from "../support/processes.ts";
import { own, selecting } from "../support/teams.ts";

const PLURALS = ["networks", "clusters", "globalservices", "tenants", "workspaces"];
const definition = (plural, more = {}) => ({
  kind: "CustomResourceDefinition",
  metadata: { name: `${plural}.hopwise.io`, labels: { "app.kubernetes.io/part-of": "hopwise" }, ...more },
});
const shared = (name, spec = {}, namespace?) => service(name, { providers: ["p"], ...spec }, namespace);
const annotated = (resource, annotations) => ({ ...resource, metadata: { ...resource.metadata, annotations } });

/** A hub with two edges that mirrors a stand-in for Kubernetes. The mesh lab has the real one. */
async function mirroring(...resources) {
  const [hub, kube, port] = [await startHub(), await new FakeApiServer().start(), await freePort()];
  onTestFinished(() => kube.close());
  await hub.apply(syncAccess());
  await hub.startEdges(["a", "p"]);
  const stored = ({ kind, metadata }) => kube.get(kind, metadata.namespace, metadata.name);
  function put(...all) {
    for (const each of all) {
      const { status, metadata: { generation = 0 } = {} } = stored(each) ?? {};
      kube.put({ ...each, status, metadata: { ...each.metadata, generation: generation + 1 } });
    }
  }
  kube.put(...PLURALS.map((plural) => definition(plural)));
  put(...linked("a>p"), ...resources);
  const args = ["sync", "--hub", hub.url, "--kubeconfig", kubeconfigFor(kube, hub.sandbox), "--prune-after", "1s"];
  args.push("--resync", "1s", "--namespaces", "shop=organization,web=tenants/web", "--health-port", `${port}`);
  const env = { HOPWISE_TOKEN: (await hub.ok("token", "create", "--service-account", "sync")).trim() };
  const sync = hub.sandbox.daemon(args, env).start();
  /** Waits for this reason on its present generation, and gives the message. */
  const shows = (resource, reason) =>
    until(() => {
      const { metadata, status } = stored(resource);
      const ready = status?.conditions.find(({ type }) => type === "Ready");
      expect(ready).toMatchObject({ reason, observedGeneration: metadata.generation });
      return ready.message;
    });
  for (const each of resources) await shows(each, "Delivered");
  const services = async () => (await hub.call("/v1/resources/services")).body.items;
  const names = async () => (await services()).map(({ metadata }) => metadata.name);
  const remove = (...all) => all.forEach(({ kind, metadata }) => kube.remove(kind, metadata.namespace, metadata.name));
  const readiness = async () => (await fetch(`http://127.0.0.1:${port}/readyz`)).status;
  return { hub, kube, sync, put, remove, stored, shows, services, names, readiness };
}

it("keeps the last good version of a bad resource, holds up no other, and undoes a change by hand", async () => {
  const [s, t] = [shared("s"), shared("t", { hosts: ["t.example"] })];
  const { hub, kube, sync, put, stored, shows, services, names } = await mirroring(s, t);
  const [typo, clash, u] = [shared("s", { consumer: ["a"] }), shared("clash", { hosts: ["t.example"] }), shared("u")];
  put(typo, clash, u);
  expect(await shows(typo, "Invalid")).toContain('Did you mean "consumers"?');
  expect(await shows(clash, "Invalid")).toContain("t.example");
  await shows(u, "Delivered");
  expect(stored(typo).status.conditions.map(({ type, status }) => `${type}=${status}`)).toEqual([
    "Accepted=False",
    "Ready=False",
    "Stalled=True",
  ]);

  await sync.stop();
  await hub.apply([shared("u", { description: "by hand" }), shared("theirs")]);
  const { revision } = await hub.status();
  // As it is after the hub was restored from an earlier backup.
  const { status } = stored(u);
  kube.put({ ...stored(u), status: { ...status, applied: { ...status.applied, revision: revision + 100 } } });
  sync.start();
  await until(async () => (await services()).every(({ spec }) => spec.description === undefined));
  expect([await names(), (await hub.status()).revision]).toEqual([["s", "t", "theirs", "u"], revision + 1]);
});

it("says so while the hub is away, and catches up", async () => {
  const [s, t] = [shared("s"), shared("t")];
  const { hub, put, shows } = await mirroring(s);
  await hub.stop();
  put(t);
  await shows(t, "HubUnavailable");
  await shows(s, "Delivered");
  await hub.edges.get("a").stop();
  await hub.start();
  await until(async () => (await shows(t, "Delivering")).includes("waits for a "));
  hub.edges.get("a").start();
  await shows(t, "Delivered");
});

it("prunes what is deleted, also while it was away, and renames in one commit", async () => {
  const [s, t, u] = [shared("s", { hosts: ["s.example"] }), shared("t"), shared("u")];
  const { hub, sync, put, remove, shows, names } = await mirroring(s, t, u);
  await sync.stop();
  remove(t);
  sync.start();
  await until(async () => (await names()).join() === "s,u");

  const { revision } = await hub.status();
  const renamed = shared("renamed", { hosts: ["s.example"] });
  remove(s);
  put(renamed);
  await shows(renamed, "Delivered");
  expect([await names(), (await hub.status()).revision]).toEqual([["renamed", "u"], revision + 1]);
});

it("holds what would cut callers off, until an annotation allows that very version", async () => {
  const [s, t, u] = ["s", "t", "u"].map((name) => shared(name));
  const { sync, put, remove, shows, names, readiness } = await mirroring(s, t, u);
  remove(t, u);
  await until(() => sync.logged("a deletion is held").length > 0);
  expect([await names(), await readiness()]).toEqual([["s", "t", "u"], 503]);
  put(t, u);
  await until(async () => (await readiness()) === 200);

  const [network] = linked("a>p");
  const cut = { ...network, spec: { reaches: [] } };
  put(annotated(cut, { "hopwise.io/allow-loss": "true" }));
  const [digest] = /hw-\w+/.exec(await shows(cut, "NeedsAllowLoss"));
  put(annotated(cut, { "hopwise.io/allow-loss": digest }));
  await shows(cut, "Delivered");
});

it("prunes nothing while a list fails, nor for a CRD that is deleted or installed again", async () => {
  const [s, t] = [shared("s"), shared("t")];
  const { kube, sync, put, remove, shows, names } = await mirroring(s, t);
  /** Once a later deletion has been pruned, an earlier one would have been. */
  async function afterNextPrune() {
    const spare = { apiVersion: "hopwise.io/v1", kind: "Network", metadata: { name: "spare" }, spec: {} };
    put(spare);
    await shows(spare, "Delivered");
    const before = sync.logged("committed").length;
    remove(spare);
    await until(() =>
      sync
        .logged("committed")
        .slice(before)
        .some(({ pruned }) => pruned.includes("Network/spare")),
    );
    return names();
  }

  kube.intercept = ({ plural }) => plural === "globalservices" && { status: 404, message: "not found" };
  kube.endWatches();
  await until(() => sync.output.includes("Cannot list globalservices"));
  kube.intercept = () => undefined;
  expect(await afterNextPrune()).toEqual(["s", "t"]);

  // One at a time, which the hub's own guard would let by.
  kube.put(definition("globalservices", { deletionTimestamp: new Date().toISOString() }));
  remove(t);
  expect(await afterNextPrune()).toEqual(["s", "t"]);
  remove(s, definition("globalservices"));
  kube.put(definition("globalservices"));
  put(s);
  await shows(s, "Delivered");
  expect(await afterNextPrune()).toEqual(["s", "t"]);
  expect(sync.logged("keeping resources that came from an earlier CRD").at(-1).objects).toBe("GlobalService/shop/t");
});

it("gives a namespace only the rights of its node, and is no admin", async () => {
  const s = shared("s");
  const { hub, sync, put, shows, names } = await mirroring(s, own("Tenant", "web", { namespaces: ["*/web"] }));
  const workspace = (name, tenant) => ({
    ...own("Workspace", `${tenant}/${name}`, selecting(`*/${name}`)),
    metadata: { name, namespace: "web", annotations: { "hopwise.io/tenant": tenant } },
  });
  const [mine, theirs, stranger] = [shared("site", {}, "web"), shared("x", {}, "web"), shared("s", {}, "other")];
  const [grab, reach] = [annotated(theirs, { "hopwise.io/namespace": "shop" }), workspace("bank", "bank")];
  put(mine, workspace("web", "web"), grab, reach, stranger);
  await shows(mine, "Delivered");
  await shows(grab, "Forbidden");
  await shows(reach, "Forbidden");
  await shows(stranger, "NamespaceNotAllowed");
  expect(await names()).toEqual(["s", "site"]);

  const asAdmin = hub.sandbox.daemon(sync.args.slice(0, -2), { HOPWISE_TOKEN: ADMIN_TOKEN }).start();
  expect([await asAdmin.exited(), asAdmin.output]).toEqual([1, expect.stringContaining("an admin")]);
});

it("is not ready during a rollout, and does not repeat a change that a rollout has taken back", async () => {
  const s = shared("s");
  const { hub, sync, put, shows, services } = await mirroring(s);
  const [labels, provider] = [{ stage: "first" }, linked("a>p").at(-1)];
  put({ ...provider, metadata: { name: "p", labels } });
  await shows(provider, "Delivered");
  await hub.apply([own("RolloutPolicy", "default", { waves: [{ name: "first", labels, soak: "1h" }] })]);
  const changed = shared("s", { ports: [{ name: "http", number: 80, targetPort: 9090 }] });
  put(changed);
  await shows(changed, "RollingOut");
  await hub.ok("rollout", "abort");
  await shows(changed, "RolledBack");

  await sync.stop();
  const t = shared("t");
  put(t);
  sync.start();
  await shows(t, "RollingOut");
  expect((await services())[0].spec.ports[0].targetPort).toBe(8080);
});
