import { expect } from "vitest";
import type { TestHub } from "./hub.ts";

/** Gives a shared hub the resources of a revision again, those about access included. */
export async function resetTo(hub: TestHub, revision: number | string) {
  const { body: plan } = await hub.call("/v1/plan", { rollbackTo: revision, brief: true });
  const access = plan.leftAlone?.map(({ object }) => object);
  const { status, body } = await hub.call("/v1/rollback", { to: revision, access, allowLoss: true });
  expect(status, JSON.stringify(body)).toBe(200);
}
