import { expect, it } from "vitest";
import { explainSupposing } from "../../libs/inspect/preview/explain-outage.ts";
import { outageIn } from "../../libs/inspect/preview/outage.ts";
import { preview } from "../../libs/inspect/preview/preview.ts";
import { cluster, network, rendered } from "../support/fleets.ts";
import { Random } from "../support/random.ts";
import { own, PaperHub, selecting } from "../support/teams.ts";
import * as make from "../support/traffic.ts";
import { ModelProxies, type End, type World } from "./model-proxies.ts";

const { CART, cartFacts, cartRoute, gateway, gatewayFacts, releaseGroup, storeSetting, version, webServer } = make;

const SEEDS = 80;
const CLUSTERS = ["c0", "c1", "c2", "c3", "c4", "c5"];
const TRACKS = ["blue", "green"];
const SHARED = "cart.shop.global";
const ADMIN = { name: "admin", number: 9000, targetPort: 9000, protocol: "HTTP" };
const CALLERS = ["shop/clerk", "front/web", "other/stranger"];

function versionsOf(random: Random) {
  const blue = random.int(0, 10) * 10;
  const subsets = [version("blue", blue), version("green", 100 - blue)];
  const to = (subset) => [{ subset, port: 80 }];
  const httpRoutes = [
    {
      name: "t",
      match: [{ name: "t", port: 80, headers: { "x-tenant-id": { exact: "t1" } } }],
      destination: to("green"),
    },
    {
      name: "all",
      match: [{ name: "all", port: 80, uri: { prefix: random.pick(["/", "/v2"]) } }],
      destination: to("blue"),
    },
  ];
  return random.pick([
    [],
    [],
    [cartRoute({ subsets })],
    [cartRoute({ subsets, portLevelSettings: [{ port: 80 }], httpRoutes })],
    [releaseGroup("usual", "blue", { stage: "DEFAULT" }), releaseGroup("early", "green", { tenants: ["t1"] })],
  ]);
}

function accessOf(random: Random) {
  const rule = () =>
    random.pick([
      ...["NAMESPACE", "WORKSPACE", "CLUSTER"].map((mode) => ({ mode })),
      { mode: "CUSTOM", serviceAccounts: random.sample([...CALLERS, "edge/door"], 2) },
    ]);
  const forCart = { service: `shop/${CART}`, settings: { authorization: rule() } };
  return [
    own("SecurityGroup", "acme/store/g", selecting("*/shop")),
    ...(random.chance(0.4) ? [own("SecuritySetting", "acme/store/g/s", { authorization: rule() })] : []),
    ...(random.chance(0.3) ? [own("ServiceSecuritySetting", "acme/store/g/cart", forCart)] : []),
  ];
}

function worldOf(seed: number, isHealthy = false) {
  const random = new Random(seed);
  const domains = Object.fromEntries(
    CLUSTERS.map((name) => [name, random.chance(0.8) ? `${name}.example` : "both.example"]),
  );
  const tracks = Object.fromEntries(
    random
      .sample(CLUSTERS, random.int(1, 4))
      .map((name) => [name, random.sample(TRACKS, isHealthy ? 2 : random.pick([0, 1, 2, 2, 2]))]),
  );
  const [isWeighted, versions] = [random.chance(0.4), versionsOf(random)];
  const providers = Object.keys(tracks).map((name) => ({
    cluster: name,
    priority: random.pick([0, 0, 0, 1]),
    weight: isWeighted ? random.int(1, 9) : undefined,
  }));
  const balancing = { loadBalancer: { simple: random.pick(["PASSTHROUGH", "RANDOM"]) } };
  const hub = new PaperHub([
    ...CLUSTERS.flatMap((name, at) => {
      const reached = new Set([CLUSTERS[(at + 1) % CLUSTERS.length], ...random.sample(CLUSTERS, 2)]);
      const links = [...reached].map((each) => ({ network: each, cost: random.pick([1, 1, 2]) }));
      const spec = { network: name, transit: random.chance(0.6), trustDomain: domains[name] };
      return [network(name, ...links.filter((link) => link.network !== name)), cluster(name, spec)];
    }),
    own("Workspace", "acme/store", selecting("*/shop", "*/edge", "*/front")),
    ...make.team().slice(1),
    own("GlobalService", "shop/cart", {
      providers,
      consumers: random.chance(0.3) ? random.sample(CLUSTERS, 4) : undefined,
      visibility: random.chance(0.2) ? "WORKSPACE" : undefined,
    }),
    storeSetting({
      defaultEastWestGatewaySettings: random.chance(0.4)
        ? [{ workloadSelector: { namespace: "edge", labels: { app: "crossing" } } }]
        : undefined,
      defaultTrafficSetting: random.chance(0.4) ? { upstreamTrafficSettings: [{ settings: balancing }] } : undefined,
    }),
    gateway("IngressGateway", "door", { http: [webServer()] }),
    ...versions,
    ...accessOf(random),
  ]);
  const hasAdmin = new Set(versions.length > 0 ? [] : random.sample(Object.keys(tracks), 1));
  const isHeadless = random.chance(0.1);
  for (const name of CLUSTERS) {
    const ports = [...cartFacts([]).ports, ...(hasAdmin.has(name) ? [ADMIN] : [])];
    const readyPods = random.chance(0.5) && tracks[name]?.length ? random.int(1, 4) : undefined;
    const cart = tracks[name] ? [cartFacts(tracks[name], { ports, readyPods, headless: isHeadless || undefined })] : [];
    const door = tracks[name]?.length === 2 ? [gatewayFacts("door", { serviceAccounts: ["door"] })] : [];
    hub.report(name, { namespaces: ["edge", "front", "other", "shop"] }, [...cart, ...door]);
  }
  const world: World = {
    objects: rendered(hub.fleet),
    ownerOf: (address) => address.replace(".test", ""),
    selectorOf: (name, host) => (host === CART && tracks[name] ? { app: "shop" } : undefined),
    hasReadyPod: (name, { track }) => tracks[name]?.some((each) => (track ?? each) === each) ?? false,
    gatewayIdentity: (name) => `${domains[name]}/ns/edge/sa/door`,
  };
  return { random, fleet: hub.fleet, world, domains, hasAdmin };
}

function sharesBy<T extends { share: number }>(items: readonly T[], nameOf: (item: T) => string, digits?: number) {
  const shares: Record<string, number> = {};
  for (const item of items) shares[nameOf(item)] = (shares[nameOf(item)] ?? 0) + item.share;
  if (digits) for (const name in shares) shares[name] = expect.closeTo(shares[name], digits);
  return shares;
}

const TRACK_OF = { "release-usual": "blue", "release-early": "green" };
const isWhole = (ends: End[] | undefined) => ends?.every(({ path }) => path) ?? false;

it("explain gives the paths, shares and access that Istio makes of the rendered objects", () => {
  const seen: Record<string, number> = {};
  const note = (what: string, isSo: unknown) => (seen[what] = (seen[what] ?? 0) + Number(Boolean(isSo)));
  for (let seed = 0; seed < SEEDS; seed++) {
    const { random, fleet, world, domains, hasAdmin } = worldOf(seed);
    for (const [from, host] of CLUSTERS.flatMap((name) => [SHARED, CART, "store.test"].map((each) => [name, each]))) {
      const [as, tenant] = [random.pick(CALLERS), random.pick([undefined, "t1"])];
      const port = hasAdmin.size > 0 && host === SHARED && random.chance(0.3) ? ADMIN.number : 80;
      const where = `seed ${seed}: ${host}:${port} from ${from} as ${as} for ${tenant}`;
      const callAs = (caller: string) =>
        new ModelProxies(world).call(from, host, {
          port,
          headers: tenant ? { "x-tenant-id": tenant } : {},
          principal: `${domains[from]}/ns/${caller.replace("/", "/sa/")}`,
        });
      const found = explainSupposing(fleet, host, from, { offline: false, tenant, port, as });
      // A namespace that may not see a shared host still has its local name.
      const ends = callAs(host === CART ? as : CALLERS[0]) ?? [];
      expect(found.reachable, where).toBe(ends.some(({ path }) => path));
      note("unreachable", !found.reachable);
      if (!found.reachable) continue;

      const [paths, providers] = [found.paths, found.providers].map((all) => all.filter(({ tier }) => tier === 0));
      expect(
        sharesBy(paths, ({ clusters, subset }) => `${clusters} ${TRACK_OF[subset] ?? subset}`),
        where,
      ).toEqual(sharesBy(ends, ({ path, labels }) => `${path} ${labels?.track}`, 4));
      expect(
        sharesBy(providers, (each) => each.cluster),
        where,
      ).toEqual(sharesBy(ends, ({ path }) => `${path?.at(-1)}`, 4));
      expect(found.access?.allowed, where).toBe(callAs(as)?.every(({ isAdmitted }) => isAdmitted) ?? false);

      note(`${found.access?.allowed ? "allowed" : "denied"} at ${host}`, true);
      note(
        "relayed twice",
        paths.some(({ clusters }) => clusters.length > 3),
      );
      note("split", found.reason.includes("weighted split"));
      note("versions", new Set(paths.map(({ subset }) => subset)).size > 1);
      note("failed over", host === CART && paths[0].clusters.length > 1);
      note("another port", port !== 80);
    }
  }
  expect(Object.keys(seen)).toHaveLength(12);
  expect(Object.entries(seen).filter(([, count]) => count < 5)).toEqual([]);
});

it("explain and a plan say that proxies outlast a cluster's loss just where they do", () => {
  const seen = { outlasts: 0, interrupted: 0 };
  for (let seed = 0; seed < SEEDS; seed++) {
    const { random, fleet, world, domains, hasAdmin } = worldOf(seed, true);
    const down = random.pick(CLUSTERS.filter((each) => seed % 3 === 0 || world.selectorOf(each, CART)));
    const { routes } = preview(fleet, fleet, { outage: outageIn(fleet, { without: [down] }) });
    for (const from of CLUSTERS.filter((each) => each !== down)) {
      const where = `seed ${seed}: from ${from} without ${down}`;
      const call = (within: World, port: number) =>
        new ModelProxies(within).call(from, SHARED, { port, headers: {}, principal: `${domains[from]}/ns/shop/sa/a` });
      if (!isWhole(call(world, 80))) continue;
      const outlasts = isWhole(call({ ...world, down }, 80));
      const { reachable, reason } = explainSupposing(fleet, SHARED, from, { offline: false, without: [down] });
      expect(reachable && !reason.includes("calls fail until"), where).toBe(outlasts);
      seen[outlasts ? "outlasts" : "interrupted"] += Number(reachable);

      const ports = [80, ...(hasAdmin.size > 0 && isWhole(call(world, ADMIN.number)) ? [ADMIN.number] : [])];
      const { change } = routes.find((each) => each.cluster === from && each.service === "shop/cart") ?? {};
      expect(change !== "loses" && change !== "interrupted", where).toBe(
        ports.every((port) => isWhole(call({ ...world, down }, port))),
      );
    }
  }
  expect(Math.min(seen.outlasts, seen.interrupted)).toBeGreaterThan(2);
});
