import { expect, it } from "vitest";
import { Simulation } from "../../../test/properties/simulation.ts";
import { hopsTo, linked, rendered, serviceFacts } from "../../../test/support/fleets.ts";
import { own, selecting } from "../../../test/support/teams.ts";

const OWN_HOST = "90.port.of.s.shop.via.hopwise.global";
const withPorts = (...numbers) =>
  serviceFacts("s", {
    ports: numbers.map((number) => ({ name: `tcp-${number}`, number, targetPort: number + 1, protocol: "TCP" })),
  });

function fleetWith(...more) {
  const world = new Simulation();
  world.apply(...linked("a>x a>y x>y y>x"), ...more);
  world.join("a", "x", "y");
  world.report("x", [withPorts(80)], { namespaces: ["shop"] });
  world.report("y", [withPorts(80, 90)], { namespaces: ["shop"] });
  return world;
}

const destinationsIn = (objects) =>
  objects
    .find(({ kind, spec }) => kind === "VirtualService" && spec.hosts[0] === "s.shop.global")
    .spec.tcp.map(({ match, route }) => `${match[0].port} ${route.map(({ destination }) => destination.host)}`);

it("sends the calls to a port only to the providers that have it", () => {
  const { a, x } = rendered(fleetWith().fleet);
  for (const objects of [a, x]) {
    expect(destinationsIn(objects)).toEqual(["80 s.shop.global", `90 ${OWN_HOST}`]);
    expect(hopsTo(objects, OWN_HOST)).toEqual(["y.test@0"]);
  }
  const entries = x.filter(({ kind, spec }) => kind === "ServiceEntry" && spec.hosts[0] === "s.shop.global");
  expect(entries.map(({ spec }) => spec.ports.map(({ number }) => number).join())).toEqual(["80,90", "80,90"]);
});

it("does so under a team's own rules too", () => {
  const tuned = { resilience: { circuitBreakerSensitivity: "HIGH" } };
  const team = [own("Tenant", "t"), own("Workspace", "t/w", selecting("*/shop"))];
  const world = fleetWith(...team, own("WorkspaceSetting", "t/w/s", { defaultTrafficSetting: tuned }));
  expect(new Set(destinationsIn(rendered(world.fleet).x))).toEqual(new Set(["80 s.shop.global", `90 ${OWN_HOST}`]));
});

it("reaches its goal in the safe order, and leaves nothing behind once all providers have the port", () => {
  const world = fleetWith();
  world.runToRest();
  expect([world.offGoal(), world.fleet.vips.has(OWN_HOST)]).toEqual([[], true]);
  world.report("x", [withPorts(80, 90)], { namespaces: ["shop"] });
  world.runToRest();
  expect([world.offGoal(), world.fleet.vips.has(OWN_HOST)]).toEqual([[], false]);
});
