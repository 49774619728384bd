import { Failure } from "#base";
import type { ChangePlan, TrafficTop } from "#inspect";
import { connectHub, type HubOptions } from "./hub-client.ts";
import { say } from "./terminal.ts";

/** A plan of a large fleet takes long, and a deletion may be urgent. */
const PATIENCE_MS = 5000;

/** Says how much live traffic a deletion would cut or move. A fleet that sends no sums is spared the plan. */
export async function sayTrafficAtStake(
  { objects, ...how }: { readonly objects: readonly string[] },
  options: HubOptions,
): Promise<void> {
  const hub = (await connectHub(options)).within(PATIENCE_MS);
  try {
    const { coverage } = await hub.get<TrafficTop>("/v1/traffic", { by: "", limit: 1 });
    if (coverage.every(({ data }) => data === "none")) return;
    const { traffic } = await hub.ask<ChangePlan>("/v1/plan", { deletions: objects, ...how, brief: true });
    if (traffic) say(...traffic.messages);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    // The deletion itself tells of any other fault.
    if (error.code === "unavailable") say("The hub has not said how much live traffic this would cut or move.");
  }
}
