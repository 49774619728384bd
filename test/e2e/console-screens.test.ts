import type { Page } from "playwright-core";
import { beforeEach, describe, expect, it } from "vitest";
import { button, expectAccessible, hasBrowser, link, loaded, openConsole, shareBrowser } from "../support/console.ts";
import { shows } from "../support/console.ts";
import { cluster, linked, network, service } from "../support/fleets.ts";
import { shareHub, type TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { resetTo } from "../support/reset.ts";
import { scriptedEdge } from "../support/scripted.ts";
import { own } from "../support/teams.ts";

const PHONE = { width: 390, height: 844 };
const DESK = { width: 1280, height: 800 };
const REGIONS = ["amer", "emea", "apac", "latam"];
const LONG = "payments-production-frankfurt-regulated-zone";
const ROUTE = "from=amer-office-1&host=reviews.shop.global";

const range = (length) => Array.from({ length }, (_, index) => index + 1);

/** 60 clusters on 16 networks: four cores in a row, each with three networks around it. */
function sixty() {
  const regions = REGIONS.flatMap((region, index) => {
    const [core, spokes] = [`${region}-core`, ["office", "cloud", "edge"].map((name) => `${region}-${name}`)];
    const neighbours = [REGIONS[index - 1], REGIONS[index + 1]].filter(Boolean).map((each) => `${each}-core`);
    const special = {
      "emea-cloud-2": { cordon: { stage: "DRAINING" } },
      "emea-core-2": { cordon: { stage: "CORDONED", only: "TRANSIT" } },
    };
    const on = (network, count, spec) =>
      range(count).map((n) =>
        cluster(`${network}-${n}`, { network, ...spec, ...special[`${network}-${n}`] }, { region }),
      );
    return [
      network(core, ...spokes, ...neighbours),
      ...on(core, 2, { transit: true }),
      ...spokes.flatMap((name) => [
        network(name, core),
        ...on(name, 4, name === "latam-edge" ? { clusterSet: "staging" } : {}),
      ]),
    ];
  });
  return [
    ...regions,
    ...["blue", "green"].map((colour) => cluster(`${LONG}-${colour}`, { network: "emea-cloud" })),
    ...range(2).map((n) => cluster(`public-${n}`)),
    service("reviews", {
      providers: [
        "emea-cloud-1",
        "emea-cloud-2",
        `${LONG}-blue`,
        `${LONG}-green`,
        { cluster: "apac-cloud-1", priority: 1 },
      ],
    }),
    ...range(14).map((n) =>
      service(`billing-${n}`, { providers: ["latam-cloud-1"], consumers: ["latam-office-1"] }, "bank"),
    ),
    service("canary", { providers: ["latam-edge-1"] }),
  ];
}

/** What of a drawing lies outside its frame or on something else, and how large its smallest name is shown. */
function measure(page: Page, name: string) {
  return page.getByRole("group", { name }).evaluate((frame) => {
    const within = frame.getBoundingClientRect();
    const boxes = [...frame.querySelectorAll(".network, .stop, .pill")].map((each) => ({
      text: each.textContent,
      at: each.getBoundingClientRect(),
    }));
    const isOutside = ({ at }) =>
      at.left < within.left ||
      at.right > Math.min(within.right, innerWidth) ||
      at.top < within.top ||
      at.bottom > within.bottom;
    const meet = (a, b) => a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 1 && b.top < a.bottom - 1;
    const isCut = (each) => {
      const [own, box] = [each, each.closest(".network, .stop")].map((it) => it.getBoundingClientRect());
      return own.right > box.right + 1 || own.bottom > box.bottom + 1 || own.top < box.top - 1;
    };
    const sheet = frame.querySelector(".sheet");
    return {
      faults: [
        ...boxes.filter(isOutside).map(({ text }) => `outside: ${text}`),
        ...boxes.filter((a) => boxes.some((b) => a !== b && meet(a.at, b.at))).map(({ text }) => `covered: ${text}`),
        ...[...frame.querySelectorAll(".whole, .tag")].filter(isCut).map((each) => `cut: ${each.textContent}`),
      ],
      count: boxes.length,
      scale: sheet.getBoundingClientRect().width / sheet.offsetWidth,
    };
  });
}

async function expectLegible(page: Page, name: string, count: number) {
  await until(async () => {
    const found = await measure(page, name);
    expect(found.faults).toEqual([]);
    expect(found.count).toBeGreaterThanOrEqual(count);
    expect(found.scale).toBeGreaterThan(0.79);
  });
}

async function save(page: Page, name: string) {
  const folder = process.env.HOPWISE_SCREENSHOTS;
  if (folder)
    await page.screenshot({
      path: `${folder}/${page.viewportSize().width}-${name}.png`,
      fullPage: !name.includes("panel"),
    });
}

describe.runIf(hasBrowser)("the console's screens", () => {
  shareBrowser();
  let hub: TestHub;
  let start: number;
  shareHub({}, async (started) => {
    hub = started;
    ({ revision: start } = await hub.apply(sixty(), "--applyset", "platform", "-m", "The fleet"));
  });
  beforeEach(() => resetTo(hub, start));

  async function open(size, path = "/") {
    const page = await openConsole(hub, path);
    await page.setViewportSize(size);
    await page.emulateMedia({ colorScheme: "dark" });
    return page;
  }

  it("fit a phone and a desk at 60 clusters, in the dark", async () => {
    const edge = await (await scriptedEdge(hub, "amer-core-1")).open().welcomed();
    edge.report([], { deadHops: [{ address: "emea-core-1.test", port: 15443 }] });
    const waves = REGIONS.slice(0, 2).map((region) => ({ name: region, labels: { region }, soak: "1h" }));
    await hub.apply([own("RolloutPolicy", "default", { waves, probe: false })]);
    const { revision } = await hub.apply([service("ratings", { providers: ["amer-cloud-1"] })], "-m", "Share ratings");
    const screens = {
      map: ["/", "1 dead hop"],
      "cluster-panel": ["/?cluster=emea-cloud-2", "hopwise uncordon emea-cloud-2"],
      "network-panel": ["/?network=emea-cloud", "6 clusters"],
      route: [`/route?${ROUTE}`, "takes the traffic"],
      hosts: ["/route?from=latam-office-1", "may call"],
      services: ["/services", "17 services"],
      service: ["/services?service=shop/reviews&cluster=amer-office-1", "amer-office-1.yaml"],
      change: ["/change?edit=GlobalService/shop/reviews", "no mistake"],
      delete: ["/change?delete=GlobalService/shop/reviews", "routes lost"],
      progress: [`/progress?revision=${revision}`, "at wave 1 of 3"],
      history: [`/history?at=${revision}&${ROUTE}`, "Share ratings"],
      rollback: [`/history?at=${start}&rollback=preview`, "routes lost"],
      findings: ["/findings?search=amer", "no-edge"],
      resource: [`/resource?key=Cluster/${LONG}-blue`, "no-edge"],
      "apply-sets": ["/apply-sets", "92 resources"],
    };
    const page = await open(PHONE);
    for (const [name, [path, text]] of Object.entries(screens)) {
      await page.goto(hub.url + path);
      await shows(page, text);
      for (const size of [PHONE, DESK]) {
        await page.setViewportSize(size);
        await loaded(page);
        await until(async () => {
          const wider = await page.evaluate(() =>
            [...document.querySelectorAll("html, main, .card")]
              .filter((each) => each.scrollWidth > each.clientWidth)
              .map((each) => each.className || each.tagName),
          );
          expect((await page.locator("h1").boundingBox()).height).toBeLessThan(100);
          expect(wider, `${name} at ${size.width}`).toEqual([]);
        });
        await save(page, name);
      }
    }
    await hub.call("/v1/rollout/abort", {});
  });

  it("have the whole map and route in view on a phone, and open a panel within sight", async () => {
    const page = await open(PHONE);
    await expectLegible(page, "Map of the fleet", 17);
    await link(page, /^amer-office/).click();
    await link(page, /amer-office-1/).click();
    await until(async () => {
      const { y, height } = await page.getByRole("heading", { name: "amer-office-1" }).boundingBox();
      expect([y > 0, y + height < PHONE.height - 200]).toEqual([true, true]);
    });
    await page.goto(`${hub.url}/route?${ROUTE}`);
    await expectLegible(page, "Paths of the route", 12);
  });

  it("draw 16 networks in a row legibly, with every long name whole", async () => {
    const names = range(16).map((n) => `${LONG}-${n}`);
    await resetTo(hub, 1);
    await hub.apply(
      linked(
        names
          .slice(1)
          .map((name, index) => `${names[index]}>${name}`)
          .join(" "),
      ),
    );
    const page = await open({ width: 1440, height: 900 });
    for (const size of [page.viewportSize(), PHONE]) {
      await page.setViewportSize(size);
      await expectLegible(page, "Map of the fleet", 16);
      await save(page, "chain");
    }
    expect(await page.locator(".members .name").allTextContents()).toEqual(names.toSorted());
  });

  it("show drains, cluster sets, apply sets and clusters with no network", async () => {
    const page = await open(DESK);
    const panel = page.getByRole("complementary");
    await expectLegible(page, "Map of the fleet", 17);
    await link(page, /^\(no network\).*any cluster may dial these/).waitFor();
    await link(page, "1 draining").click();
    await link(panel, /emea-cloud-2 draining/).click();
    await shows(panel, "It gets no new calls", "In the cluster set default");
    await expectAccessible(page);
    await page.goto(`${hub.url}/`);
    await link(page, "4 in set staging").click();
    await shows(panel, "4 clusters found", "latam-edge-1");

    await page.goto(`${hub.url}/services?service=shop/canary`);
    await shows(page, "latam-edge-1 set staging");
    await page.goto(`${hub.url}/services?service=shop/reviews`);
    await shows(page, "emea-cloud-2 draining pods not reported");
    await link(page, "Definition").click();
    await link(page, "platform").click();
    await button(page, /^Show more/).click();
    await link(page, "Network/apac-edge").click();
    await link(page, "Edit").click();
    await shows(page, "The next apply of that set's files undoes an edit that they lack");
  });

  it("list a caller's own hosts under its routes", async () => {
    const page = await open(DESK, "/?cluster=amer-office-1");
    await link(page, "Routes from here").click();
    await shows(page, "amer-office-1 may call 1 service");
    expect(await page.locator(".empty .chip").allInnerTexts()).toEqual(["reviews.shop.global"]);
  });

  it("give the keyboard back to what opened a panel", async () => {
    const page = await open(DESK);
    const opener = link(page, /^apac-edge/);
    const hasFocus = (target) => until(() => target.evaluate((it) => it === document.activeElement));
    await opener.press("Enter");
    await link(page, "Close").press("Enter");
    await hasFocus(opener);
    await hub.apply([own("Network", "later")]);
    await page.goto(`${hub.url}/history?at=${start}`);
    await link(page, "Roll back to here…").press("Enter");
    await link(page, "Cancel").press("Enter");
    await hasFocus(link(page, "Roll back to here…"));
  });
});
