import { expect, it } from "vitest";
import { parseTemplate } from "./jsonpath.ts";

const DOCUMENT = {
  kind: "Zoo",
  metadata: { name: "north", labels: { "example.com/tier": "web" } },
  pens: [
    { name: "owl", size: 2, open: true, keepers: ["ann", "bo"] },
    { name: "yak", size: 30, open: false },
    { name: "a}b", size: 9 },
  ],
};

// kubectl 1.32 prints the same for each.
it.each([
  ["it is {.metadata.name}!", "it is north!"],
  ["{$.kind}{@.kind}", "ZooZoo"],
  ["{.absent.deeper}", ""],
  ["{.constructor}", ""],
  ["{.metadata.labels.example\\.com/tier}", "web"],
  ["{.metadata.labels['example\\.com/tier']}", "web"],
  ["{.metadata.labels}", '{"example.com/tier":"web"}'],
  ["{.metadata.labels.*}", "web"],
  ["{.pens[0].keepers}", '["ann","bo"]'],
  ["{.pens[*].size}", "2 30 9"],
  ["{.pens[-1].size} {.pens[-1:].size}", "9 9"],
  ["{.pens[0:2].name}|{.pens[::2].size}|{.pens[2,0].size}", "owl yak|2 9|9 2"],
  ["{.pens[*]['name', 'size']}", "owl yak a}b 2 30 9"],
  ["{.pens..name}", "owl yak a}b"],
  ['{.pens[?(@.name=="yak")].size}', "30"],
  ["{.pens[?(@.name == 'a}b')].size}", "9"],
  ["{.pens[?(@.size>=9)].name}", "yak a}b"],
  ["{.pens[?(@.open!=true)].name}", "yak"],
  ["{.pens[?(@.keepers)].name}", "owl"],
  ['{range .pens[0:2]}{.name}{"\\t"}{.open}{"\\n"}{end}', "owl\ttrue\nyak\tfalse\n"],
  ["{range .pens[*]}{.name}:{range .keepers[*]}<{@}>{end};{end}", "owl:<ann><bo>;yak:;a}b:;"],
])("prints %s", (template, text) => expect(parseTemplate(template)(DOCUMENT)).toBe(text));

it.each(["{.kind", "{kind}", "{.pens[x]}", "{.pens[0}", "{.pens[::0]}", "{end}", "{.pens[?(@.size=2)]}", "{.pens[3]}"])(
  "refuses %s",
  (template) => expect(() => parseTemplate(template)(DOCUMENT)).toThrow(/^The JSONPath /),
);
