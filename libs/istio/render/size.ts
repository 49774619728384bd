import { getOrCreate, sum } from "#base";
import type { Backing, Route } from "#model";
import { connectingPolicy } from "../traffic/policy.ts";
import { renderSettings } from "./settings.ts";

/** What each part adds to the JSON of a rendered object, beside its names. */
const OBJECT_BYTES = 330;
const PORT_BYTES = 60;
const PORT_POLICY_BYTES = 540;
const DESTINATION_BYTES = 90;

export interface Size {
  readonly objects: number;
  readonly bytes: number;
}

const measured = new WeakMap<object, number>();

/** Objects never change, and many clusters may share one. */
export function bytesOf(object: object): number {
  return getOrCreate(measured, object, () => JSON.stringify(object).length);
}

function lengthOf(texts: readonly string[] = []): number {
  let total = 0;
  for (const text of texts) total += text.length + 3;
  return total;
}

function bytesOfBacking(backing: Backing | undefined): number {
  return backing && "selector" in backing ? lengthOf(Object.entries(backing.selector).flat()) : 0;
}

/** About what a route's own objects come to, without rendering them: a short route may stand for hundreds of megabytes. */
export function sizeOfRoute(route: Route): Size {
  if (route.role === "configure") {
    const objects = renderSettings(route);
    return { objects: objects.length, bytes: sum(objects.map(bytesOf)) };
  }
  const { ports, target } = route;
  let portNames = 0;
  for (const { name } of ports) portNames += name.length + 9;
  const frame = OBJECT_BYTES + 3 * target.length;
  const entry = frame + portNames + ports.length * PORT_BYTES;
  if (route.role !== "consume") {
    const wires = route.hasTunnels ? ports.length : 1;
    const own = route.role === "provide" ? 2 * bytesOfBacking(route.backing) + lengthOf(route.admits) : 0;
    return { objects: wires + Number(route.role === "provide"), bytes: entry + own + (wires - 1) * frame };
  }
  const { hosts, local, connections } = route;
  const split = route.split ?? route.byPort?.slice(0, 1);
  const entries = local ? 2 : 1;
  const named = Object.entries(connections?.named ?? {});
  const policies = 1 + named.length;
  const asked = lengthOf(named.map(([name, each]) => name + JSON.stringify(connectingPolicy(each))));
  const perHost =
    entries * (entry + lengthOf(route.identities) + lengthOf(route.visibleTo)) +
    bytesOfBacking(local) +
    frame +
    ports.length * (policies * (PORT_POLICY_BYTES + target.length) + asked) +
    (split ? frame + ports.length * split.length * (DESTINATION_BYTES + target.length) : 0);
  const objects = 1 + entries + (split ? 1 : 0);
  return {
    objects: hosts.length * objects,
    bytes: hosts.length * perHost + 2 * objects * lengthOf(hosts.map(({ name }) => name)),
  };
}
