import type { ReactNode } from "react";
import { go, hrefOf, PageLink, useAddress } from "../address.tsx";
import { useFleet, usePresent } from "../hub/reads.ts";
import type { FleetJson } from "../hub/wire.ts";
import { Search } from "../parts/search.tsx";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { amount } from "../parts/words.ts";
import { useTraffic } from "../traffic/observed.ts";
import { TrafficKey } from "../traffic/parts.tsx";
import { ClusterList, Details } from "./details.tsx";
import { Filters } from "./filters.tsx";
import { FleetDiagram, NO_SELECTION, type MapSelection } from "./fleet-map.tsx";
import { foundIn, type MapMatches } from "./search.ts";

const NO_FILTER = { search: "", state: "", set: "", cordon: "" };

export function MapView(): ReactNode {
  const reading = useFleet(useAddress().params.at);
  return (
    <div className="page fills">
      <Loaded reading={reading} what="the map">
        {(fleet) => <Explorer fleet={fleet} />}
      </Loaded>
    </div>
  );
}

export function NoClusters(): ReactNode {
  const { writableKinds } = usePresent().caller.rights;
  if (useAddress().params.at) return <Empty title="There was no cluster yet">Go to a later revision.</Empty>;
  return (
    <Empty title="There is no cluster to show">
      {writableKinds.includes("Cluster") ? (
        <>
          <PageLink to={hrefOf("change")}>Declare your networks and clusters</PageLink>, and then start an edge in each.
        </>
      ) : (
        "You see a cluster once a workspace of yours has a namespace in it. Ask an administrator for a role."
      )}
    </Empty>
  );
}

function Explorer({ fleet }: { readonly fleet: FleetJson }): ReactNode {
  const { params, amended } = useAddress();
  const traffic = useTraffic({ by: "link" });
  const found = foundIn(fleet, params);
  const hrefFor = (selection: MapSelection): string => amended({ ...NO_SELECTION, ...selection });
  const isSelected = params.cluster ?? params.network ?? params.link;
  const closed = amended(isSelected ? NO_SELECTION : NO_FILTER);
  const transits = fleet.clusters.filter(({ transit }) => transit).length;
  return (
    <>
      <div className="toolbar heading">
        <h1>Map</h1>
        <span className="muted grow">
          {amount(fleet.clusters.length, "cluster")}
          {fleet.networks.length > 0 &&
            ` on ${amount(fleet.networks.length, "network")}, ${amount(transits, "transit cluster")}`}
        </span>
        <Filters clusters={fleet.clusters} />
        <Search label="Find a cluster or network" clears={Object.keys(NO_SELECTION)} />
      </div>
      {fleet.clusters.length + fleet.networks.length === 0 ? (
        <NoClusters />
      ) : (
        <div className="beside">
          <div className="stack grow">
            <FleetDiagram
              fleet={fleet}
              selected={params}
              lit={found && new Set(found.clusters.map(({ name }) => name))}
              litNetworks={found?.networks}
              traffic={traffic}
              hrefFor={hrefFor}
            />
            <p className="muted">
              An arrow says which network may dial which. Only a transit cluster passes calls on. A red line has a dead
              hop. Select a cluster, a network or a link to see more.
            </p>
            <TrafficKey traffic={traffic} />
          </div>
          {(isSelected || found) && (
            <aside
              key={isSelected}
              className="card panel stack"
              aria-label="Details"
              tabIndex={-1}
              onKeyDown={({ key }) => key === "Escape" && go(closed)}
            >
              <PageLink className="close" to={closed}>
                Close
              </PageLink>
              {isSelected ? (
                <Details fleet={fleet} selected={params} hrefFor={hrefFor} />
              ) : (
                found && <Results {...found} hrefFor={hrefFor} />
              )}
            </aside>
          )}
        </div>
      )}
    </>
  );
}

function Results({
  clusters,
  networks,
  lack,
  hrefFor,
}: MapMatches & { hrefFor: (selection: MapSelection) => string }): ReactNode {
  const counts = [
    (clusters.length > 0 || networks.length === 0) && amount(clusters.length, "cluster"),
    networks.length > 0 && amount(networks.length, "network"),
  ];
  return (
    <>
      <h2 aria-live="polite">{counts.filter(Boolean).join(" and ")} found</h2>
      {clusters.length + networks.length === 0 && <p className="muted">{lack}</p>}
      <Some items={networks} first={6} className="chips">
        {(network) => (
          <li key={network}>
            <PageLink className="chip" to={hrefFor({ network })}>
              Network {network}
            </PageLink>
          </li>
        )}
      </Some>
      <ClusterList clusters={clusters} hrefFor={hrefFor} />
    </>
  );
}
