// Reads the manual's pages: their blocks, commands, links and anchors.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import { load } from "js-yaml";
import { buildProgram } from "../../services/cli/program.ts";
import { ROOT } from "./processes.ts";

export interface Block {
  language: string;
  text: string;
  line: number;
  /** Why it is not run. */
  excuse?: string;
}

const FENCED = /^(?:<!-- not run: (.+) -->\n)?( *)```(\w*).*\n([^]*?)^\2```$/gm;

export const PAGES = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`)
    .sort(),
];

export const readPage = (page: string) => readFileSync(join(ROOT, page), "utf8");

export function blocksOf(markdown: string): Block[] {
  return Array.from(markdown.matchAll(FENCED), ({ 1: excuse, 3: language, 4: text, index }) => ({
    language,
    text,
    excuse,
    line: markdown.slice(0, index).split("\n").length,
  }));
}

const proseOf = (markdown: string) => markdown.replace(FENCED, "");
const SPAN = /(`+)([^`][^]*?)\1(?!`)/g;

export function linksOf(markdown: string) {
  const prose = proseOf(markdown).replace(SPAN, "");
  return Array.from(prose.matchAll(/\]\(([^)\s]+)\)/g), ([, target]) => target).filter((each) => !/^\w+:/.test(each));
}

/** As GitHub makes them. */
export function anchorsOf(markdown: string) {
  const slugs = Array.from(proseOf(markdown).matchAll(/^#+ (.*)$/gm), ([, title]) =>
    title
      .toLowerCase()
      .replace(/\]\([^)]*\)|[^\p{L}\p{N}_ -]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((each) => each === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

/** The words after `hopwise`, wherever shell text has it as a command. */
function invocationsIn(shell: string) {
  const text = shell.replaceAll("\\\n", " ").replace(/(^|\s)#.*/g, "");
  const starts = text.matchAll(/(?:^|\$ |[|&;(]|sudo ) *(?:\w+=\S* +)*hopwise +(?=((?:"[^"\n]*"|[^\n|&;)>])*))/gm);
  return Array.from(starts, ([, rest]) => rest.match(/"[^"]*"|[^\s[\]]+/g) ?? []);
}

/** In blocks and in backticks. Prose often leaves `hopwise` out before a command with a flag. */
export function invocationsOf(markdown: string) {
  const names = buildProgram().commands.map((command) => command.name());
  const spans = Array.from(proseOf(markdown).matchAll(SPAN), ([, , text]) => text.replaceAll("\n", " ")).map((text) =>
    names.includes(text.split(" ")[0]) && text.includes(" -") ? `hopwise ${text}` : text,
  );
  const blocks = blocksOf(markdown).filter(({ language }) => ["sh", "console", ""].includes(language));
  // The other lines of a console block are output.
  const typed = blocks.map(({ language, text }) => (language === "console" ? text.replace(/^(?!\$ ).*/gm, "") : text));
  return [...typed, ...spans].flatMap(invocationsIn);
}

/** The words that the command tree does not know. Prose may name a group of commands alone, or a PLACEHOLDER. */
export function unknownWords(words: string[], command: Command = buildProgram()): string[] {
  const [first = "", ...rest] = words;
  if (command.commands.length > 0 && /^[a-z]/.test(first) && first !== "help") {
    const chosen = command.commands.find((each) => each.name() === first);
    return chosen ? unknownWords(rest, chosen) : [first];
  }
  const flags = ["--help", ...command.options.flatMap(({ short, long }) => [short, long])];
  return words.filter((word) => /^--?[a-z]/i.test(word) && !flags.includes(word.split("=")[0]));
}

const DIALLING = [
  // URLs, flags and variables that name a server.
  /\w+:\/\/\S*|--(hub|listen|kafka|redis|oidc)\S*|\b(HOPWISE|OTEL)_\w+=/,
  // Resources that make the edges probe, or the hub call a handler.
  /probe: true|connection:|apply .*examples(\/rules)?\/?(freeze|chat|\s)/,
];

/** What in shell text, or in a file for it, could reach beyond the test's own hub. */
export function waysOut(text: string) {
  const dialling = invocationsIn(text).filter(
    ([name, ...rest]) =>
      ["check", "doctor", "leave", "edge", "login"].includes(name) ||
      (name === "host-agent" && !rest.includes("--check")),
  );
  return [...dialling.map((words) => words.join(" ")), ...DIALLING.flatMap((pattern) => pattern.exec(text)?.[0] ?? [])];
}

/** The role that the manual gives `hopwise sync`, with its account and its binding. */
export function syncAccess() {
  return load(blocksOf(readPage("docs/tasks/git.md")).find(({ text }) => text.startsWith("# sync.yaml\n"))!.text);
}
