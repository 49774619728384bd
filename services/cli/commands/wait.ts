import { Failure, listed, quoted, roughDuration, sleep } from "#base";
import type { ResourceWithStatus } from "#inspect";
import { connectHub, type HubClient, type HubOptions } from "../hub-client.ts";
import { lines, write } from "../output.ts";
import { printedValue, parseJsonPath } from "../resources/jsonpath.ts";
import { LiveView, withEdges } from "../resources/live.ts";
import { deliberateSelection, find, type SelectingOptions, type Selection } from "../resources/selection.ts";

interface Options extends HubOptions, SelectingOptions {
  readonly for: string;
  readonly timeout: number;
}

/** Says what a resource still lacks. */
type Condition = (resource: ResourceWithStatus, view: LiveView) => Promise<string | undefined> | string | undefined;

/** Gives what is still awaited. */
type Round = () => Promise<readonly string[]>;

const CONDITIONS = "create, delete, condition=Ready, condition=Connected, jsonpath={PATH} or jsonpath={PATH}=VALUE";

export async function runWait(kind: string | undefined, names: readonly string[], options: Options): Promise<void> {
  const condition = /^(create|delete)$/i.test(options.for) ? undefined : conditionOf(options.for);
  const selection = await deliberateSelection(kind === undefined ? [] : [kind, ...names], options);
  const hub = await connectHub(options);
  const round = condition
    ? meeting(hub, selection, condition)
    : (/^create$/i.test(options.for) ? creation : deletion)(hub, selection);
  const deadline = performance.now() + options.timeout;
  let awaited = await round();
  for (let pauseMs = 50; awaited.length > 0; pauseMs = Math.min(1000, pauseMs * 1.5)) {
    if (performance.now() >= deadline)
      throw new Failure("unavailable", `Gave up after ${roughDuration(options.timeout)}. ${listed(awaited, 3)}.`, {
        fix: "Look with `hopwise describe`, or raise --timeout.",
      });
    await sleep(Math.min(pauseMs, deadline - performance.now()));
    awaited = await round().catch((error: unknown) => {
      // A hub that restarts is no reason to give up.
      if (!(error instanceof Failure) || error.code !== "unavailable") throw error;
      return [error.message.replace(/\.$/, "")];
    });
  }
}

function conditionOf(text: string): Condition {
  const [, path, value] =
    /^jsonpath='?\{(.+)\}'?(?:=(.*))?$/s.exec(text) ?? /^jsonpath=(\.[^=]+)(?:=(.*))?$/s.exec(text) ?? [];
  if (path !== undefined) {
    const valuesIn = parseJsonPath(path);
    return (resource) => {
      const found = orNone(() => valuesIn(resource)).map(printedValue);
      if (found.length > 1 && value !== undefined)
        throw new Failure("usage", `{${path}} gives several values, so none can be compared.`);
      if (found[0] === undefined) return `it has no ${path}`;
      return (value ?? found[0]) === found[0] ? undefined : `${path} is ${quoted(found[0])}`;
    };
  }
  const [, name, wanted = "true"] = /^condition=(ready|connected)(?:=(true|false))?$/.exec(text.toLowerCase()) ?? [];
  if (name === undefined)
    throw new Failure("usage", `Nothing can wait for ${quoted(text)}.`, { fix: `Give --for ${CONDITIONS}.` });
  const lack: Condition = name === "ready" ? (resource, view) => view.whyNotReady(resource) : whyNotConnected;
  return wanted === "true"
    ? lack
    : async (resource, view) => ((await lack(resource, view)) === undefined ? `it is ${name}` : undefined);
}

/** A list may be too short only so far. */
function orNone(values: () => unknown[]): unknown[] {
  try {
    return values();
  } catch (error) {
    if (error instanceof Failure && error.code === "not-found") return [];
    throw error;
  }
}

function whyNotConnected({ kind, status }: ResourceWithStatus): string | undefined {
  if (kind !== "Cluster") throw new Failure("usage", `Only a Cluster can be Connected, and not ${status.key}.`);
  return status.edge === "connected" ? undefined : `its edge is ${status.edge}`;
}

function announce(keys: readonly string[]): [] {
  write(lines(keys.map((key) => `${key} condition met`)));
  return [];
}

/** As with kubectl, each has to meet it once, and not all at one time. */
function meeting(hub: HubClient, selection: Selection, condition: Condition): Round {
  const met = new Set<string>();
  return async () => {
    const { items, missing } = await find(hub, selection);
    if (missing[0]) throw missing[0];
    if (items.length === 0)
      throw new Failure("not-found", "No resource matches.", { fix: "To wait for one, use --for create." });
    const [view, awaited]: [LiveView, string[]] = [new LiveView(hub), []];
    for (const item of await withEdges(
      hub,
      items.filter(({ status }) => !met.has(status.key)),
    )) {
      const { key } = item.status;
      const lack = await condition(item, view);
      if (lack === undefined) {
        met.add(key);
        announce([key]);
      } else awaited.push(`${key}: ${lack}`);
    }
    return awaited;
  };
}

function creation(hub: HubClient, selection: Selection): Round {
  return async () => {
    const { items, missing } = await find(hub, selection);
    if (missing.length > 0) return missing.map(({ message }) => message.replace(/\.$/, ""));
    return items.length > 0 ? announce(items.map(({ status }) => status.key)) : ["No resource matches"];
  };
}

function deletion(hub: HubClient, selection: Selection): Round {
  let left: readonly string[] | undefined;
  return async () => {
    const present = new Set<string>((await find(hub, selection)).items.map(({ status }) => status.key));
    const awaited = left ?? [...present];
    announce(awaited.filter((key) => !present.has(key)));
    left = awaited.filter((key) => present.has(key));
    return left.map((key) => `${key} still exists`);
  };
}
