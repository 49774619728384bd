import { beforeEach, describe, expect, it } from "vitest";
import { button, editor, expectAccessible, hasBrowser, link, openConsole } from "../support/console.ts";
import { shareBrowser, shows } from "../support/console.ts";
import { linked, service } from "../support/fleets.ts";
import { shareHub, type TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { resetTo } from "../support/reset.ts";
import { bindings, own, selecting } from "../support/teams.ts";

const KEY = "GlobalService/shop/reviews";
const EDIT = `/change?edit=${KEY}`;

const reviews = (spec = {}) => service("reviews", { description: "Stars", providers: ["east", "west"], ...spec });
const textOf = async (page) => (await editor(page).locator(".cm-line").allTextContents()).join("\n");

async function edit(page, from: string | RegExp, to: string) {
  await shows(editor(page), "kind:");
  const text = await textOf(page);
  await editor(page).press("ControlOrMeta+a");
  await page.keyboard.insertText(text.replace(from, to));
}

describe.runIf(hasBrowser)("the console's editor", () => {
  shareBrowser();
  let hub: TestHub;
  let start: number;
  shareHub({}, async (started) => {
    hub = started;
    ({ revision: start } = await hub.apply([
      ...linked("caller>east caller>west"),
      reviews(),
      own("Tenant", "shop"),
      own("Workspace", "shop/store", selecting("caller/shop", "east/shop", "west/shop")),
      ...["bob", "wes"].map((name) => own("User", name)),
      bindings("tenants/shop", { editor: ["user:bob"], writer: ["user:wes"] }),
    ]));
  });
  beforeEach(() => resetTo(hub, start));

  const stored = async (key = KEY) => (await hub.call(`/v1/resources/${key}`)).body;
  const tokenOf = async (user) => (await hub.call("/v1/tokens", { user })).body;

  async function commit(page) {
    await button(page, "Preview").click();
    await button(page, "Apply").click();
    await shows(page, "Progress of revision");
  }

  it("deletes after a plan, and what is below only when asked", async () => {
    const page = await openConsole(hub, `/resource?key=${KEY}`);
    await link(page, "Delete…").click();
    await shows(page, "caller loses its route to reviews.shop.global");
    await expectAccessible(page);
    expect((await stored()).kind).toBe("GlobalService");
    await page.getByLabel("Message").fill("Retired");
    await button(page, "Delete").click();
    await shows(page, "Progress of revision");
    expect((await stored()).error.code).toBe("not-found");
    expect(await hub.json("audit", "log", "-n", "1")).toMatchObject([{ message: "Retired" }]);

    await page.goto(`${hub.url}/change?delete=Tenant/shop`);
    await shows(page.getByRole("alert"), "below it", "or choose to delete what is below it too");
    await page.getByLabel("Delete what is below it too").click();
    await shows(page, "Workspace/shop/store deleted");
    await button(page, "Delete").click();
    await shows(page, "Progress of revision");
    expect((await stored("Workspace/shop/store")).error.code).toBe("not-found");
  });

  it("says who changed what under an edit, and carries the edit over", async () => {
    const page = await openConsole(hub, EDIT);
    await edit(page, /Stars([^]*)- cluster: west/, "Mine$1- { cluster: west, priority: 1 }");
    const theirs = reviews({ description: "Theirs", providers: [{ cluster: "east", priority: 2 }, "west"] });
    const headers = { authorization: `Bearer ${(await tokenOf("bob")).token}` };
    const { body } = await hub.call("/v1/apply", { resources: [theirs], message: "East is slow" }, { headers });
    await shows(
      page.getByRole("region", { name: "Conflict" }),
      `user:bob updated spec.description and spec.providers[0].priority in revision ${body.revision}: East is slow`,
      "You both changed spec.description. There, yours is kept.",
    );
    expect(await button(page, "Preview").count()).toBe(0);
    await expectAccessible(page);
    await button(page, "Keep both changes").click();
    await commit(page);
    expect((await stored()).spec).toMatchObject({
      description: "Mine",
      providers: [
        { cluster: "east", priority: 2 },
        { cluster: "west", priority: 1 },
      ],
    });
  });

  it("keeps a draft and its message through other views, an undo, a file and a deletion", async () => {
    const page = await openConsole(hub, EDIT);
    await edit(page, "Stars", "Mine");
    await button(page, "Preview").click();
    await page.getByLabel("Message").fill("My reason");
    await button(page, "Preview again").click();
    expect(await page.getByLabel("Message").inputValue()).toBe("My reason");

    await link(page, "Map").click();
    await link(page, "Change").click();
    await shows(editor(page), "description: Mine");
    await editor(page).press("ControlOrMeta+z");
    const file = { name: "other.yaml", mimeType: "text/yaml", buffer: Buffer.from("# Another text") };
    await page.getByLabel("Open a file").setInputFiles(file);
    await shows(page, "other.yaml would replace your edits");
    await button(page, "Keep my edits").click();
    expect(await textOf(page)).toContain("description: Mine");

    await link(page, "Begin another change").click();
    await shows(page, "Begin with some YAML");
    await hub.call("/v1/delete", { objects: [KEY] });
    await page.reload();
    await link(page.getByRole("group", { name: "Drafts" }), KEY).click();
    await shows(page, `${KEY} was deleted while you edited it`, "admin deleted it in revision");
    await button(page, "Go on, to create it again").click();
    await commit(page);
    expect((await stored()).spec.description).toBe("Mine");
    expect(await hub.json("audit", "log", "-n", "1")).toMatchObject([{ message: "My reason" }]);
    await link(page, "Change").click();
    await shows(page, "Begin with some YAML");
  });

  it("takes a new name for a new resource, and says so of a pasted etag too", async () => {
    const page = await openConsole(hub, EDIT);
    await edit(page, "name: reviews", "name: opinions");
    await shows(page, `A new name makes a new resource. ${KEY} stays until you delete it.`);
    await commit(page);
    const { status, ...opinions } = await stored("GlobalService/shop/opinions");
    expect([opinions.kind, (await stored()).kind]).toEqual(["GlobalService", "GlobalService"]);

    await link(page, "Change").click();
    await editor(page).fill(JSON.stringify({ ...opinions, metadata: { ...opinions.metadata, name: "views" } }));
    await shows(page.getByRole("alert"), "There is no GlobalService/shop/views", "renamed or deleted");
  });

  it("names the right that is lacking and the token that is gone, with no advice for a terminal", async () => {
    const { id, token } = await tokenOf("wes");
    const page = await openConsole(hub, "/change", token);
    const alert = page.getByRole("alert");
    for (const [spec, words] of [
      [{ providers: ["east"] }, " at "],
      [{}, ", and has no GlobalService/shop/new"],
    ]) {
      await editor(page).fill(JSON.stringify(service("new", spec)));
      await shows(alert, `user:wes lacks CREATE on GlobalService${words}`, "Ask for a role");
      expect(await alert.innerText()).not.toContain("hopwise");
    }
    await hub.ok("token", "revoke", id);
    await shows(page, "Sign in to Hopwise", "The token that you signed in with has been revoked", "Sign in again");
    expect(await page.locator("body").innerText()).not.toContain("HOPWISE_TOKEN");
  });

  it("asks in the page before it cuts a caller off", async () => {
    const page = await openConsole(hub, "/change?edit=Network/caller");
    await edit(page, /reaches:[^]*/, "reaches: []");
    await button(page, "Preview").click();
    await shows(page, "It cuts off caller from shop/reviews");
    expect(await page.locator("body").innerText()).not.toContain("--allow-loss");
    await page.getByLabel("This cuts callers off").check();
    await button(page, "Apply").click();
    await until(async () => (await stored("Network/caller")).spec.reaches.length === 0);
  });

  it("copies a past definition without its etag, so that it can be applied", async () => {
    await hub.call("/v1/apply", { resources: [reviews({ description: "Later" })] });
    const page = await openConsole(hub, `/resource?key=${KEY}&at=${start}`);
    await button(page, "Copy").click();
    await shows(page, "Copied.");
    const input = await page.evaluate(() => navigator.clipboard.readText());
    expect(await hub.run(["apply", "-f", "-"], { input })).toMatchObject({ code: 0 });
    expect((await stored()).spec.description).toBe("Stars");
  });
});
