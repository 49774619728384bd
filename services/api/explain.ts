import { z } from "zod";
import { callerName, isKeyOf, parseResourceKey, shortText, tenantId, wholeNumber, type ReleaseKey } from "#model";
import type { Route } from "#model";
import { acksOf, confirmedRelease, type Ack } from "#release";
import { momentSchema, operation, type Access, type Call, type Operation, type PastContext } from "#hub";
import { deliveryOf, explainSupposing, OUTAGE_FIELDS, releaseHolding, type ExplanationAtHub } from "#inspect";
import { CONFIRMED } from "./past-reads.ts";
import { sightOf } from "./status.ts";
import { viewAt } from "./view.ts";

/** By the key of a Cluster or of a release unit. Absent: the reader sees everything. */
export function sightFilter(access: Access): ((key: ReleaseKey) => boolean) | undefined {
  if (access.readsEverything) return undefined;
  return (key) =>
    isKeyOf(key, "Cluster") ? access.knowsCluster(parseResourceKey(key).name) : access.canReadRelease(key);
}

export function explainOperation(context: PastContext): Operation {
  const { store, past } = context;
  /** By a cluster's last answer. The console asks again and again while an edge is away. */
  const replayed = new WeakMap<Ack, readonly Route[]>();

  /** A caller that is behind may have other hosts or rules than the tables show, and only the log has those. */
  async function callersRoutes(host: string, from: string, call: Call): Promise<readonly Route[] | undefined> {
    const [ack, isVisible = () => true] = [acksOf(store.deliveries, from).at(-1), sightFilter(call.access())];
    const key = ack && isVisible(`Cluster/${from}`) ? releaseHolding(store, host, from) : undefined;
    if (!ack || !key || !isVisible(key)) return undefined;
    if (!confirmedRelease(store.releases, store.deliveries, key).blurred.has(from)) return undefined;
    const routes = replayed.get(ack) ?? (await past.read(CONFIRMED, { cluster: from, by: Infinity }, call));
    replayed.set(ack, routes);
    return routes;
  }

  return operation(
    {
      route: "GET /v1/explain",
      rpc: "Explain",
      summary: "Gives a caller's planned paths to a host, or why it has none, and how much of them is delivered.",
      needs: "own-checks",
    },
    z.strictObject({
      host: z.string().max(254),
      from: shortText,
      tenant: tenantId.optional(),
      port: wholeNumber(1, 65535).optional(),
      as: callerName.optional(),
      at: momentSchema.optional(),
      ...OUTAGE_FIELDS,
    }),
    async ({ host, from, at, ...input }, call): Promise<ExplanationAtHub> => {
      const isOfNow = !at && !input.without?.length && !input.withoutLinks?.length;
      const callers = isOfNow ? await callersRoutes(host.toLowerCase().replace(/\.$/, ""), from, call) : undefined;
      const sight = isOfNow ? await sightOf(context, call) : undefined;
      const { state } = await viewAt(context, at, call, true);
      const question = { ...input, offline: false, isVisible: sightFilter(call.access()) };
      const planned = explainSupposing(state.fleet, host, from, question);
      return { ...planned, delivery: sight && deliveryOf(sight, planned, question, callers) };
    },
  );
}
