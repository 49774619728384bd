import { readFileSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import { expectAccessible, hasBrowser, openConsole, shareBrowser, shows } from "../support/console.ts";
import { objectsIn } from "../support/fleets.ts";
import { startHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { scriptedEdge } from "../support/scripted.ts";
import { report, row } from "../support/seen.ts";

const ROUTE = "/route?from=caller&host=reviews.shop.global";

describe.runIf(hasBrowser)("the console", () => {
  shareBrowser();

  it("draws observed traffic on the map and beside a route's planned shares, and says where it has no data", async () => {
    const hub = await startHub();
    const fleet = objectsIn(readFileSync("examples/five-clusters.yaml", "utf8"));
    fleet.at(-1).spec.providers = [
      { cluster: "east", weight: 80 },
      { cluster: "west", weight: 20 },
    ];
    const { revision } = await hub.apply(fleet);
    const streams = {};
    for (const name of ["caller", "dmz", "core", "east", "west"])
      streams[name] = await (await scriptedEdge(hub, name)).open().welcomed();
    await until(async () => (await hub.call(`/v1/progress?revision=${revision}`)).body.done);
    const page = await openConsole(hub);
    await page.setViewportSize({ width: 1280, height: 560 });
    const key = page.getByRole("note", { name: "Observed traffic" });
    const save = (name) =>
      process.env.HOPWISE_SCREENSHOTS && page.screenshot({ path: `${process.env.HOPWISE_SCREENSHOTS}/${name}.png` });
    await shows(key, "There is no data on traffic.");
    expect(await page.locator(".band").count()).toBe(0);

    const routes = (await hub.call("/v1/explain?from=caller&host=reviews.shop.global")).body.paths;
    expect(routes.filter(({ tier }) => tier === 0).map(({ clusters }) => clusters[1])).toEqual(["dmz", "west"]);
    const calls = [row("caller", "reviews", "dmz", 790), row("caller", "reviews", "west", 210, { errors: 9 })];
    const keepReporting = (name, rows = []) => {
      const timer = setInterval(() => streams[name].send("traffic", report(1, rows)), 500);
      onTestFinished(() => clearInterval(timer));
    };
    keepReporting("caller", calls);
    await shows(key, "A band shows the calls", "No data from core, dmz, east and west");
    for (const name of ["dmz", "core", "east", "west"]) keepReporting(name);
    await until(async () => expect(await key.innerText()).not.toContain("No data"));
    await shows(page.getByRole("group", { name: "Map of the fleet" }), "158/s", "42/s 4.3% fail");
    expect(await page.locator(".band").count()).toBe(4);
    await save("traffic-map");
    await expectAccessible(page);

    await page.goto(`${hub.url}/?cluster=core`);
    await shows(page.getByRole("complementary"), "Calls that it relays or ends shop/reviews 158/s");
    await page.goto(hub.url + ROUTE);
    await page.getByRole("button", { name: "Link from core to east: 80%, seen 79%" }).waitFor();
    await page.getByRole("button", { name: "Link from caller to west: 20%, seen 21%, 4.3% fail" }).waitFor();
    await save("traffic-route");
    await expectAccessible(page);
  });
});
