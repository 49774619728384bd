// These tests only parse. Nothing here may start an agent: most of the files would have it look for EC2.
import { describe, expect, it } from "vitest";
import { retryPauseMs } from "../../libs/model/machines/agent-configuration.ts";
import { parseConfiguration } from "./configuration.ts";

const HEAD = "apiVersion: config.agent.onboarding.tetrate.io/v1alpha1\nkind: AgentConfiguration\n";
const HOST = "apiVersion: hopwise.io/v1\nkind: HostConfiguration\n";

const parse = (text, encoding = "utf8") =>
  parseConfiguration({ name: "agent.yaml", bytes: Buffer.from(text, encoding) });
const agentOf = (body) => parse(HEAD + body).agent;
function problemsOf(text) {
  try {
    return void parse(text);
  } catch (error) {
    return error.problems;
  }
}

const custom = (fields) => `host: {custom: {credential: [{plugin: {name: a}}], ${fields}}}`;
const plugin = (fields) => `host: {custom: {credential: [{plugin: {${fields}}}]}}`;
const interfaces = (fields) => custom(`hostinfo: {basic: {networkInterfaces: {${fields}}}}`);
const revision = (name) => `sidecar: {istio: {revision: "${name}"}}`;
const backoff = (fields) => `settings: {connection: {retryPolicy: {exponentialBackoff: {${fields}}}}}`;

describe("an AgentConfiguration", () => {
  it("with no field means the same as its defaults written out", () => {
    const written = `
host: {auto: {}}
sidecar: {istio: {}, stdout: {filename: /dev/stdout}, stderr: {filename: /dev/stderr}}
settings: {connection: {timeout: 30s, retryPolicy: {exponentialBackoff: {initialInterval: 1s, maxInterval: 15s}}}}`;
    expect(agentOf("")).toEqual(agentOf(written));
    expect(parseConfiguration(undefined).agent).toEqual(agentOf(written));
    expect(agentOf("")).toMatchObject({ host: { auto: {} }, settings: { connection: { timeout: "30s" } } });
  });

  it.each([
    [revision("canary"), { sidecar: { istio: { revision: "canary" }, stdout: { filename: "/dev/stdout" } } }],
    [revision("a".repeat(56)), { sidecar: { istio: { revision: "a".repeat(56) } } }],
    [revision(""), { sidecar: { istio: { revision: "" } } }],
    [
      "sidecar: {stdout: {filename: ./logs/out}, stderr: {filename: /var/log/err}}",
      { sidecar: { istio: {}, stdout: { filename: "./logs/out" }, stderr: { filename: "/var/log/err" } } },
    ],
    ["host: {aws: {ec2: {}}}", { host: { aws: { ec2: {} } } }],
    ["host:\n  aws:\n    ec2:", { host: { aws: { ec2: {} } } }],
    [
      plugin("name: vault"),
      {
        host: {
          custom: {
            credential: [{ plugin: { path: "onboarding-agent-vault-plugin", args: [], env: [] } }],
            hostinfo: { basic: { networkInterfaces: { include: [], exclude: [] } } },
          },
        },
      },
    ],
    [
      custom(
        "hostinfo: {plugin: {name: where, path: /opt/where, env: [{name: N, value: 1.10}, {name: E}], args: [-v]}}",
      ),
      { host: { custom: { hostinfo: { plugin: { path: "/opt/where", env: [{ value: "1.10" }, { value: "" }] } } } } },
    ],
    [
      interfaces("include: ['^ens[0-9]*$'], exclude: [docker0]"),
      { host: { custom: { hostinfo: { basic: { networkInterfaces: { include: ["^ens[0-9]*$"] } } } } } },
    ],
    ["settings: {connection: {timeout: 0.001s}}", { settings: { connection: { timeout: "0.001s" } } }],
  ])("takes %s", (body, expected) => expect(agentOf(body)).toMatchObject(expected));

  const CREDENTIAL = "host.custom.credential";
  const INTERFACES = "host.custom.hostinfo.basic.networkInterfaces";
  const BACKOFF = "settings.connection.retryPolicy.exponentialBackoff";
  it.each([
    [interfaces('include: [""]'), `${INTERFACES}.include[0]`],
    [interfaces('exclude: [a, ""]'), `${INTERFACES}.exclude[1]`],
    [interfaces("include: ['(?=eth)']"), `${INTERFACES}.include[0]`],
    [interfaces("exclude: ['(']"), `${INTERFACES}.exclude[0]`],
    ["settings: {connection: {timeout: 0.0009s}}", "settings.connection.timeout"],
    ["settings: {connection: {timeout: -5s}}", "settings.connection.timeout"],
    ["settings: {connection: {timeout: 30}}", "settings.connection.timeout"],
    [backoff("initialInterval: 0s"), `${BACKOFF}.initialInterval`],
    [backoff("maxInterval: 999us"), `${BACKOFF}.maxInterval`],
    ["host: {custom: {}}", CREDENTIAL],
    ["host:\n  custom:", CREDENTIAL],
    ["host: {custom: {credential: []}}", CREDENTIAL],
    ["host: {custom: {credential: [null]}}", `${CREDENTIAL}[0]`],
    ["host: {custom: {credential: [{}]}}", `${CREDENTIAL}[0].plugin`],
    [plugin("path: /bin/a"), `${CREDENTIAL}[0].plugin.name`],
    [plugin('name: ""'), `${CREDENTIAL}[0].plugin.name`],
    [plugin('name: a, args: [""]'), `${CREDENTIAL}[0].plugin.args[0]`],
    [plugin('name: a, args: ["a\\0"]'), `${CREDENTIAL}[0].plugin.args[0]`],
    [plugin("name: a, env: [{value: b}]"), `${CREDENTIAL}[0].plugin.env[0].name`],
    [plugin('name: a, env: [{name: ""}]'), `${CREDENTIAL}[0].plugin.env[0].name`],
    [revision("a".repeat(57)), "sidecar.istio.revision"],
    [revision("Canary"), "sidecar.istio.revision"],
    [revision("canary-"), "sidecar.istio.revision"],
    [revision("1.22"), "sidecar.istio.revision"],
    ["host: {auto: {}, aws: {}}", "host.aws"],
    ["host: {auto: {}, custom: {credential: [{plugin: {name: a}}]}}", "host.custom"],
    [custom("hostinfo: {plugin: {name: b}, basic: {}}"), "host.custom.hostinfo.basic"],
    ["sidecar: {stdot: {}}", "sidecar.stdot"],
  ])("refuses %s", (body, field) => {
    expect(problemsOf(HEAD + body)).toMatchObject([{ file: "agent.yaml", field, fix: expect.stringMatching(/\w/) }]);
  });

  it("refuses a key that stands twice", () => {
    expect(problemsOf(`${HEAD}host: {}\nhost: { auto: {} }`)).toMatchObject([
      { line: 4, message: expect.stringContaining('"host" stands twice') },
    ]);
  });

  it("doubles the pause up to its most, in protobuf's other spelling too", () => {
    const pauses = (body) => [0, 1, 2, 3, 4, 2000].map((failures) => retryPauseMs(agentOf(body), failures) / 1000);
    expect(pauses("")).toEqual([1, 2, 4, 8, 15, 15]);
    expect(pauses(backoff("initial_interval: 10s, max_interval: 2m"))).toEqual([10, 20, 40, 80, 120, 120]);
  });
});

describe("the file", () => {
  const both = `${HEAD}${revision("blue")}\n---\n${HOST}hub: hub.test:8471\ngroup: shop/db\n`;

  it("runs no instances unless it says so", () => {
    expect(parse(both).host).toMatchObject({ hub: "hub.test:8471", group: "shop/db", instances: { mode: "OFF" } });
  });

  it("reads the same as Windows saves it", () => {
    expect(parse(`\uFEFF${both.replaceAll("\n", "\r\n")}`, "utf16le")).toEqual(parse(both));
  });

  it.each([
    ["", { message: "it is empty" }],
    [`${HEAD}---\n${HEAD}`, { line: 5, field: "kind" }],
    ["kind: Cluster", { field: "kind" }],
    ["kind: AgentConfiguration", { field: "apiVersion" }],
    [`${HOST}\ngroup: db`, { line: 4, field: "group" }],
    [`${HOST}hub: https://hub.test`, { field: "hub" }],
    [`${HOST}instances: {mode: true}`, { field: "instances.mode" }],
    [`${HOST}instances: {mode: PULL}`, { field: "instances.user", message: expect.stringContaining("as root") }],
  ])("is refused as %j", (text, problem) => expect(problemsOf(text)).toMatchObject([problem]));
});
