import { expect } from "vitest";
import { DEFAULT_VIP_RANGE, parseVipRange } from "#model";
import { asWholeFleet, readDeclared } from "#mesh";
import { importFleet, readDump } from "#inspect";

export const asFile = (name, value) => ({
  name,
  bytes: Buffer.from(typeof value === "string" ? value : JSON.stringify(value)),
});

/** Imports clusters, given by name, and holds the result to the checks of `apply`. */
export function imported(origin, clusters, options = {}) {
  const dumps = Object.entries(clusters).map(([name, items]) => {
    const { objects, problems } = readDump([asFile(name, { apiVersion: "v1", kind: "List", items })]);
    expect(problems).toEqual([]);
    return { source: name, name, objects };
  });
  const naming = { identityKey: "identity", envKey: "admiral.io/env", hostSuffix: "global" };
  const { resources, findings } = importFleet(origin, dumps, { ...naming, ...options });
  asWholeFleet(readDeclared([asFile("fleet", resources)], parseVipRange(DEFAULT_VIP_RANGE)));
  const keyOf = ({ metadata: { namespace, name } }) => (namespace ? `${namespace}/${name}` : name);
  return {
    specs: (kind) =>
      Object.fromEntries(resources.filter((each) => each.kind === kind).map((each) => [keyOf(each), each.spec])),
    warnings: findings
      .filter(({ severity }) => severity === "warning")
      .map(({ object, message, fix }) => `${object}: ${message} ${fix}`),
    notes: findings.filter(({ severity }) => severity === "info").map(({ message }) => message),
  };
}

export const matching = (...patterns) => patterns.map((each) => expect.stringMatching(each));
