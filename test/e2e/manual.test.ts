import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { FIVE, shareHub, type TestHub } from "../support/hub.ts";
import {
  anchorsOf,
  blocksOf,
  invocationsOf,
  linksOf,
  PAGES,
  readPage,
  unknownWords,
  waysOut,
  type Block,
} from "../support/manual.ts";
import { FIVE_CLUSTERS, ROOT } from "../support/processes.ts";
import { resetTo } from "../support/reset.ts";
import { runInTerminal } from "../support/terminal.ts";

/** Pages of which no block is run here. Their commands are still checked against the command tree. */
const NOT_RUN = {
  "docs/start/first-call.md": "It needs Kubernetes. test/nodes/lifecycle.test.ts runs it on real nodes.",
  "docs/tasks/kubernetes.md": "It needs Kubernetes.",
  "docs/tasks/kafka-and-redis.md": "It dials example addresses, and needs Kafka's own tools.",
  "docs/design/scale.md": "Its commands are benchmarks.",
  "docs/reference/limits.md": "Its commands are benchmarks, and the long forms of tests.",
};

function brokenLinks(page: string, markdown = readPage(page)) {
  return linksOf(markdown).filter((link) => {
    const [path, anchor] = link.split("#");
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(readPage(target)).includes(anchor));
  });
}

const unknownIn = (markdown: string) =>
  invocationsOf(markdown).flatMap((words) => unknownWords(words).map((word) => `${word} in: ${words.join(" ")}`));

describe("the checks of the manual", () => {
  it("find a missing file or anchor", () => {
    const markdown = "[a](plan.md#check) [b](plan.md#chick) [c](plain.md) [d](#outages) [e](#none) `[f](code)`";
    expect(brokenLinks("docs/tasks/plan.md", markdown)).toEqual(["plan.md#chick", "plain.md", "#none"]);
  });

  it("find a command or a flag that does not exist", () => {
    expect(unknownIn("`hopwise token mint`, `apply --wat`, `hopwise audit`, `a=$(hopwise whoami --all)`")).toEqual([
      "mint in: token mint",
      "--wat in: apply --wat",
      "--all in: whoami --all",
    ]);
    expect(unknownIn('```sh\nB=2 hopwise apply -m "a -z" \\\n  -x | cut -d: # -y\n```')).toEqual([
      '-x in: apply -m "a -z" -x',
    ]);
  });

  it.each([
    "hopwise check reviews.shop.global --from caller",
    "hopwise status --hub hub.example.com",
    "hopwise host-agent --config agent.yaml",
    "export HOPWISE_HUB=hub.example.com",
    "spec: { probe: true }",
    "hopwise apply -f examples/rules/freeze.yaml",
  ])("would not run: %s", (text) => expect(waysOut(text)).not.toEqual([]));
});

describe("the manual", () => {
  it("has each page in the README", () =>
    expect(linksOf(readPage("README.md"))).toEqual(expect.arrayContaining(PAGES.slice(1))));

  it.each(PAGES)("%s names only source files that exist", (page) => {
    const paths = Array.from(
      readPage(page).matchAll(/`((?:libs|services|test|infra)\/[\w./-]*)`/g),
      ([, path]) => path,
    );
    expect(paths.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
  });

  it.each(PAGES)("%s links only to files and headings that exist", (page) => expect(brokenLinks(page)).toEqual([]));

  it.each(PAGES)("%s names only commands and flags that exist", (page) =>
    expect(unknownIn(readPage(page))).toEqual([]),
  );
});

const runnableBlocks = (page: string) =>
  blocksOf(readPage(page)).filter(({ language, excuse }) => !excuse && ["sh", "console", "yaml"].includes(language));
const fileNameOf = ({ text }: Block) => /^# (\S+\.yaml)\n/.exec(text)?.[1];
const typedIn = ({ text }: Block) => Array.from(text.matchAll(/^\$ (.*)/gm), ([, command]) => command);
/** Nor the line that names the hub, whose port is the test's. */
const withoutRevisions = (text: string) => text.replace(/(revision) \d+/gi, "$1 N").replace(/^Hub: .*\n/gm, "");

function scriptOf(block: Block) {
  const { language, text } = block;
  if (language === "sh") return text;
  // The output is compared, so a command may show a failure.
  if (language === "console")
    return typedIn(block)
      .map((command) => `${command} || true\n`)
      .join("");
  // A plan decides as an apply would, and starts nothing that could dial what the resources name.
  return `${fileNameOf(block) ? `cat > ${fileNameOf(block)}` : "hopwise plan --summary --allow-loss -f -"} <<'END'\n${text}END\n`;
}

describe("the manual's examples", () => {
  let hub: TestHub;
  let start: string;
  shareHub({}, async (started) => {
    hub = started;
    await hub.ok("apply", "-f", FIVE_CLUSTERS);
    await hub.startEdges(FIVE);
    start = `${(await hub.settled()).revision}`;
  });

  it.each(PAGES.filter((page) => !(page in NOT_RUN) && runnableBlocks(page).length > 0))(
    "run as %s has them",
    async (page) => {
      const blocks = runnableBlocks(page);
      const commands = blocks.flatMap((block) =>
        block.language === "sh" ? block.text : block.language === "console" ? typedIn(block) : [],
      );
      const files = blocks.filter(fileNameOf);
      expect(
        [...commands, ...files.map(({ text }) => text)].flatMap(waysOut),
        "Put <!-- not run: REASON --> before a block that could dial an example address",
      ).toEqual([]);
      for (const file of files) expect(commands.join("\n"), "A saved file must be used").toContain(fileNameOf(file));

      await resetTo(hub, start);
      await hub.settled();
      const script = blocks.map((block) => `echo '=== line ${block.line}'\n${scriptOf(block)}`).join("");
      const { code, output } = await runInTerminal(hub, page, script);
      expect(code, output).toBe(0);

      const outputs = output.split(/^=== line \d+\n/m).slice(1);
      expect(outputs).toHaveLength(blocks.length);
      for (const [index, { language, text, line }] of blocks.entries())
        if (language === "console")
          expect(withoutRevisions(outputs[index]), `line ${line}`).toBe(
            withoutRevisions(text.replace(/^\$ .*\n/gm, "")),
          );
    },
  );
});
