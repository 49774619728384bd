import { cluster, network, service } from "./fleets.ts";
import type { Random } from "./random.ts";

/** Makes resources of a small fleet at random. Each cluster is mostly on the network of its name. */
export function randomResources(random: Random, names: string[]) {
  const some = (most) => random.sample(names, random.int(1, most));
  const networkOf = (name) =>
    network(
      name,
      ...some(2)
        .filter((other) => other !== name)
        .map((other) => ({ network: other, cost: random.int(1, 3) })),
    );
  const clusterOf = (name) =>
    cluster(name, {
      network: random.chance(0.85) ? name : random.pick(names),
      transit: random.chance(0.6),
      clusterSet: random.chance(0.15) ? "dev" : undefined,
      trustDomain: random.pick([`${name}.example`, "cluster.local"]),
      gateway: {
        namespace: random.pick(["istio-system", "gateways"]),
        addresses: random.chance(0.1)
          ? []
          : ["one", "two"].slice(random.int(0, 1)).map((each) => `${each}.${name}.test`),
      },
    });
  const serviceOf = (name) => {
    const isWeighted = random.chance(0.4);
    return service(name, {
      providers: some(3).map((cluster) =>
        isWeighted ? { cluster, weight: random.pick([0, 1, 30, 70]) } : { cluster, priority: random.int(0, 1) },
      ),
      consumers: random.chance(0.3) ? some(3) : undefined,
      hosts: random.chance(0.3) ? [`${name}.example.test`, `${name}.shop.global`] : undefined,
      ports: [80, 9000].slice(random.int(0, 1)).map((number) => ({ name: `http-${number}`, number })),
    });
  };
  const services = ["s0", "s1", "s2"];
  const one = () =>
    random.pick([
      () => networkOf(random.pick(names)),
      () => clusterOf(random.pick(names)),
      () => serviceOf(random.pick(services)),
    ])();
  return {
    fleet: () => [...names.map(networkOf), ...names.map(clusterOf), ...services.map(serviceOf)],
    /** Resources to apply, or else keys to delete. */
    change() {
      if (random.chance(0.2)) {
        const kind = random.pick(["Network", "Cluster", "GlobalService"]);
        return {
          deletions: [`${kind}/${kind === "GlobalService" ? `shop/${random.pick(services)}` : random.pick(names)}`],
        };
      }
      const resources = Array.from({ length: random.int(1, 3) }, one);
      return { resources: [...new Map(resources.map((each) => [each.kind + each.metadata.name, each])).values()] };
    },
  };
}
