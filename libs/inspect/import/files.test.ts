import { expect, it } from "vitest";
import { problemText, toYaml } from "#base";
import { asFile } from "../../../test/support/imports.ts";
import { pod, service } from "../../../test/support/kube/objects.ts";
import { CREDENTIAL, remoteSecret } from "../../../test/support/set-ups.ts";
import { readDump } from "./files.ts";

const read = (value) => readDump([asFile("east.yaml", value)]);
const REVIEWS = { apiVersion: "v1", ...service("reviews", { selector: { version: "1.10" } }) };

it.each([
  ["documents", `---\n${toYaml(REVIEWS)}---\n`],
  [
    "kubectl's list",
    toYaml({ apiVersion: "v1", kind: "List", items: [{ ...REVIEWS, status: { loadBalancer: null } }] }),
  ],
  [
    "an API server's list",
    { apiVersion: "v1", kind: "ServiceList", items: [{ metadata: REVIEWS.metadata, spec: REVIEWS.spec }] },
  ],
  ["others' kinds too", [REVIEWS, { apiVersion: "serving.knative.dev/v1", kind: "Service", spec: 1 }]],
])("reads %s", (_, value) =>
  expect(read(value)).toMatchObject({ objects: [{ kind: "Service", spec: REVIEWS.spec }], problems: [] }),
);

it("keeps no credential", () => {
  const objects = [remoteSecret("west"), pod("a", "a", { env: [{ name: "PASSWORD", value: CREDENTIAL }] })];
  const found = read(objects.map((each) => ({ apiVersion: "v1", ...each })));
  expect(found.objects).toMatchObject([{ keys: ["west"] }, { kind: "Pod" }]);
  expect(JSON.stringify(found)).not.toContain(CREDENTIAL);
});

it.each([
  [`NAME  TYPE\nreviews  ${CREDENTIAL}\n`, "east.yaml:1: it is not a Kubernetes object, with an apiVersion and a kind"],
  [
    { apiVersion: "v1", kind: "Config", contexts: [], users: [{ token: CREDENTIAL }] },
    "east.yaml:1: it is a kubeconfig",
  ],
  [
    toYaml(REVIEWS).replace("port: 80", "port: eighty"),
    /^east.yaml:11: Service\/reviews: spec.ports\[0\].port: "eighty"/,
  ],
  ["a: [", /^east.yaml:\d: it is not valid YAML/],
])("places a mistake, case %#", (value, problem) => {
  const { problems } = read(value);
  expect(problems).toHaveLength(1);
  expect(problemText(problems[0])).toMatch(problem);
  expect(JSON.stringify(problems)).not.toContain(CREDENTIAL);
});
