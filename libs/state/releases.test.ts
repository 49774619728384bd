import { create } from "@bufbuild/protobuf";
import { expect, it } from "vitest";
import { PlanSchema } from "../../proto/gen/hopwise/v1/plan_pb.ts";
import { MEMORY_MS } from "../rollout/confirmations.ts";
import { applyPlan, emptyReleases, forgetReplaced, releasedRoutes } from "./releases.ts";

it("keeps a route that has moved to another unit, when the old unit lets go of it second", () => {
  const [releases, slot] = [emptyReleases(), "east set rules"];
  const route = (service) => ({ role: "configure", service, target: "rules", objects: [] });
  const release = (number, service, json) =>
    applyPlan(releases, create(PlanSchema, { services: [{ service, releases: [{ slots: [slot], json }] }] }), number);
  const replacing = (former) => [{ cluster: "east", slot, former }];
  expect(release(1, "old", JSON.stringify(route("old")))).toEqual(replacing(undefined));
  expect(release(2, "new", JSON.stringify(route("new")))).toEqual(replacing(route("old")));
  expect(release(3, "old", "")).toEqual(replacing(route("new")));
  expect(releasedRoutes(releases, "east")).toEqual([route("new")]);

  const deliveries = new Map([["east", { marks: [{ at: 0, plan: 3, stuck: new Map() }] }]]);
  forgetReplaced(releases, deliveries, "old", [slot], MEMORY_MS);
  expect([releases.services.has("old"), releasedRoutes(releases, "east")]).toEqual([false, [route("new")]]);
});
