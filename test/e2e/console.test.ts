import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { beforeEach, describe, expect, it, onTestFinished } from "vitest";
import { button, editor, expectAccessible, hasBrowser, link, loaded, newPage } from "../support/console.ts";
import { openConsole, shareBrowser, shows } from "../support/console.ts";
import { linked } from "../support/fleets.ts";
import { ADMIN_TOKEN, FIVE, shareHub, startHub, type TestHub } from "../support/hub.ts";
import { FIVE_CLUSTERS, ROOT, Sandbox, until } from "../support/processes.ts";
import { resetTo } from "../support/reset.ts";
import { scriptedEdge } from "../support/scripted.ts";
import { bindings, own, selecting } from "../support/teams.ts";

const HOST = "reviews.shop.global";
const ROUTE = `from=caller&host=${HOST}`;
const SPLIT = `${ROOT}/examples/split-traffic.yaml`;
const MARKUP = `<img id="injected" src="x" onerror="alert(1)"><b>bold</b>`;

const paths = (page) => page.getByRole("table", { name: "Paths" });

describe.runIf(hasBrowser)("the console, in Chromium", () => {
  shareBrowser();

  it("shows a hop that is observed dead beside the link that is declared", async () => {
    const hub = await startHub();
    await hub.apply(linked("a>t t>p", "t"));
    const edge = await (await scriptedEdge(hub, "t")).open();
    edge.report([], { deadHops: [{ address: "p.test", port: 15443 }] });
    const page = await openConsole(hub);
    await link(page, /dead hop t/).click();
    await shows(page, "Observed dead", "p does not answer t");
    await expectAccessible(page);
    await page.goto(`${hub.url}/?link=t:p`);
    await shows(page, "may dial those on p", "p does not answer t");
  });

  describe("with the example fleet", () => {
    let hub: TestHub;
    let start: number;
    shareHub({}, async (started) => {
      hub = started;
      await hub.startEdges(FIVE);
      ({ revision: start } = await hub.json("apply", "-f", FIVE_CLUSTERS, "-m", "The example fleet", "--wait"));
    });
    beforeEach(async () => {
      if ((await hub.status()).rollout) await hub.call("/v1/rollout/abort", {});
      await resetTo(hub, start);
      await hub.settled();
    });

    it("signs in by a link that works once, and by a token, and signs out", async () => {
      const url = (await hub.ok("console")).trim();
      const [first, second] = [await newPage(), await newPage()];
      await first.goto(url);
      await shows(first, "5 clusters on 5 networks, 2 transit clusters", "5 in sync", "cost 2");
      expect([first.url(), await first.evaluate(() => document.cookie)]).toEqual([`${hub.url}/`, ""]);

      await second.goto(url.replace("/#", "/findings#"));
      await shows(second, "This link has been used");
      await expectAccessible(second);
      await second.getByLabel("Or paste a token").fill("wrong");
      await second.keyboard.press("Enter");
      await shows(second, "does not accept this token");
      await second.getByLabel("Or paste a token").fill(ADMIN_TOKEN);
      await second.keyboard.press("Enter");
      await second.getByRole("heading", { name: "Findings" }).waitFor();

      await button(first, "Sign out").click();
      await first.getByRole("heading", { name: "Sign in to Hopwise" }).waitFor();
      expect(await first.context().cookies()).toEqual([]);
    });

    it("follows an edge's state on the map, and finds a cluster", async () => {
      const page = await openConsole(hub);
      await hub.edges.get("west").stop();
      onTestFinished(() => void hub.edges.get("west").start());
      await link(page, "disconnected west").waitFor();
      await page.getByRole("searchbox").fill("dm");
      await shows(page, "1 cluster and 1 network found");
      await link(page.getByRole("complementary"), /dmz transit/).click();
      await button(page, "What would its loss do?").click();
      await shows(page, "dmz.example", "takes caller → west in place of caller → dmz → core → east");
      await expectAccessible(page);
    });

    it("explains a route and what a loss would do to it, by keyboard alone", async () => {
      const page = await openConsole(hub);
      const tabTo = (target) =>
        until(async () => (await page.keyboard.press("Tab"), target.evaluate((it) => it === document.activeElement)));
      await tabTo(link(page, "Route"));
      await page.keyboard.press("Enter");
      await tabTo(page.getByLabel("Caller"));
      await page.keyboard.insertText("caller");
      await page.keyboard.press("Tab");
      await page.keyboard.insertText(HOST);
      await page.keyboard.press("Enter");
      await shows(paths(page), "0 takes the traffic 100% caller → dmz → core → east", "1 stands by 100% caller → west");
      expect(page.url()).toBe(`${hub.url}/route?${ROUTE}`);

      await tabTo(button(page, /core relays/));
      await page.keyboard.press("Space");
      await shows(paths(page), "0 takes the traffic 100% caller → west");
      await tabTo(button(page, /^Link from caller to west/));
      await page.keyboard.press("Space");
      await shows(page, "Without core and the link from office to west, no path is left");
      await expectAccessible(page);
      await page.goBack();
      await shows(page, `With that loss, caller still reaches ${HOST}`);
    });

    it("draws the missing link, and leads from a finding to its object", async () => {
      await hub.apply([own("Cluster", "lab", { network: "lab" }, { tier: "front" })]);
      const page = await openConsole(hub, `/route?from=lab&host=${HOST}`);
      await shows(page, "Add dmz to spec.reaches of Network lab", "missing link");
      await link(page, "Findings").click();
      await shows(page, "It waits for Network lab");
      await expectAccessible(page);
      await link(page, "Cluster/lab").first().click();
      await page.getByText("network: lab").waitFor();
      await expectAccessible(page);
    });

    it("gives a cluster's YAML to copy and download, with the bytes that its edge has", async () => {
      const page = await openConsole(hub, "/services");
      await shows(page, HOST, "2 clusters");
      await expectAccessible(page);
      await link(page, "shop/reviews").click();
      await link(page, "caller").click();
      await button(page, "Copy").click();
      await shows(page, "Copied.");
      expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(hub.fileOf("caller"));
      const [download] = await Promise.all([page.waitForEvent("download"), button(page, "Download").click()]);
      expect(download.suggestedFilename()).toBe("caller.yaml");
      expect(readFileSync(await download.path(), "utf8")).toBe(hub.fileOf("caller"));
      await expectAccessible(page);
    });

    it("opens a long file at the objects of the chosen service", async () => {
      const spec = { ports: [{ number: 80 }], selector: { a: "b" }, providers: ["east"], consumers: ["caller"] };
      await hub.apply(Array.from({ length: 30 }, (_, n) => own("GlobalService", `many/s${n}`, spec)));
      const page = await openConsole(hub, "/services?service=many/s7&cluster=caller");
      const line = page.locator(".cm-line", { hasText: "hopwise.io/service: many/s7" }).first();
      await until(async () => {
        const { y } = await line.boundingBox();
        return y > 0 && y < page.viewportSize().height;
      });
    });

    it("shows mistakes at their lines, and then applies a change and sees it arrive", async () => {
      const [page, before, text] = [
        await openConsole(hub, "/change"),
        hub.fileOf("caller"),
        readFileSync(SPLIT, "utf8"),
      ];
      await editor(page).fill(text.replace("weight: 20", "weight: 20, wieght: 20"));
      await shows(page, "1 mistake to mend", "Line 16, GlobalService/shop/reviews", "weight");
      await page.locator(".cm-lintRange-error", { hasText: "wieght" }).waitFor();
      expect(await button(page, "Preview").count()).toBe(0);
      await expectAccessible(page);
      await page.reload();
      await shows(page, "1 mistake to mend");

      const asWindowsSavesIt = Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
      await page
        .getByLabel("Open a file")
        .setInputFiles({ name: "a.yaml", mimeType: "text/yaml", buffer: asWindowsSavesIt });
      await button(page, "Replace them").click();
      await button(page, "Preview").click();
      await shows(page, "+ weight: 20", "caller → west (20%)");
      await expectAccessible(page);
      expect(hub.fileOf("caller")).toBe(before);
      await page.getByLabel("Message").fill("Send a fifth to west");
      await button(page, "Apply").click();
      await shows(page, "It has arrived: confirmed by");
      expect(hub.fileOf("caller")).not.toBe(before);
      expect(hub.fileOf("caller")).toBe(await hub.ok("get", "config", "caller"));
      expect(await hub.json("audit", "log", "-n", "1")).toMatchObject([
        { author: "admin", message: "Send a fifth to west" },
      ]);
    });

    it("asks before it cuts callers off, and overwrites no colleague's change", async () => {
      const page = await openConsole(hub, "/change?edit=Network/office");
      await shows(editor(page), "reaches");
      const text = await editor(page).innerText();
      await editor(page).press("ControlOrMeta+a");
      await page.keyboard.insertText(text.replace(/reaches:[^]*/, "reaches: []"));
      await button(page, "Preview").click();
      await shows(page, "1 route lost");
      await page.getByLabel("This cuts callers off").check();
      // The page has yet to learn of the colleague's change when the click comes.
      await page.route("**/v1/apply", async (route) => {
        await hub.call("/v1/apply", { resources: [own("Network", "office", { reaches: ["dmz"] })] });
        await route.continue();
      });
      await page.route("**/v1/resources/**", (route) => route.abort());
      await button(page, "Apply").click();
      await shows(page.getByRole("alert"), "Network/office has changed since it was read");
      expect((await hub.call("/v1/resources/Network/office")).body.spec.reaches).toEqual([{ network: "dmz" }]);
    });

    it("undoes no drain that came after its preview, and lets other commits pass", async () => {
      const { status, metadata, ...reviews } = (await hub.call("/v1/resources/GlobalService/shop/reviews")).body;
      const withSpec = (spec) => own("GlobalService", "shop/reviews", { ...reviews.spec, ...spec });
      const stored = async () => (await hub.call("/v1/resources/GlobalService/shop/reviews")).body.spec;
      const page = await openConsole(hub, "/change");
      await editor(page).fill(JSON.stringify(withSpec({ description: "Stars" })));
      await button(page, "Preview").click();
      await page.getByLabel("Message").fill("Describe it");
      const drained = [{ cluster: "east", weight: 0 }, { cluster: "west" }];
      const { revision } = await hub.apply([withSpec({ providers: drained })]);

      await button(page, "Apply").click();
      await shows(page.getByRole("alert"), `GlobalService/shop/reviews was changed by revision ${revision}`);
      expect(await button(page, "Apply").count()).toBe(0);
      expect((await stored()).providers).toEqual(drained);
      await expectAccessible(page);

      await button(page, "Preview again").click();
      await shows(page, "in place of caller → west");
      await hub.apply([own("Network", "unrelated")]);
      await button(page, "Apply").click();
      await shows(page, "It has arrived");
      expect((await stored()).description).toBe("Stars");
      expect(await hub.json("audit", "log", "-n", "1")).toMatchObject([{ message: "Describe it" }]);
    });

    it("rolls back no service that came after its preview, and leaves access alone", async () => {
      const { revision } = await hub.apply([own("Network", "lab"), own("User", "newcomer")]);
      const page = await openConsole(hub, `/history?at=${revision - 1}&rollback=preview`);
      await shows(page, "Network/lab", "Access is left alone User/newcomer");
      const late = { ports: [{ number: 80 }], selector: { a: "b" }, providers: ["east"], consumers: ["caller"] };
      await hub.apply([own("GlobalService", "shop/late", late)]);
      const exists = async (key) => (await hub.call(`/v1/resources/${key}`)).status === 200;

      await button(page, "Roll back").click();
      await shows(page.getByRole("alert"), "GlobalService/shop/late was created by revision");
      expect(await exists("GlobalService/shop/late")).toBe(true);

      await button(page, "Preview again").click();
      await shows(page, "It cuts off caller from shop/late.");
      await expectAccessible(page);
      await page.getByLabel("This cuts callers off").check();
      await button(page, "Roll back").click();
      await shows(page, "It has arrived");
      expect([await exists("GlobalService/shop/late"), await exists("User/newcomer")]).toEqual([false, true]);
    });

    it("shows the waves of a change, and steers them", async () => {
      await hub.apply([
        own("RolloutPolicy", "default", { waves: [{ name: "canary", labels: { tier: "front" }, soak: "1h" }] }),
      ]);
      const { revision } = await hub.json("apply", "-f", SPLIT);
      const page = await openConsole(hub);
      await link(page, "Watch the waves").click();
      await shows(page, `The rollout of revision ${revision} is running`, "canary soaking until", "rest waiting");
      await expectAccessible(page);
      await button(page, "Pause").dblclick({ delay: 300 });
      await shows(page, "is paused");
      expect((await hub.status()).rollout.state).toBe("paused");
      await button(page, "Skip this wave").dblclick();
      await shows(page, "It has arrived", "canary skipped", "rest done");
    });

    it("goes back in time, and rolls back after a preview", async () => {
      const before = hub.fileOf("caller");
      const { revision } = await hub.apply([own("Network", "dmz", { reaches: [] })], "-m", "Close the dmz", "--wait");
      const page = await openConsole(hub, `/history?${ROUTE}`);
      const lines = page.getByRole("group", { name: "Map of the fleet" }).locator(".line");
      await link(page, new RegExp(`^${revision} Close the dmz admin`)).click();
      await shows(page, "- - network: core", "+ reaches: []");
      await button(page, "Link from caller to west: 100%").waitFor();
      await until(async () => (await lines.count()) === 4);

      await page.getByRole("slider").press("ArrowLeft");
      await button(page, "Link from dmz to core: 100%").waitFor();
      await until(async () => (await lines.count()) === 5);
      expect(page.url()).toContain(`at=${revision - 1}`);
      await expectAccessible(page);

      await link(page, "Roll back to here…").click();
      await shows(page, "takes caller → dmz → core → east in place of caller → west");
      await expectAccessible(page);
      expect((await hub.call("/v1/resources/Network/dmz")).body.spec.reaches).toEqual([]);
      await button(page, "Roll back").click();
      await shows(page, "It has arrived");
      expect(hub.fileOf("caller")).toBe(before);
    });

    it("shows a reader no way to write, and nothing of another tenant", async () => {
      const { revision } = await hub.apply(
        [
          ...["shop", "secret"].map((name) => own("Tenant", name)),
          own("Workspace", "shop/store", selecting("caller/shop", "east/shop", "west/shop")),
          own("Workspace", "secret/secret", selecting("*/secret")),
          own("Cluster", "secret", { network: "secret" }),
          own("GlobalService", "secret/vault", { ports: [{ number: 80 }], selector: { a: "b" }, providers: ["east"] }),
          own("User", "ann"),
          bindings("tenants/shop", { reader: ["user:ann"] }),
        ],
        "-m",
        "A secret plan",
      );
      await hub.apply([own("Network", "secret")]);
      const views = {
        "/?cluster=east": "clusters",
        [`/route?${ROUTE}`]: "caller → dmz → core → east",
        "/services": HOST,
        "/services?service=shop/reviews&cluster=caller": "caller.yaml",
        "/resource?key=GlobalService/shop/reviews": "reviews.yaml",
        [`/history?at=${revision}&rollback=preview`]: "Workspace/shop/store",
        "/findings": "at revision",
        "/change": "You may read, but not change",
      };
      const page = await openConsole(hub, "/", (await hub.call("/v1/tokens", { user: "ann" })).body.token);
      const received = [];
      await page.route("**/v1/**", async (route) => {
        const response = await route.fetch();
        received.push(await response.text());
        await route.fulfill({ response });
      });
      const writes = /^(Change|Edit|Share|Apply|Preview|Roll back|Open a file|Delete|Pause|Abort)\b/;
      for (const [path, text] of Object.entries(views)) {
        await page.goto(hub.url + path);
        await shows(page, text, "read only");
        await loaded(page);
        expect(await button(page, writes).or(link(page, writes)).or(editor(page)).allInnerTexts(), path).toEqual([]);
      }
      await page.unrouteAll({ behavior: "ignoreErrors" });
      expect(received.join()).toContain(HOST);
      expect(received.filter((text) => text.includes("secret"))).toEqual([]);
    });

    it("shows markup as text, wherever it comes from", async () => {
      const { revision } = await hub.apply(
        [own("Tenant", "odd", { description: MARKUP, displayName: MARKUP })],
        "-m",
        MARKUP,
      );
      const page = await openConsole(hub);
      const given = encodeURIComponent(MARKUP);
      const isText = async (text = "<img id=") => {
        await page.getByText(text).first().waitFor();
        expect(await page.locator("#injected, b").count()).toBe(0);
      };
      await page.goto(`${hub.url}/history?at=${revision}`);
      await shows(page, `${revision} ${MARKUP}`, "description: <img id=");
      for (const path of [
        "resource?key=Tenant/odd",
        `route?from=${given}&host=${given}`,
        `services?service=${given}`,
      ]) {
        await isText();
        await page.goto(`${hub.url}/${path}`);
      }
      await isText();
      // The hub refuses it in a name or a label, and quotes it.
      await page.goto(`${hub.url}/change`);
      await editor(page).fill(JSON.stringify(own("Network", "<b>name", {}, { a: "<b>label" })));
      await shows(page.getByRole("region", { name: "Check and plan" }), "<b>name", "<b>label");
      await isText("<b>label");
    });

    it("lets no page of another origin use the session", async () => {
      const page = await openConsole(hub);
      const policy = (await fetch(hub.url)).headers.get("content-security-policy");
      expect(policy).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';.*frame-ancestors 'none'/);
      expect(policy).not.toMatch(/unsafe|\*|data:/);
      // Another port of the same host is the hardest case, since SameSite lets the cookie go there.
      const other = createServer((_, response) => response.end("Another site")).listen(0, "127.0.0.1");
      onTestFinished(() => void other.close().closeAllConnections());
      await once(other, "listening");
      await page.goto(`http://127.0.0.1:${other.address().port}`);
      const target = `${hub.url}/v1/apply`;
      const [answer, withHeader] = await Promise.all([
        page.waitForResponse(target),
        page.evaluate(
          async ([url, body]) => {
            const request = { method: "POST", credentials: "include", body };
            await fetch(url, { ...request, mode: "no-cors" }).catch(() => undefined);
            return fetch(url, { ...request, headers: { "hopwise-session": "guess" } }).catch(() => "blocked");
          },
          [target, JSON.stringify({ resources: [own("Network", "forged")] })],
        ),
      ]);
      expect([answer.status(), withHeader]).toEqual([401, "blocked"]);
      expect((await hub.call("/v1/resources/Network/forged")).status).toBe(404);
    });
  });

  it("opens on the example fleet by the link that the demo prints, once", async () => {
    const sandbox = new Sandbox();
    const env = { ...process.env, HOPWISE_DEMO_DIR: sandbox.folder };
    const demo = spawn(process.execPath, ["--import", "tsx", "infra/demo.ts", "--any-port"], { cwd: ROOT, env });
    const closed = once(demo, "close");
    // Its hub and edges may still write for a moment after it has gone.
    onTestFinished(async () => (demo.kill(), await closed, until(() => sandbox.close())));
    let output = "";
    for (const stream of [demo.stdout, demo.stderr]) stream.on("data", (text) => (output += text));
    await until(() => demo.exitCode !== null || output.includes("Ctrl-C"), 240_000);
    expect(output).toContain("/#sign-in=");

    const [url] = /http:\S+#sign-in=\S+/.exec(output);
    const [first, second] = [await newPage(), await newPage()];
    await first.goto(url);
    await shows(first, "5 clusters on 5 networks", "5 in sync", "admin");
    await second.goto(url);
    await shows(second, "This link has been used");
  });

  it("says what to do on an empty hub, shares a discovered service, and outlasts an outage", async () => {
    const hub = await startHub();
    const page = await openConsole(hub);
    await shows(page, "Declare your networks and clusters");
    await hub.apply([own("Cluster", "a", { gateway: { addresses: ["a.test"] } }), own("Cluster", "b")]);
    const ports = [{ name: "http", number: 80, targetPort: 80, protocol: "HTTP" }];
    const cart = { namespace: "web", name: "cart", exported: false, ports, selector: { a: "b" }, serviceAccounts: [] };
    (await (await scriptedEdge(hub, "a")).open().welcomed()).report([{ ...cart, ready: true }]);

    await link(page, "Services").click();
    await link(page, "Share web/cart").click();
    await button(page, "Preview").click();
    await shows(page, "b gains a route to cart.web.global");
    await button(page, "Apply").click();
    await shows(page, "Progress of revision");
    await link(page, "Services").click();
    await shows(page, "cart.web.global");

    await page.route("**/v1/**", (route) => route.abort());
    await shows(page, "The hub does not answer", "Disconnected", "cart.web.global");
    await page.unrouteAll();
    await shows(page, "Live, revision");
    await hub.stop();
    await hub.start();
    await shows(page, "The session has ended", "hopwise console");
  });
});
