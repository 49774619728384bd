import { pack, unpack, type Packed } from "#base";
import { isConfiguration, resourcesOf, type Fleet, type ReleaseKey, type Route } from "#model";
import { Access, defineRead, type Call, type HistoryCaller, type HistoryPool, type Principal } from "#hub";
import type { ObjectDifference } from "./difference.ts";
import type { outageIn } from "./outage.ts";
import { preview, sharersByCluster, withTeams, type Narrowing, type Preview } from "./preview.ts";
import { Redactor } from "./redactor.ts";

const MOST_BRIEF_OBJECTS = 500;
/** Release units with routes, and teams' resources times the clusters that each is worked out for. */
const MOST_ON_THE_LOOP = { services: 500, settings: 10_000 };

interface EffectsQuery {
  readonly before: Fleet;
  readonly after: Fleet;
  readonly outage: ReturnType<typeof outageIn>;
  /** The release units that the caller could read afterwards. */
  readonly readable: ReadonlySet<string>;
  readonly brief: boolean | undefined;
}

/** What a plan says of callers and clusters, as far as its reader may know. */
function effectsOf(question: EffectsQuery, access: Access, narrowing?: Narrowing): Preview {
  const { before, after, outage, brief } = question;
  const isVisible = visibilityOf(question, access);
  const { clusters, ...effects } = new Redactor(access, before, after).preview(
    preview(before, after, { outage, narrowing, isVisible }),
  );
  const abridged = abridger(brief);
  return {
    ...effects,
    clusters: clusters.map(({ cluster, objects }) => ({ cluster, objects: objects.map(abridged) })),
  };
}

/** A narrowing as plain data. */
interface SentNarrowing {
  readonly touched: ReadonlySet<ReleaseKey>;
  readonly sharers: ReadonlyMap<string, readonly Route[]>;
}

interface SentQuery extends Omit<EffectsQuery, "before" | "after"> {
  readonly fleets: readonly Packed[];
  readonly principal: Principal;
  /** Without it, the whole fleet is planned twice. */
  readonly narrowing: SentNarrowing | undefined;
}

export const FLEET_EFFECTS = defineRead("effects", ({ narrowing: sent, ...input }: SentQuery) => {
  const [before, after = before] = input.fleets.map(unpack) as [Fleet, Fleet?];
  const narrowing = sent && { touched: sent.touched, routesIn: (cluster: string) => sent.sharers.get(cluster) ?? [] };
  return Promise.resolve(effectsOf({ ...input, before, after }, new Access(before, input.principal), narrowing));
});

/** A small preview is worked out at once. Any reader may ask for a large one, so that takes its turn in a thread. */
export async function effectsInTurn(
  past: Pick<HistoryPool, "read">,
  question: EffectsQuery,
  narrowing: Narrowing,
  call: HistoryCaller & Pick<Call, "access">,
): Promise<Preview> {
  const { before, after, ...rest } = question;
  const access = call.access();
  const isVisible = visibilityOf(question, access);
  const wide = withTeams(narrowing, [before, after]);
  const shown = [...wide.touched].filter(isVisible);
  const settings = shown.filter(isConfiguration).length;
  const isNarrow = !question.outage && shown.length - settings <= MOST_ON_THE_LOOP.services;
  if (isNarrow && settings * resourcesOf(after, "Cluster").size <= MOST_ON_THE_LOOP.settings)
    return effectsOf(question, access, narrowing);
  const sent = isNarrow
    ? { touched: narrowing.touched, sharers: sharersByCluster([before, after], wide, isVisible) }
    : undefined;
  // The hub's fleet changes while the question waits for its turn, so it takes a copy along.
  const fleets = await Promise.all([...new Set([before, after])].map(pack));
  return past.read(FLEET_EFFECTS, { ...rest, fleets, narrowing: sent, principal: access.principal }, call);
}

function visibilityOf({ readable }: EffectsQuery, access: Access): (key: ReleaseKey) => boolean {
  return (key) => access.readsEverything || readable.has(key) || access.canReadRelease(key);
}

/** A change to a large fleet may touch more objects than a page can hold. */
export function abridger(isBrief = false): (change: ObjectDifference) => ObjectDifference {
  let left = isBrief ? MOST_BRIEF_OBJECTS : Infinity;
  return (each) => (left-- > 0 ? each : { object: each.object, change: each.change });
}
