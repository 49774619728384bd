import { beforeEach, describe, expect, it, onTestFinished } from "vitest";
import { button, expectAccessible, hasBrowser, link, openConsole, shareBrowser, shows } from "../support/console.ts";
import { cluster, linked, network, service } from "../support/fleets.ts";
import { shareHub, type TestHub } from "../support/hub.ts";
import { ROOT, until } from "../support/processes.ts";
import { resetTo } from "../support/reset.ts";
import { bindings, own, selecting } from "../support/teams.ts";

const shared = (name, spec = {}) => service(name, { providers: ["p"], consumers: ["a"], ...spec });
const textOf = async (page) => (await page.locator("main").innerText()).replace(/\s+/g, " ");

describe.runIf(hasBrowser)("what the console says", () => {
  shareBrowser();
  let hub: TestHub;
  let start: number;
  shareHub({}, async (started) => {
    hub = started;
    await hub.startEdges(["a", "t", "p"]);
    const fleet = linked("a>t t>p", "t").map((each) => ({
      ...each,
      metadata: { ...each.metadata, labels: { id: each.metadata.name } },
    }));
    ({ revision: start } = await hub.apply([...fleet, shared("reviews")], "--wait"));
  });
  beforeEach(async () => {
    for (let rollout; (rollout = (await hub.status()).rollout);)
      await hub.call("/v1/rollout/abort", { rollout: rollout.revision });
    await resetTo(hub, start);
    await hub.settled();
  });

  async function apply(...resources): Promise<number> {
    const { status, body } = await hub.call("/v1/apply", { resources, allowLoss: true });
    expect(status, JSON.stringify(body)).toBe(200);
    return body.revision;
  }
  const exists = async (key) => (await hub.call(`/v1/resources/${key}`)).status === 200;
  const inThreeWaves = () =>
    apply(
      own("RolloutPolicy", "default", {
        probe: false,
        waves: ["p", "t"].map((id) => ({ name: id, labels: { id }, soak: "1h" })),
      }),
    );

  async function stopEdge(name: string) {
    await hub.edges.get(name).stop();
    onTestFinished(() => void (hub.edges.get(name).isRunning || hub.edges.get(name).start()));
  }

  it("gives a wave's true state and count through a soak, a pause, a double click and an abort", async () => {
    await inThreeWaves();
    const page = await openConsole(hub, `/progress?revision=${await apply(shared("ratings"))}`);
    await shows(
      page,
      "It is at wave 1 of 3.",
      "so far by 1 cluster. The later waves have 2 clusters.",
      "p soaking until",
    );
    await button(page, "Pause").dblclick({ delay: 300 });
    await shows(page, "It is paused at wave 1 of 3.", "p paused");
    expect(await textOf(page)).not.toMatch(/soaking|1 of 1/);
    await button(page, "Skip this wave").dblclick({ delay: 300 });
    await shows(page, "p skipped", "t soaking until", "rest waiting");
    await button(page, "Abort…").click();
    await button(page, "Abort the rollout").click();
    await shows(page, "It was taken back.", "p aborted", "t aborted", "rest cancelled");
    expect(await textOf(page)).not.toMatch(/soaking/);
  });

  it("lets the second of two aborts do nothing, and tells what became of each part of a queued commit", async () => {
    await inThreeWaves();
    const first = await apply(shared("ratings"));
    const queued = await apply(shared("ratings", { description: "Edited" }), shared("stock"));
    const pages = await Promise.all([1, 2].map(() => openConsole(hub, `/progress?revision=${first}`)));
    for (const page of pages) {
      await button(page, "Abort…").click();
      await shows(page, "It deletes GlobalService/shop/ratings.", `What revision ${queued} did to them is lost too.`);
    }
    await button(pages[0], "Abort the rollout").click();
    await shows(pages[0], "It was taken back.");
    await button(pages[1], "Abort the rollout").click();
    await shows(pages[1].getByRole("alert"), `revision ${first} is already aborted`, "This page shows");
    expect(await exists("GlobalService/shop/stock")).toBe(true);

    const [page] = pages;
    const fates = [
      "took back this change to GlobalService/shop/ratings.",
      "The change to GlobalService/shop/stock stays.",
    ];
    await page.goto(`${hub.url}/progress?revision=${queued}`);
    await shows(page, "It is at wave 1 of 3.", ...fates);
    for (const wave of ["p", "t"]) await hub.call("/v1/rollout/resume", { rollout: queued, wave, skipWave: true });
    await shows(page, "A part of it was taken back.", ...fates);
    await expectAccessible(page);
  });

  it("knows no revision that is yet to come, and has the hosts of then in the past", async () => {
    await apply(shared("later"));
    const page = await openConsole(hub, "/progress?revision=99999");
    await shows(page.getByRole("alert"), "There is no revision 99999", "History lists the commits");
    await page.goto(`${hub.url}/history`);
    await link(page, "later.shop.global").waitFor();
    await page.goto(`${hub.url}/history?at=${start}`);
    await link(page, "reviews.shop.global").waitFor();
    expect(await page.locator(".empty .chip").allInnerTexts()).toEqual(["reviews.shop.global"]);
    await link(page, "reviews.shop.global").click();
    await link(page.locator(".empty"), "a").click();
    await shows(page, `At revision ${start}, a was planned to reach reviews.shop.global`);
  });

  it("puts the answer about a loss away once the links have changed", async () => {
    const page = await openConsole(hub, "/?cluster=t");
    await button(page, "What would its loss do?").click();
    await shows(page, "1 route lost");
    await apply(network("a", "t", "p"));
    await shows(page, "The fleet has changed since you asked");
    expect(await textOf(page)).not.toContain("route lost");
    await button(page, "What would its loss do?").click();
    await shows(page, "a still reaches reviews.shop.global, and loses the fallback");
  });

  it("has the same findings on every screen, with no wait for a timer", async () => {
    await apply(network("a", "t", "p"));
    const page = await openConsole(hub, "/findings");
    await shows(page, "at revision");
    // The page's periodic look at the findings then never comes, while it still follows the fleet.
    await page.evaluate(() => {
      const usual = setInterval;
      globalThis.setInterval = (work, ms) => usual(work, ms < 15_000 ? ms : 1e9);
    });
    await link(page, "Map").click();
    await link(page, "Findings").click();
    await shows(page, "Nothing to mend");
    await apply(network("a", "t"));
    await shows(page, "Without t, no path is left");
    await link(page, "Cluster/t").click();
    await shows(page.getByRole("region", { name: "Findings" }), "Without t, no path is left");
    await link(page, "Findings").click();
    await apply(network("a", "t", "p"));
    await shows(page, "Nothing to mend");
    await stopEdge("t");
    await shows(page, "Its edge is not connected");
  });

  it("finds an empty network, and a commit by a key or a part of a name, and says why a filter fits nothing", async () => {
    const revision = await apply(network("spare"), shared("ratings"));
    const page = await openConsole(hub, "/?search=spa");
    await link(page.getByRole("complementary"), "Network spare").waitFor();
    await page.goto(`${hub.url}/?state=disconnected`);
    await shows(page, "No cluster fits the filter now: disconnected.");
    await page.goto(`${hub.url}/services?shared=false`);
    await shows(page, "None is left unshared");
    for (const name of ["GlobalService/shop/ratings", "RATin"]) {
      await page.goto(`${hub.url}/history?name=${name}`);
      await link(page, new RegExp(`^${revision} `)).waitFor();
      expect(await link(page, new RegExp(`^${start} `)).count()).toBe(0);
    }
  });

  it("shows clusters with no network, a tier-1 gateway's shares and a tenant's release", async () => {
    await hub.ok("apply", "-f", `${ROOT}/examples/gateways.yaml`);
    onTestFinished(() => resetTo(hub, start));
    const page = await openConsole(hub);
    await shows(page, "(no network) any cluster may dial these");
    await page.goto(`${hub.url}/route?from=lobby&host=books.example.com`);
    await shows(page.getByRole("region", { name: "Other splits" }), "80% to north", "20% to south");
    await page.goto(`${hub.url}/route?from=lobby&host=catalog.books.global`);
    await shows(page.getByRole("table"), "release-winter");
    await link(page, "globex").click();
    await shows(page.getByRole("table"), "release-spring");
    await shows(page, (await hub.call("/v1/explain?from=lobby&host=catalog.books.global&tenant=globex")).body.reason);
    expect(await page.getByLabel("Tenant").inputValue()).toBe("globex");
    await expectAccessible(page);
  });

  it("tells a planned route from a delivered one, with what it waits for", async () => {
    await stopEdge("t");
    await apply(shared("ratings"));
    const page = await openConsole(hub, "/route?from=a&host=ratings.shop.global");
    const verdict = page.locator("main .note").first();
    await shows(verdict, "a does not reach ratings.shop.global yet", "It waits for", "is away");
    expect(await verdict.getAttribute("class")).not.toContain("good");
    await expectAccessible(page);
    hub.edges.get("t").start();
    await shows(page.locator("main .note.good"), "a reaches ratings.shop.global");

    await inThreeWaves();
    const revision = await apply(shared("stock"));
    await hub.call("/v1/rollout/pause", {});
    await page.goto(`${hub.url}/route?from=a&host=stock.shop.global`);
    await shows(verdict, "a does not reach stock.shop.global yet", "paused");
    await link(verdict, "Watch the waves").click();
    await shows(page, `Progress of revision ${revision}`);
  });

  it("says that an expired transit's edge is away, and draws no missing link", async () => {
    await apply(cluster("t", { network: "t", transit: true, trustDomain: "t.example", expireAfter: "10s" }));
    await hub.settled();
    await stopEdge("t");
    const page = await openConsole(hub, "/route?from=a&host=reviews.shop.global");
    await until(async () => (await hub.call("/v1/map")).body.clusters.some(({ expired }) => expired), 90_000);
    await shows(page, "t is withdrawn, since its edge is away");
    expect(await textOf(page)).not.toMatch(/missing link|gateway address/);
  });

  it("does not call another team's service unreachable, or a cluster's definition absent", async () => {
    await apply(
      own("Tenant", "bank"),
      own("Workspace", "bank/vault", selecting("a/bank")),
      own("User", "ann"),
      bindings("tenants/bank", { admin: ["user:ann"] }),
    );
    const { token } = (await hub.call("/v1/tokens", { user: "ann" })).body;
    const page = await openConsole(hub, "/route?from=a&host=reviews.shop.global", token);
    await shows(page, "or you may not see it");
    expect(await textOf(page)).not.toContain("does not reach");
    await page.goto(`${hub.url}/resource?key=Cluster/a`);
    await shows(page, "or you may not see it");
    await page.goto(`${hub.url}/?cluster=a`);
    await shows(page, "(network not shown)", "You may not see its definition");
  });
});
