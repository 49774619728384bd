import type { ReactNode } from "react";
import { awaitedBy } from "#base";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { useRead } from "../hub/reads.ts";
import type { ClusterJson, FleetJson, StatusJson } from "../hub/wire.ts";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Said } from "../parts/status-icon.tsx";
import { amount, localTime, naturally } from "../parts/words.ts";
import { Busiest } from "../traffic/parts.tsx";
import { HIDDEN_NETWORK, nameOf, networkOf, NO_NETWORK } from "./drawing.ts";
import { ClusterName, type MapSelection } from "./fleet-map.tsx";
import { healthOf, HEALTHS } from "./health.ts";
import { LossQuestion } from "./loss.tsx";
import { UNNAMED_SET, setOf } from "./search.ts";

const CORDONS = {
  CORDONED: "Calls use it only as a last resort",
  DRAINING: "It gets no new calls, and keeps open connections",
  DRAINED: "It gets no calls, and keeps no connections",
};

interface Props {
  readonly fleet: FleetJson;
  readonly hrefFor: (selection: MapSelection) => string;
}

export function Details({ selected, ...props }: Props & { readonly selected: MapSelection }): ReactNode {
  const { clusters, networks, links } = props.fleet;
  const cluster = clusters.find(({ name }) => name === selected.cluster);
  if (cluster) return <OfCluster {...props} cluster={cluster} />;
  if (selected.network && [...networks, NO_NETWORK, HIDDEN_NETWORK].includes(selected.network))
    return <OfNetwork {...props} network={selected.network} />;
  const ways = links.filter(({ from, to }) => [`${from}:${to}`, `${to}:${from}`].includes(selected.link ?? ""));
  if (ways.length === 0) return <Empty title="That is not on this map">Search for it, or select something else.</Empty>;
  const on = (network: string): ClusterJson[] => clusters.filter((each) => each.network === network);
  return ways.map(({ from, to, cost }) => (
    <section key={from} className="stack">
      <h2>
        {from} → {to}
      </h2>
      <p>
        Clusters on <PageLink to={props.hrefFor({ network: from })}>{from}</PageLink> may dial those on{" "}
        <PageLink to={props.hrefFor({ network: to })}>{to}</PageLink>, at a cost of {cost}.
      </p>
      <DeadHops from={on(from)} to={on(to)} hrefFor={props.hrefFor} />
      <LossQuestion supposed={{ withoutLinks: [`${from}:${to}`] }} />
    </section>
  ));
}

export function ClusterList({
  clusters,
  hrefFor,
}: Omit<Props, "fleet"> & { clusters: readonly ClusterJson[] }): ReactNode {
  return (
    <Some items={clusters.toSorted((a, b) => naturally(a.name, b.name))} first={50} className="choices">
      {(cluster) => (
        <li key={cluster.name}>
          <PageLink to={hrefFor({ cluster: cluster.name })}>
            <ClusterName {...cluster} />
          </PageLink>
        </li>
      )}
    </Some>
  );
}

function OfNetwork({ fleet, network, hrefFor }: Props & { readonly network: string }): ReactNode {
  const { at } = useAddress().params;
  const clusters = fleet.clusters.filter((each) => networkOf(each) === network);
  const linked = (title: string, own: "from" | "to", other: "from" | "to"): ReactNode => {
    const links = fleet.links.filter((link) => link[own] === network).sort((a, b) => naturally(a[other], b[other]));
    return (
      <>
        <h3>{title}</h3>
        {links.length === 0 && <p className="muted">No other network</p>}
        <Some items={links} first={6} className="chips">
          {(link) => (
            <li key={link[other]}>
              <PageLink className="chip" to={hrefFor({ link: `${link.from}:${link.to}` })}>
                {link[other]}
              </PageLink>
            </li>
          )}
        </Some>
      </>
    );
  };
  return (
    <>
      <h2>{nameOf(network)}</h2>
      {network === NO_NETWORK ? (
        <p>These name no network. Every cluster may dial them, and they may dial each other.</p>
      ) : network === HIDDEN_NETWORK ? (
        <p>You may not see which networks these are on, or their links.</p>
      ) : (
        <>
          <PageLink to={hrefOf("resource", { key: `Network/${network}`, at })}>Definition</PageLink>
          {linked("Reaches", "from", "to")}
          {linked("Is reached from", "to", "from")}
        </>
      )}
      <h3>{amount(clusters.length, "cluster")}</h3>
      <ClusterList clusters={clusters} hrefFor={hrefFor} />
    </>
  );
}

/** Among these clusters' next hops, those that are declared reachable and observed dead. */
function DeadHops({
  from,
  to,
  hrefFor,
}: Pick<Props, "hrefFor"> & Record<"from" | "to", readonly ClusterJson[]>): ReactNode {
  const names = new Set(to.map(({ name }) => name));
  const pairs = from.flatMap(({ name, deadHops = [] }) =>
    deadHops.filter((hop) => names.has(hop)).map((hop) => ({ name, hop })),
  );
  if (pairs.length === 0) return null;
  return (
    <>
      <h3>Observed dead</h3>
      <Some items={pairs} first={6}>
        {({ name, hop }) => (
          <li key={`${name} ${hop}`}>
            <PageLink to={hrefFor({ cluster: hop })}>{hop}</PageLink> does not answer{" "}
            <PageLink to={hrefFor({ cluster: name })}>{name}</PageLink>
          </li>
        )}
      </Some>
    </>
  );
}

function OfCluster({ fleet, cluster, hrefFor }: Props & { readonly cluster: ClusterJson }): ReactNode {
  const { at } = useAddress().params;
  const { name, network, transit, hidden, cordon } = cluster;
  const hasSets = fleet.clusters.some((each) => (setOf(each) ?? UNNAMED_SET) !== UNNAMED_SET);
  const health = healthOf(cluster);
  return (
    <>
      <h2>{name}</h2>
      {network && (
        <p>
          {transit ? "A transit cluster" : "A cluster"} on the network{" "}
          <PageLink to={hrefFor({ network })}>{network}</PageLink>
        </p>
      )}
      {!network && (
        <p>{hidden ? "You may not see its definition." : "It names no network, so every cluster may dial it."}</p>
      )}
      {hasSets && !hidden && (
        <p>
          In the cluster set <PageLink to={hrefOf("", { set: setOf(cluster), at })}>{setOf(cluster)}</PageLink>
        </p>
      )}
      {cordon && (
        <div className="note warn">
          <Said tone="warn" label={cordon.stage.toLowerCase()} />
          <p>
            {CORDONS[cordon.stage]}
            {cordon.only && `, as a ${cordon.only === "TRANSIT" ? "relay" : "provider"}`}. To end that:{" "}
            <code>hopwise uncordon {name}</code>
          </p>
        </div>
      )}
      {health && (
        <div className={`note ${HEALTHS[health].tone}`}>
          <Said {...HEALTHS[health]} />
          <p>
            {HEALTHS[health].advice} {health === "not-joined" && name}
          </p>
        </div>
      )}
      <DeadHops from={[cluster]} to={fleet.clusters} hrefFor={hrefFor} />
      <DeadHops from={fleet.clusters} to={[cluster]} hrefFor={hrefFor} />
      <Busiest title="Calls from here" filter={{ from: name }} />
      <Busiest title="Calls that it relays or ends" filter={{ through: name }} />
      {!at && cluster.edge !== "not-joined" && <Edge name={name} />}
      <div className="links">
        <PageLink to={hrefOf("route", { from: name, at })}>Routes from here</PageLink>
        <PageLink to={hrefOf("services", { cluster: name, at })}>Generated YAML</PageLink>
        {!hidden && <PageLink to={hrefOf("resource", { key: `Cluster/${name}`, at })}>Definition</PageLink>}
      </div>
      <LossQuestion supposed={{ without: [name] }} />
    </>
  );
}

function Edge({ name }: { readonly name: string }): ReactNode {
  return (
    <Loaded reading={useRead<StatusJson>("status", {}, { everyMs: 5000 })} what="its edge's state">
      {({ clusters }) => {
        const status = clusters.find((each) => each.name === name);
        const facts = {
          Edge: status?.edgeVersion && `version ${status.edgeVersion}`,
          "Last seen": status?.lastSeen && localTime(status.lastSeen),
          "Trust domain": status?.trustDomain,
          Unconfirmed: status?.pendingRoutes && amount(status.pendingRoutes, "route"),
          "Gateway behind": status?.laggingPods?.join(", "),
          "Waits for": status?.waitsFor.length && awaitedBy(name, status.waitsFor),
          "Holds back": status?.heldDeletion && `a mass deletion. See: hopwise confirm ${name}`,
          "Ahead of the hub": status?.ahead && `It ${status.ahead}. See: hopwise accept-restore`,
          "Two edges": status?.twins?.join(" and "),
          Inventory: status?.inventoryProblem,
        };
        return (
          <>
            <dl>
              {Object.entries(facts).flatMap(([term, fact]) =>
                fact ? [<dt key={term}>{term}</dt>, <dd key={`${term} is`}>{fact}</dd>] : [],
              )}
            </dl>
            <RefusalList refusals={status?.refusals ?? []} />
          </>
        );
      }}
    </Loaded>
  );
}

export function RefusalList({ refusals }: Pick<StatusJson["clusters"][number], "refusals">): ReactNode {
  return (
    <Some items={refusals} first={3}>
      {({ key, reason }) => (
        <li key={key}>
          <code>{key}</code>: {reason}
        </li>
      )}
    </Some>
  );
}
