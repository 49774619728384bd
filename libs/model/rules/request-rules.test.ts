import { expect, it } from "vitest";
import { fleetOf } from "../../../test/support/fleets.ts";
import { denial, handler, instance, mixer, rule } from "../../../test/support/mixer.ts";
import { LOGGED, OUTBOUND, TRAFFIC } from "./manifest.ts";
import { compileRequestRules, requestRulesOf } from "./request-rules.ts";
import { rulebookOf } from "./rulebook.ts";

const logging = (name, match, value) => [
  rule(name, match),
  handler(name, "stdio"),
  instance(name, "logentry", { variables: { value } }),
];
const declaring = (name, valueType = "STRING") =>
  mixer("attributemanifest", "own", { attributes: { [name]: { valueType } } });
const generating = (attribute, from) => [
  declaring(attribute),
  rule("gen", ""),
  mixer("handler", "gen", { adapter: "own", connection: { address: "127.0.0.1:9" } }),
  instance("gen", "attributes", { from }, { attributeBindings: { [attribute]: "output.value" } }),
];

function occasionsOf(documents) {
  const { feeds, trafficFeeds } = rulebookOf(fleetOf(documents));
  return { hub: feeds.get("platform/r")?.occasions, edge: trafficFeeds.get("platform/r")?.occasions };
}

it.each([
  ["", 'source.name | "unknown"', { edge: OUTBOUND }],
  ['match(destination.service.host, "*")', "1", { edge: OUTBOUND }],
  ['context.event == "traffic"', "source.ip", { edge: OUTBOUND }],
  ["", 'context.reporter.kind | "inbound"', { edge: TRAFFIC }],
  ["", "1", { hub: LOGGED }],
  ["", 'source.user | cluster.name | ""', { hub: LOGGED }],
])("the match `%s` with the value `%s` runs in the hub or in edges, never both", (match, value, where) => {
  expect(occasionsOf(logging("r", match, value))).toEqual(where);
});

it("a manifest may declare an attribute of traffic again, or take its name for a generated one", () => {
  const reading = logging("r", "", "source.name");
  expect(occasionsOf([declaring("source.name"), ...reading])).toEqual({ edge: OUTBOUND });
  expect(occasionsOf([declaring("source.name", "INT64"), ...reading])).toEqual({ hub: LOGGED });
  expect(occasionsOf([...generating("source.name", "context.time"), ...reading])).toEqual({ hub: LOGGED });
});

it("refuses a check or a header for traffic, even where defaults would let it run on changes", () => {
  const match = '(request.path | "") == "/admin"';
  const header = mixer("rule", "h", { match, responseHeaderOperations: [{ name: "x-a", values: ['"b"'] }] });
  const { problems } = rulebookOf(fleetOf([...denial("no", match), header]));
  expect(problems.map(({ message }) => message)).toEqual(Array(2).fill(expect.stringContaining("would never run")));
});

it("an edge gets the rules on requests with their generators, and no others", () => {
  const own = [...logging("r", "response.code > 0", "team.name"), ...generating("team.name", "source.namespace")];
  const resources = requestRulesOf(
    fleetOf([...own, ...logging("private", "", "plan.number"), ...denial("private-check", "")]),
  );
  expect(resources).toHaveLength(own.length);
  const { trafficFeeds, problems } = compileRequestRules(resources);
  expect(problems).toEqual([]);
  expect([...trafficFeeds.values()]).toMatchObject([
    { reports: [{ rule: "platform/r" }], generators: [{ rule: "platform/gen" }] },
  ]);
});
