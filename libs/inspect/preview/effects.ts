import { unpack, type Packed } from "#base";
import type { Fleet, ReleaseKey } from "#model";
import { Access, defineRead, type Principal } from "#hub";
import type { ObjectDifference } from "./difference.ts";
import type { outageIn } from "./outage.ts";
import { preview, type Narrowing } from "./preview.ts";
import { Redactor } from "./redactor.ts";

const MOST_BRIEF_OBJECTS = 500;

export interface EffectsQuery {
  readonly before: Fleet;
  readonly after: Fleet;
  readonly outage: ReturnType<typeof outageIn>;
  /** The release units that the caller could read afterwards. */
  readonly readable: ReadonlySet<string>;
  readonly brief: boolean | undefined;
}

/** What a plan says of callers and clusters, as far as its reader may know. */
export function effectsOf(question: EffectsQuery, access: Access, narrowing?: Narrowing): ReturnType<typeof preview> {
  const { before, after, outage, readable, brief } = question;
  const isVisible = (key: ReleaseKey): boolean =>
    access.readsEverything || readable.has(key) || access.canReadRelease(key);
  const { clusters, ...effects } = new Redactor(access, before, after).preview(
    preview(before, after, { outage, narrowing, isVisible }),
  );
  const abridged = abridger(brief);
  return {
    ...effects,
    clusters: clusters.map(({ cluster, objects }) => ({ cluster, objects: objects.map(abridged) })),
  };
}

/** It has the whole fleet planned twice, and any reader may ask for an outage. So it takes its turn with history. */
export const FLEET_EFFECTS = defineRead(
  "effects",
  (input: Omit<EffectsQuery, "before" | "after"> & { fleets: readonly Packed[]; principal: Principal }) => {
    const [before, after = before] = input.fleets.map(unpack) as [Fleet, Fleet?];
    return Promise.resolve(effectsOf({ ...input, before, after }, new Access(before, input.principal)));
  },
);

/** A change to a large fleet may touch more objects than a page can hold. */
export function abridger(isBrief = false): (change: ObjectDifference) => ObjectDifference {
  let left = isBrief ? MOST_BRIEF_OBJECTS : Infinity;
  return (each) => (left-- > 0 ? each : { object: each.object, change: each.change });
}
