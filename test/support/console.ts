import axe from "axe-core";
import type { Browser, Locator, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { CHROMIUM, launchChromium } from "./browser.ts";
import { ADMIN_TOKEN, type TestHub } from "./hub.ts";
import { until } from "./processes.ts";

/** It only ends a hung test. */
const PATIENCE_MS = 90_000;

export const hasBrowser = CHROMIUM !== undefined || process.env.CI !== undefined;
if (!hasBrowser) console.warn("The console's tests are skipped, since there is no Chromium on the PATH.");

export const button = (page, name) => page.getByRole("button", { name, exact: typeof name === "string" });
export const link = (page, name) => page.getByRole("link", { name, exact: typeof name === "string" });
export const editor = (page) => page.getByRole("textbox", { name: "YAML to apply" });

let browser: Browser;

export function shareBrowser() {
  beforeAll(async () => void (browser = await launchChromium()));
  afterAll(() => browser?.close());
}

/** A page of a fresh browser. The test fails if a script throws, breaks the policy, or asks another host. */
export async function newPage(): Promise<Page> {
  const context = await browser.newContext({ permissions: ["clipboard-read", "clipboard-write"] });
  context.setDefaultTimeout(PATIENCE_MS);
  const faults: string[] = [];
  context.on("weberror", (error) => faults.push(error.error().message));
  context.on("dialog", (dialog) => (faults.push(`A dialog opened: ${dialog.message()}`), dialog.dismiss()));
  context.on("console", (line) => /Content Security|Trusted/.test(line.text()) && faults.push(line.text()));
  context.on(
    "request",
    (request) => /^(blob:)?http:\/\/127\.0\.0\.1:/.test(request.url()) || faults.push(request.url()),
  );
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  return context.newPage();
}

/** Signs in by a link that leads to the path. */
export async function openConsole(hub: TestHub, path = "/", token = ADMIN_TOKEN): Promise<Page> {
  const { body } = await hub.call("/v1/sign-in-links", {}, { headers: { authorization: `Bearer ${token}` } });
  const page = await newPage();
  await page.goto(hub.url + path + body.path.slice(1));
  await page.getByRole("navigation").waitFor();
  return page;
}

/** Waits until the element's text has all of these. */
export function shows(within: Page | Locator, ...texts: string[]) {
  const element = "goto" in within ? within.locator("body") : within;
  return until(async () => {
    const text = (await element.innerText()).replace(/\s+/g, " ");
    for (const each of texts) expect(text).toContain(each);
  });
}

/** Waits until the view is there, and has nothing left to load. */
export function loaded(page: Page) {
  return until(() =>
    page.evaluate(() => !!document.querySelector("main > *") && !document.querySelector(".loading, [aria-busy=true]")),
  );
}

export async function expectAccessible(page: Page) {
  await loaded(page);
  await page.evaluate(axe.source);
  for (const colorScheme of ["light", "dark"] as const) {
    await page.emulateMedia({ colorScheme });
    // Only contrast depends on the theme.
    const options = { preload: false, ...(colorScheme === "dark" && { runOnly: ["color-contrast"] }) };
    const { violations, passes } = await page.evaluate((given) => globalThis.axe.run(given), options);
    const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    const told = serious.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`));
    expect(told, `${page.url()} in ${colorScheme}`).toEqual([]);
    expect(passes.map(({ id }) => id)).toContain("color-contrast");
  }
}
