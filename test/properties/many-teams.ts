// Tenants that start with nothing in common, and each of the changes that one of them can make.
import { Failure } from "../../libs/base/errors.ts";
import { resourceKey } from "../../libs/model/fleet/resource.ts";
import { cluster, rolloutPolicy, serviceFacts, valid } from "../support/fleets.ts";
import { direct, istio, own, selecting } from "../support/teams.ts";
import { CLUSTERS, door, local, sharing } from "./tenancy-world.ts";

/** Each has the namespace of its name. Nobody has `spare` at first. */
export const TEAMS = ["red", "blue", "green", "gold"];
const NAMESPACES = [...TEAMS, "spare"];

const admitting = (from, to) => ({
  authorization: {
    mode: "RULES",
    rules: { allow: [{ from: { fqn: `tenants/${from}` }, to: { fqn: `tenants/${to}` } }] },
  },
});

export function settleTeams(world, { inWaves }) {
  world.apply(
    ...CLUSTERS.map((name) => cluster(name, { trustDomain: `${name}.test` }, { wave: name })),
    ...TEAMS.flatMap((team) => [
      own("Tenant", team),
      own("Workspace", `${team}/main`, selecting(`*/${team}`)),
      ...["Gateway", "Traffic", "Security"].map((type) => own(`${type}Group`, `${team}/main/all`, selecting("*/*"))),
      own("IstioInternalGroup", `${team}/main/all`, direct("*/*")),
    ]),
    own("WorkspaceSetting", "gold/main/default", { defaultSecuritySetting: admitting("green", "gold") }),
    own("IngressGateway", "gold/main/all/door", door("gold", "db", "gold.test", local("api", "gold"))),
    ...NAMESPACES.map((namespace) => own("GlobalService", `${namespace}/api`, sharing("api", ["c1"]))),
  );
  world.join(...CLUSTERS);
  for (const name of CLUSTERS) reportOfTeams(world, name);
  if (inWaves) world.apply(rolloutPolicy(CLUSTERS));
  world.finish();
  return world;
}

export function reportOfTeams(world, name, isThere = () => true) {
  const ports = [80, 15443].map((number) => ({ name: `http-${number}`, number, targetPort: number, protocol: "HTTP" }));
  const namespaces = NAMESPACES.filter(isThere).sort();
  const services = namespaces.flatMap((namespace) =>
    ["api", "db"].map((each) => serviceFacts(each, { namespace, ports, exported: false })),
  );
  world.report(name, services, { namespaces });
}

/** Puts or deletes one resource. The hub may refuse it. */
export function changeOfTeams(world, random, team) {
  const [main, other, name] = [`${team}/main`, random.pick(TEAMS), random.pick(["api", "db"])];
  const some = (fields) => Object.fromEntries(Object.entries(fields).filter(() => random.chance(0.5)));
  const part = () => selecting(random.pick(["*/*", "c1/*", "c2/*"]));
  const labels = { version: random.pick(["1", "2"]) };
  const traffic = some({
    reachability: { mode: random.pick(["WORKSPACE", "NAMESPACE"]) },
    ...(random.chance(0.3) && { resilience: { httpRequestTimeout: random.pick(["1s", "2s"]) } }),
    upstreamTrafficSettings: [
      { hosts: [`*.${other}.global`], settings: { loadBalancer: { simple: random.pick(["RANDOM", "ROUND_ROBIN"]) } } },
    ],
  });
  const security = random.pick([
    { authorization: { mode: random.pick(["WORKSPACE", "NAMESPACE"]) } },
    admitting(other, team),
    { waf: { rules: ["Include @recommended-conf"] } },
  ]);
  const defaults = some({ defaultTrafficSetting: traffic, defaultSecuritySetting: security });
  const ofWorkspace = some({
    defaultEastWestGatewaySettings: [{}],
    hostsReachability: { hostnames: [{ exact: `${other}.test` }] },
  });
  const resource = random.pick([
    own("Workspace", main, selecting(`${random.pick(["*", ...CLUSTERS])}/${team}`)),
    own("Workspace", `${team}/more`, selecting(random.pick(["*/spare", "c1/spare", "c2/spare", `c2/${other}`]))),
    own("Environment", `${team}/default`, { clusters: random.sample(CLUSTERS, random.int(1, 2)) }),
    own("TenantSetting", `${team}/default`, defaults),
    own("WorkspaceSetting", `${main}/default`, { ...defaults, ...ofWorkspace }),
    own("TrafficGroup", `${main}/all`, { ...part(), ...(random.chance(0.3) && { configMode: "DIRECT" }) }),
    own(random.pick(["SecurityGroup", "GatewayGroup"]), `${main}/all`, part()),
    own("TrafficSetting", `${main}/all/default`, traffic),
    own("SecuritySetting", `${main}/all/default`, security),
    own("ServiceSecuritySetting", `${main}/all/${name}`, { service: local(name, team), settings: security }),
    own("ServiceRoute", `${main}/all/${name}`, { service: local(name, team), subsets: [{ name: "v", labels }] }),
    own("ReleaseGroup", "next", { services: [{ service: `${team}/${name}`, labels }], stage: "DEFAULT" }),
    own("IngressGateway", `${main}/all/door`, door(team, "db", `${team}.test`, local(name, team))),
    istio("DestinationRule", `${main}/istioInternal/all`, `${team}/own`, { host: `${name}.${team}.svc.cluster.local` }),
  ]);
  const key = resourceKey(valid([resource])[0]);
  try {
    if (random.chance(0.25)) world.delete(key);
    else world.apply(resource);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
  }
}
