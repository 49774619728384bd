import { beforeEach, describe, expect, it } from "vitest";
import { cluster, linked, network, rolloutPolicy, service } from "../support/fleets.ts";
import { shareHub, type TestHub } from "../support/hub.ts";
import { hopwise } from "../support/processes.ts";
import { resetTo } from "../support/reset.ts";
import { bindings, own, selecting } from "../support/teams.ts";

const cart = (spec = {}) => service("cart", { providers: ["east"], consumers: ["office"], ...spec });
const ROUTES = [...linked("office>east office>west"), cart()];
const ledger = (spec = {}) => service("hushed-ledger", { providers: ["west"], ...spec }, "hushed-vault");
const reads = (name, ...kinds) =>
  own("Role", name, { rules: [{ permissions: ["READ"], types: [{ apiGroup: "hopwise.io", kinds }] }] });
const FLEET = [
  ...ROUTES,
  ledger(),
  own("Tenant", "shop", { namespaces: ["*/shop", "*/outlet"] }),
  own("Workspace", "shop/web", selecting("*/shop")),
  own("Tenant", "bank"),
  own("Workspace", "bank/hushed-desk", selecting("*/hushed-vault")),
  own("Team", "hushed-team", { members: ["users/ann"] }),
  ...["ann", "surveyor"].map((name) => own("User", name)),
  reads("survey", "Network", "Tenant", "User"),
  bindings("tenants/shop", { reader: ["user:ann"] }),
  bindings("organizations/acme", { survey: ["user:surveyor"] }),
];

describe("a pull request's job", () => {
  let hub: TestHub;
  let start: number;
  const tokens = {};
  shareHub({}, async (started) => {
    hub = started;
    await hub.apply(FLEET);
    for (const user of ["ann", "surveyor"]) tokens[user] = (await hub.call("/v1/tokens", { user })).body.token;
    tokens.reader = (await hub.json("token", "create", "pull-requests", "--role", "reader")).token;
    ({ revision: start } = await hub.status());
  });
  beforeEach(() => resetTo(hub, start));

  const as = (who, resources, ...args) =>
    hub.run([...args, "-f", "-"], { input: JSON.stringify(resources), env: { HOPWISE_TOKEN: tokens[who] } });
  const planAs = (who, change) => hub.call("/v1/plan", change, { headers: { authorization: `Bearer ${tokens[who]}` } });

  it("gets the admin's plan with a reader's token, which still writes nothing", async () => {
    const moved = [cart({ providers: ["west"] }), network("office", "west"), own("Tenant", "new")];
    const { revision } = await hub.call("/v1/apply", { resources: [own("Tenant", "later")] }).then(({ body }) => body);
    const set = { resources: moved, applySet: "git", prune: true };
    const deletion = { deletions: ["Tenant/bank", "User/ann"], cascade: true };
    for (const change of [set, deletion, { rollbackTo: `${start}` }, { revert: revision }]) {
      const [{ body: admins }, { body: readers }] = [
        await hub.call("/v1/plan", change),
        await planAs("reader", change),
      ];
      expect(admins.resources).not.toEqual([]);
      expect(readers).toEqual({
        ...admins,
        notes: expect.anything(),
        forbidden: expect.stringContaining("pull-requests"),
      });
    }
    expect(await as("reader", moved, "diff")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("cluster: west"),
    });
    expect(await as("reader", FLEET, "diff")).toMatchObject({ code: 0, stdout: "" });
    expect(await as("reader", moved, "apply")).toMatchObject({ code: 1, stderr: expect.stringContaining("lacks") });
    expect((await hub.status()).revision).toBe(revision);
  });

  it("plans a fleet of over 1 MiB as the organization's reader, and not as a team's", async () => {
    const resources = Array.from({ length: 300 }, (_, n) => own("Tenant", `t${n}`, { description: "x".repeat(4000) }));
    expect([(await planAs("reader", { resources })).status, (await planAs("ann", { resources })).status]).toEqual([
      200, 413,
    ]);
  });

  it("shows a team's reader their own change, and the same refusal whether or not another's resource exists", async () => {
    const { body } = await planAs("ann", { resources: [cart({ providers: ["west"] })] });
    expect(body.routes).toMatchObject([{ service: "shop/cart", cluster: "office" }]);
    const guess = (name) => [
      { resources: [{ ...ledger(), metadata: { name, namespace: "hushed-vault" } }] },
      { deletions: [`GlobalService/hushed-vault/${name}`], mustExist: true },
      { resources: [own("Workspace", `bank/${name.replace("ledger", "desk")}`, selecting("*/other"))] },
    ];
    const answersFor = async (name) => {
      const answers = await Promise.all(guess(name).map((change) => planAs("ann", change)));
      return answers.map(
        ({ status, body }) => `${status} ${body.error?.message.replace(/(hushed|absent)-(ledger|desk)/, "")}`,
      );
    };
    expect(await answersFor("hushed-ledger")).toEqual(await answersFor("absent-ledger"));
    expect((await answersFor("hushed-ledger")).filter((each) => !each.startsWith("403"))).toEqual([]);
    for (const change of [{ resources: [network("office")] }, { rollbackTo: `${start}` }])
      expect((await planAs("ann", change)).status).toBe(403);
  });

  it("names and counts nothing that its reader may not read", async () => {
    const cut = await planAs("surveyor", { resources: [network("office")] });
    expect(cut.body).toMatchObject({ needsAllowLoss: true, losses: ["callers that you may not see"], clusters: [] });
    const unbound = await planAs("surveyor", { deletions: ["User/ann"] });
    expect(unbound.body).toMatchObject({ changes: [{ object: "User/ann" }], notes: [] });
    const answers = [
      cut,
      unbound,
      await planAs("surveyor", { deletions: ["Tenant/bank"] }),
      await planAs("surveyor", { deletions: ["Tenant/bank"], cascade: true }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 409, 403]);
    expect(JSON.stringify(answers)).not.toMatch(/hushed|cart|\d resource/);
  });

  it("shows no effects in a namespace that the change would only give its reader", async () => {
    const taking = (name) => [
      own("Workspace", "shop/web", selecting("*/shop", `*/${name}`)),
      service("sale", { providers: ["east"] }, name),
    ];
    const { body } = await planAs("ann", { resources: taking("outlet") });
    expect(body).toMatchObject({ clusters: [], routes: [], notes: [expect.stringContaining("left out")] });
    expect(body.resources).toHaveLength(2);
    expect((await hub.call("/v1/plan", { resources: taking("outlet") })).body.clusters).not.toEqual([]);
    expect((await planAs("ann", { resources: taking("hushed-vault") })).status).toBe(403);
  });

  it("fails where the change needs --allow-loss, and applies only what the reader's plan showed", async () => {
    const cut = [network("office", "west")];
    for (const format of ["text", "json", "markdown"])
      expect((await as("reader", cut, "plan", "-o", format)).code).toBe(1);
    const { code, stdout } = await as("reader", cut, "plan", "--allow-loss");
    expect([code, stdout]).toEqual([0, expect.stringContaining("cuts off office from shop/cart")]);
    const pinned = ["apply", "-f", "-", "--allow-loss", ...`${/--plan-revision \d+/.exec(stdout)}`.split(" ")];
    const late = service("late", { providers: ["east"] });
    await hub.call("/v1/apply", { resources: [late] });
    const apply = () => hub.run(pinned, { input: JSON.stringify(cut) });
    expect(await apply()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("would also cut off office from shop/late"),
    });
    await hub.call("/v1/delete", { objects: ["GlobalService/shop/late"] });
    expect((await apply()).code).toBe(0);
  });

  it("says that an urgent change waits behind a paused rollout, and how to go past", async () => {
    await hub.call("/v1/apply", {
      resources: [cluster("first", {}, { wave: "first" }), rolloutPolicy(["first"], { soak: "1h" })],
    });
    await hub.call("/v1/apply", { resources: [service("slow", { providers: ["first"] })] });
    await hub.ok("rollout", "pause");
    const waits = /waits for the rollout of revision \d+, which is paused[^\n]*hopwise rollout resume/;
    const urgent = [cart({ providers: ["east", "west"] })];
    expect((await as("reader", urgent, "plan")).stdout).toMatch(waits);
    expect((await hub.run(["apply", "-f", "-"], { input: JSON.stringify(urgent) })).stdout).toMatch(waits);
    expect((await hub.run(["rollout", "status"])).code).toBe(1);
  });
});

describe("analyze", () => {
  const analyze = (resources, ...args) =>
    hopwise(["analyze", "-f", "-", ...args], { input: JSON.stringify(resources) });
  const but = (changed) => [
    ...ROUTES.filter(({ kind, metadata }) => kind !== changed.kind || metadata.name !== changed.metadata.name),
    changed,
  ];

  it.each([
    ["provider", cart({ providers: ["eats"] })],
    ["consumer", cart({ consumers: ["ofice"] })],
    ["link", network("office", "eats", "west")],
    ["cluster's network", cluster("east", { network: "eats", trustDomain: "east.example" })],
  ])("fails where a misspelt %s cuts a service off", async (_, typo) => {
    const { code, stdout } = await analyze(but(typo));
    expect([code, stdout]).toEqual([1, expect.stringMatching(`error .cut-off-by-typo.: ${typo.kind}/`)]);
  });

  it("passes names that are still to come, unless --fail-on says otherwise", async () => {
    const codes = (resources, ...levels) =>
      Promise.all(levels.map(async (level) => (await analyze(resources, "--fail-on", level)).code));
    expect(await codes([cart()], "error", "warning", "info")).toEqual([0, 1, 1]);
    expect(await codes(but(cart({ providers: ["east", "east2"] })), "error", "warning")).toEqual([0, 1]);
    expect(await codes(but(cart({ providers: ["eats"] })), "never", "fatal")).toEqual([0, 2]);
    expect(await codes(ROUTES, "warning")).toEqual([0]);
  });
});
