import { readFileSync, writeFileSync } from "node:fs";
import { beforeEach, describe, expect, it } from "vitest";
import { callGrpc } from "../support/api-clients.ts";
import { cluster, linked, network, service } from "../support/fleets.ts";
import { ADMIN_TOKEN, shareHub, type TestHub } from "../support/hub.ts";
import { hopwise, until } from "../support/processes.ts";
import { resetTo } from "../support/reset.ts";
import { bindings, own, selecting } from "../support/teams.ts";
import { cartRoute, gateway, team, version as subset, webServer } from "../support/traffic.ts";

const shared = (name, namespace = "shop", labels = undefined, spec = {}) => {
  const resource = service(name, { providers: ["z"], consumers: ["a"], ...spec }, namespace);
  return { ...resource, metadata: { ...resource.metadata, labels } };
};
const FLEET = [
  ...linked("a>hop hop>z", "hop"),
  cluster("spare"),
  shared("cart", "shop", { tier: "web" }),
  shared("pay", "shop", { tier: "db" }),
  shared("pay", "bank"),
  own("Tenant", "t"),
  own("Workspace", "t/web", selecting("*/shop")),
  own("User", "ann"),
  bindings("tenants/t", { editor: ["user:ann"] }),
];
const [CART, PAY, BANK] = ["shop/cart", "shop/pay", "bank/pay"].map((name) => `GlobalService/${name}`);

let hub: TestHub;
let start: number;
let ann: { HOPWISE_TOKEN: string };
shareHub({}, async (started) => {
  hub = started;
  await hub.apply(FLEET, "-m", "The fleet", "--git-revision", "4f2a9c1");
  ann = { HOPWISE_TOKEN: (await hub.call("/v1/tokens", { user: "ann" })).body.token };
  await hub.startEdges(["a", "hop", "z"]);
  ({ revision: start } = await hub.settled());
});
beforeEach(() => resetTo(hub, start));

const run = (line, options?) => hub.run(line.split(" "), options);
const ok = (line) => hub.ok(...line.split(" "));
const names = async (line) => (await ok(`get ${line} -o name`)).split("\n").slice(0, -1);
const piped = (line, resources, env?) => run(line, { input: JSON.stringify(resources), env });
const put = (...resources) => hub.call("/v1/apply", { resources, allowLoss: true });
const stored = async (key) => (await hub.call(`/v1/resources/${key}`)).body;
const head = async () => (await hub.status()).revision;
const refusal = (words, code = 1) => ({ code, stderr: expect.stringContaining(words) });
const inBackground = (line) =>
  hub.sandbox.daemon(line.split(" "), { HOPWISE_HUB: hub.url, HOPWISE_TOKEN: ADMIN_TOKEN }).start();

describe("get", () => {
  it.each([
    ["svc -A -n shop", [BANK, CART, PAY]],
    ["svc -n=shop", [CART, PAY]],
    ["svc -l tier,tier!=db", [CART]],
    ["svc cart bank/pay", [CART, BANK]],
    [`${PAY} cluster.hopwise.io/a`, [PAY, "Cluster/a"]],
    ["networks,clusters hop", ["Network/hop", "Cluster/hop"]],
    ["all -n bank", [BANK]],
    ["svc absent --ignore-not-found", []],
    ["hosts -n bank", ["pay.bank.global"]],
  ])("finds %s", async (line, keys) => expect(await names(line)).toEqual(keys));

  it("prints those that it finds, and fails for the others", async () => {
    const partly = { ...refusal("Did you mean cart?"), stdout: `${BANK}\n` };
    expect(await run("get svc crat bank/pay -o name")).toMatchObject(partly);
    expect(await piped("get -f - -o name", [shared("pay"), shared("new")])).toMatchObject({
      ...refusal("no GlobalService/shop/new"),
      stdout: `${PAY}\n`,
    });
    expect(await run("get svc cart -l tier")).toMatchObject(refusal("without a selector", 2));
    expect(await run("get cluster/a hop")).toMatchObject(refusal("names no kind", 2));
  });

  it("gives all that its caller may read, in a form that applies unchanged", async () => {
    const input = await ok("get all -o=yaml");
    expect((await run("apply -f -", { input })).stdout.match(/ unchanged$/gm)).toHaveLength(FLEET.length);
    const { stdout } = await run("get all", { env: ann });
    expect(stdout).toMatch(/^GlobalService\/shop\/cart +cart\.shop\.global[^]*\n\nNAME .*\nTenant\/t /m);
    expect(stdout).not.toMatch(/bank|Cluster/);
  });

  it("prints tables and templates as kubectl does", async () => {
    expect(await ok("get svc cart --no-headers --show-labels")).toMatch(/^shop +cart .* tier=web\n$/);
    expect(await ok("get svc cart -owide")).toMatch(/PORTS +CONSUMERS.*\nshop .* 80 +a /);
    expect(await ok("get svc -o jsonpath={.items[*].metadata.name}")).toBe("pay cart pay");
    expect(await ok("get cluster hop -o=jsonpath={.spec.transit},{.status.edge}")).toBe("true,connected");
    expect(await run("get svc -o jsonpath={.items")).toMatchObject(refusal("not closed", 2));
  });

  it("shows each cluster's edge, and the built-in roles", async () => {
    expect(await ok("get clusters")).toMatch(/EDGE +ROUTES.*\na .* connected [^]*\nspare .* not-joined /);
    expect((await ok("get roles --no-headers")).match(/^\w+/gm)).toEqual([
      "admin",
      "editor",
      "creator",
      "writer",
      "reader",
    ]);
    expect((await hub.json("get", "role", "writer")).spec.rules).toEqual([{ permissions: ["READ", "WRITE"] }]);
    expect((await hub.json("get", "roles")).items).toEqual([]);
  });

  it("watches what a selector picks, as rows and as events", async () => {
    const [rows, events] = ["", " -o json"].map((form) => inBackground(`get svc -l tier=web -w${form}`));
    await until(() => rows.output.includes("cart") && events.output.includes("cart"));
    await put(shared("pay", "shop", { tier: "web" }), shared("pay", "bank", { tier: "db" }));
    await until(() => rows.output.includes("pay"));
    await put(shared("cart"));
    await until(() => rows.output.includes("(gone)") && events.output.includes("deleted"));
    await Promise.all([rows.stop(), events.stop()]);
    expect(rows.output).toMatch(/^NAMESPACE .*\nshop +cart .*\nshop +pay .*\nshop +cart .*\(gone\)\n$/);
    const told = events.output
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(told.map(({ type, object }) => `${type} ${object}`)).toEqual([
      `put ${CART}`,
      `put ${PAY}`,
      `deleted ${CART}`,
    ]);
  });
});

describe("apply and delete", () => {
  it("write nothing in a dry run, which fails where the write would", async () => {
    const before = await head();
    expect((await piped("apply --dry-run -f -", [shared("new")])).stdout).toBe(
      "GlobalService/shop/new created (server dry run)\n",
    );
    expect(await ok("delete --dry-run svc cart")).toBe(`${CART} deleted (server dry run)\n`);
    expect(await piped("apply --dry-run=server -f -", [network("a")])).toMatchObject(refusal("would cut off a"));
    expect(await run("delete svc cart --dry-run", { env: ann })).toMatchObject(refusal("lacks DELETE"));
    const offline = await hopwise(["apply", "--dry-run=client", "-f", "-"], { input: JSON.stringify(network("a")) });
    expect(offline).toMatchObject({ code: 0, stdout: "Network/a read (dry run)\n" });
    expect(await head()).toBe(before);
    expect((await piped("apply --dry-run=none -f -", [shared("new")])).stdout).toContain("Committed");
  });

  it("take kubectl's spellings, and leave a flag's value as it is", async () => {
    expect((await piped("apply -R --filename=- --wait=false -m -o=yaml", [shared("new")])).stdout).toContain(
      "Committed",
    );
    expect(await hub.json("audit", "log", "-n=1")).toMatchObject([{ message: "-o=yaml" }]);
  });

  it("give -n to what names no namespace, and refuse another", async () => {
    const files = [{ ...shared("new"), metadata: { name: "new" } }, network("spare")];
    expect((await piped("apply -n bank -f -", files)).stdout).toMatch(/^GlobalService\/bank\/new created\nNetwork/);
    expect(await piped("diff -n bank -f -", files)).toMatchObject({ code: 0 });
    expect(await piped("apply -n bank -f -", [shared("cart")])).toMatchObject(
      refusal("it is not bank, which -n names"),
    );
    expect((await piped("delete -n bank -f -", files)).stdout).toContain("GlobalService/bank/new deleted");
    expect(await run("delete svc shop/pay -n bank")).toMatchObject(refusal("There is no"));
    expect(await ok("delete svc pay -n bank")).toContain(`${BANK} deleted`);
  });

  it("delete by key and by label, but no whole kind, nor many services by one selector", async () => {
    expect(await run("delete svc")).toMatchObject(refusal("Say what to delete", 2));
    expect(await run("delete svc -l tier")).toMatchObject(refusal("--allow-loss"));
    await ok("delete svc -l tier=db");
    await ok(`delete ${BANK} cluster/spare`);
    expect(await names("svc")).toEqual([CART]);
  });
});

it("label sets, replaces and removes labels, under the guard against losses", async () => {
  expect(await run("label svc cart tier=db")).toMatchObject(refusal("already has tier=web"));
  expect(await run("label svc pay a=b")).toMatchObject(refusal("Several have that name"));
  expect(await run("label svc a=b")).toMatchObject(refusal("Say which", 2));
  expect(await run("label svc cart a=b!")).toMatchObject(refusal("label value"));
  await ok("label svc -l tier tier=all owner=ann --overwrite");
  await ok(`label ${PAY} tier- owner-`);
  expect([(await stored(CART)).metadata.labels, (await stored(PAY)).metadata.labels]).toEqual([
    { owner: "ann", tier: "all" },
    undefined,
  ]);

  await ok("label cluster a shop=yes");
  await put(shared("cart", "shop", undefined, { consumers: [{ labels: { shop: "yes" } }] }));
  expect(await run("label cluster a shop-")).toMatchObject(refusal("would cut off a from shop/cart"));
});

describe("edit", () => {
  const edit = (script) => {
    writeFileSync(hub.sandbox.path("editor.sh"), script);
    return run("edit svc cart", {
      env: { HOPWISE_EDITOR: `sh '${hub.sandbox.path("editor.sh")}'`, TMPDIR: hub.sandbox.folder },
    });
  };
  const keptIn = ({ stderr }) => readFileSync(/kept in (\S+)/.exec(stderr)[1], "utf8");

  it("commits what was saved, once a mistake that it shows is mended", async () => {
    const mending = `if grep -q '^# .*lables' "$1"; then sed -i 's/^  lables/  labels/' "$1"; else sed -i 's/labels/lables/; s/web/edited/' "$1"; fi`;
    expect((await edit(mending)).stdout).toContain(`${CART} updated`);
    expect((await stored(CART)).metadata.labels).toEqual({ tier: "edited" });
  });

  it("writes nothing if it is unchanged, emptied or renamed, or the editor fails", async () => {
    const before = await head();
    for (const script of ["true", ': > "$1"']) expect(await edit(script)).toMatchObject(refusal("cancelled", 0));
    expect(await edit(`sed -i 's/web/x/' "$1"; exit 1`)).toMatchObject(refusal("failed"));
    const renamed = await edit(`sed -i 's/name: cart/name: basket/' "$1"`);
    expect([renamed, keptIn(renamed)]).toMatchObject([refusal("cannot rename"), expect.stringContaining("basket")]);
    expect(await head()).toBe(before);
  });

  it("does not undo a colleague's change, and keeps the text", async () => {
    const colleague = `'${process.execPath}' dist/hopwise.js label svc cart by=bo`;
    const result = await edit(`${colleague}; sed -i 's/web/mine/' "$1"`);
    expect([result, keptIn(result)]).toMatchObject([refusal("has changed since"), expect.stringContaining("mine")]);
    expect((await stored(CART)).metadata.labels).toEqual({ by: "bo", tier: "web" });
  });
});

it("wait ends when a resource comes, has a value or goes", async () => {
  const waits = ["--for=create svc/new", "--for=jsonpath={.metadata.labels.tier}=db svc/cart"].map((each) =>
    inBackground(`wait ${each} --timeout 5m`),
  );
  expect(await run("wait --for=delete svc cart --timeout 0")).toMatchObject(refusal(`${CART} still exists`));
  expect(await run("wait --for=jsonpath={.metadata.labels.tier}=db svc/cart --timeout 0")).toMatchObject(
    refusal('is "web"'),
  );
  expect(await run("wait --for=condition=Ready svc/new")).toMatchObject(refusal("There is no"));
  expect(await run("wait --for=condition=Happy svc/cart")).toMatchObject(refusal("condition=Ready", 2));
  expect(waits.map(({ isRunning }) => isRunning)).toEqual([true, true]);
  await put(shared("new"), shared("cart", "shop", { tier: "db" }));
  expect(await Promise.all(waits.map((each) => each.exited()))).toEqual([0, 0]);
  expect(waits[1].output).toBe(`${CART} condition met\n`);
  await hub.call("/v1/delete", { objects: [CART] });
  await ok("wait --for=delete svc cart");
});

it("wait, describe and the watches follow an edge that goes and returns", async () => {
  await hub.settled();
  const [status, clusters] = ["status a -w", "get clusters -w"].map(inBackground);
  await until(() => [status, clusters].every(({ output }) => output.includes("connected")));
  await hub.edges.get("a").stop();
  await put(
    shared("cart", "shop", undefined, { hosts: ["cart.shop.global", "cart.example.com"] }),
    shared("lost", "shop", undefined, { providers: ["gone"] }),
  );
  await ok("wait --for=condition=Connected=false cluster/a");
  await until(async () => void expect(await ok("describe svc cart")).toMatch(/State: +Not ready: a has not confirmed/));
  expect(await run("wait --for=condition=Ready svc cart --timeout 0")).toMatchObject(
    refusal("its edge is not connected"),
  );
  expect(await run("wait --for=condition=Ready svc lost --timeout 0")).toMatchObject(refusal("it has no provider"));
  // Another service's trouble is not its own.
  await ok(`wait --for=condition=Ready ${BANK} --timeout 0`);
  await until(() => [status, clusters].every(({ output }) => /^a .* disconnected/m.test(output)));

  hub.edges.get("a").start();
  expect(await ok("wait --for=condition=ready svc/cart cluster/a network/a --timeout 5m")).toMatch(
    /^(.* condition met\n){3}$/,
  );
  await until(() => /disconnected[^]*\na .* connected .* in sync/.test(status.output));
  await Promise.all([status.stop(), clusters.stop()]);
  expect(status.output).not.toMatch(/^hop /m);
});

it("describe puts state, routes, findings and last changes on one screen", async () => {
  await ok("label svc cart by=bo -m \x1b[2Jwhy");
  await put(shared("cart", "shop", undefined, { consumers: ["a", "spare", "later"] }));
  await ok("wait --for=condition=Ready svc/cart --timeout 5m");
  const text = await ok("describe svc cart");
  for (const part of [
    /^State: +Ready$/m,
    /^ {2}a +a -> hop -> z +0 +confirmed$/m,
    /^ {2}spare +no path/m,
    /^Findings:\n[^]*It waits for Cluster later/m,
    /^Last changes:\n[^]*updated metadata\.labels\.by +\\u001b\[2Jwhy\n.*spec\.consumers/m,
  ])
    expect(text).toMatch(part);
  expect(text.split("\n").length).toBeLessThan(50);
  expect(await ok("describe cluster/hop tenant/t")).toMatch(
    /Edge:\n {2}It is connected[^]*carries 3 hosts[^]*Name: +Tenant\/t[^]*git 4f2a9c1: The fleet/,
  );
  expect(await run("describe svc pay", { env: ann })).toMatchObject({
    code: 0,
    stdout: expect.not.stringContaining("bank"),
  });
});

it("describe gives a network its links, and a gateway or a route the paths of its service", async () => {
  await put(
    ...team().filter(({ kind }) => kind !== "GatewayGroup"),
    own("GatewayGroup", "acme/store/g", selecting("z/edge")),
    own("Workspace", "t/web", selecting("*/other")),
    cartRoute({ subsets: [subset("v1", 100)] }),
    gateway("IngressGateway", "front", { http: [webServer()] }),
  );
  expect(await ok("describe network hop")).toMatch(/Dials the networks: z\n {2}Is dialled from: a\n/);
  expect(await ok("describe serviceroute cart")).toMatch(/^Hosts:\n {2}cart\.shop\.global[^]*^ {2}a +a -> hop -> z /m);
  expect(await ok("describe ingressgateway front")).toMatch(/^Hosts:\n {2}store\.test[^]*^Routes/m);
});

it("status takes a cluster", async () => {
  expect(await ok("status hop")).toMatch(/ROUTES\nhop .*\n\nEdge version: .*\nTrust domain: hop\.example/);
  expect((await hub.json("status", "hop")).clusters).toMatchObject([{ name: "hop" }]);
  expect(await run("status hpo")).toMatchObject(refusal("Did you mean hop?"));
});

it("version and api-resources ask the hub", async () => {
  const version = (await hub.ok("--version")).trim();
  expect(await ok("version")).toBe(`Client: ${version}\nHub: ${version} at ${hub.url}\n`);
  expect(await run("version", { env: { HOPWISE_TOKEN: "wrong" } })).toMatchObject({
    code: 1,
    stdout: `Client: ${version}\n`,
  });
  expect(await hopwise(["version", "--client"])).toMatchObject({ code: 0, stdout: `Client: ${version}\n` });
  expect(await ok("api-resources --namespaced")).toMatch(
    /^globalservices +\S*svc\S* +hopwise\.io\/v1 +namespace +GlobalService$/m,
  );
  const kinds = (await ok("api-resources -o name")).trim().split("\n");
  expect((await names(kinds.join())).sort()).toEqual(await names("all"));
  expect((await callGrpc(hub.url, "ListKinds", {}, ADMIN_TOKEN)).body.items).toHaveLength(kinds.length);
});

describe("auth can-i", () => {
  const workspace = (path) => ({
    resources: [own("Workspace", path, { ...selecting("*/shop"), description: "Mine" })],
  });

  it.each([
    ["update svc cart", true, { resources: [shared("cart")] }],
    ["create svc -n shop", true, { resources: [shared("new")] }],
    ["create svc/shop/new", true, { resources: [shared("new")] }],
    ["create svc", false, { resources: [shared("new", "other")] }],
    ["update svc bank/pay", false, { resources: [shared("pay", "bank")] }],
    ["delete svc cart", false, { deletions: [CART] }],
    ["apply workspaces --tenant t", true, workspace("t/web")],
    ["apply workspace web --tenant u", false, workspace("u/web")],
    ["create clusters --tenant t", false, { resources: [cluster("new")] }],
    ["update bindings tenants/t", false, { resources: [bindings("tenants/t", { admin: ["user:ann"] })] }],
  ])("answers %s as the hub decides", async (question, may, change) => {
    expect(await run(`auth can-i ${question}`, { env: ann })).toMatchObject({
      code: may ? 0 : 1,
      stdout: may ? "yes\n" : "no\n",
    });
    const { status, body } = await hub.call("/v1/plan", change, {
      headers: { authorization: `Bearer ${ann.HOPWISE_TOKEN}` },
    });
    expect(status === 403 || "forbidden" in body).toBe(!may);
  });

  it("lists rights, and tells nobody what another team has", async () => {
    expect(await run("auth can-i * * -q")).toMatchObject({ code: 0, stdout: "" });
    expect((await run("auth can-i --list --tenant t", { env: ann })).stdout).toMatch(/^Workspace +READ,WRITE,CREATE$/m);
    await put(shared("secret", "bank"));
    const [there, absent] = await Promise.all(
      ["secret", "absent"].map((name) => run(`auth can-i get svc ${name}`, { env: ann })),
    );
    expect(there).toEqual({ ...absent, stderr: absent.stderr.replace("absent", "secret") });
  });
});
