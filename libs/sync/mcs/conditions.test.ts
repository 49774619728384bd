import { expect, it } from "vitest";
import { observeService } from "../discovery/services.ts";
import { exportConditions } from "./conditions.ts";

const SERVICE = { namespace: "shop", name: "s", type: "ClusterIP", selector: { app: "s" }, ports: [{ port: 80 }] };
const EXPORT = { namespace: "shop", name: "s", since: 1, generation: 3 };
const imported = (conflict) => ({
  metadata: { annotations: { "hopwise.io/export-conflict": conflict } },
  status: { clusters: [{ cluster: "east" }] },
});

function conditionsOf(service, serviceImport?, serviceExport = EXPORT) {
  const observed = service && observeService(service, [], true, serviceExport);
  return exportConditions(serviceExport, observed, serviceImport, "now");
}

it.each([
  ["no Service", undefined, undefined, "False NoService, False Failed, False NoConflicts"],
  [
    "an ExternalName",
    { ...SERVICE, type: "ExternalName" },
    imported("X"),
    "False InvalidServiceType, False Failed, False NoConflicts",
  ],
  ["no word from the hub", SERVICE, undefined, "True Valid, False Pending, False NoConflicts"],
  ["an import", SERVICE, imported("NoConflicts"), "True Valid, True Exported, False NoConflicts"],
  ["a conflict", SERVICE, imported("PortConflict"), "True Valid, True Exported, True PortConflict"],
])("with %s", (_, service, serviceImport, said) => {
  const conditions = conditionsOf(service, serviceImport);
  expect(conditions.map(({ status, reason }) => `${status} ${reason}`).join(", ")).toBe(said);
  expect(conditions.map(({ observedGeneration }) => observedGeneration)).toEqual([3, 3, 3]);
});

it("keeps the time of a condition whose status stays", () => {
  const conditions = conditionsOf(SERVICE).map((each) => ({ ...each, lastTransitionTime: "then" }));
  const next = conditionsOf(SERVICE, imported("NoConflicts"), { ...EXPORT, conditions });
  expect(next.map(({ lastTransitionTime }) => lastTransitionTime)).toEqual(["then", "now", "then"]);
});

it("exports a Service whose annotations are too large, and says that they stay behind", () => {
  const [valid] = conditionsOf(SERVICE, undefined, { ...EXPORT, annotations: { note: "x".repeat(5000) } });
  expect(valid).toMatchObject({
    status: "True",
    message: expect.stringContaining("annotations are malformed or too many"),
  });
});
