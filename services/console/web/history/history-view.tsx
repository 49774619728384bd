import { useEffect, useState, type ReactNode } from "react";
import { go, hrefOf, PageLink, useAddress } from "../address.tsx";
import { PreviewPanel } from "../change/preview.tsx";
import { useFleet, usePresent } from "../hub/reads.ts";
import { FleetDiagram } from "../map/fleet-map.tsx";
import { NoClusters } from "../map/map-view.tsx";
import { Loaded } from "../parts/states.tsx";
import { missingLinkOf } from "../route/missing-link.ts";
import { RoutePicker } from "../route/route-picker.tsx";
import { RoutePanel, useExplanation } from "../route/route-view.tsx";
import { Commits } from "./commits.tsx";

/** Each revision is a replay for the hub, so a drag asks only for those where it rests. */
const REST_MS = 150;

export default function HistoryView(): ReactNode {
  const { params, amended } = useAddress();
  const { caller, fleet } = usePresent();
  const { at } = params;
  const [message, setMessage] = useState("");
  const mayRollBack = caller.rights.rollBack && at !== undefined && Number(at) < fleet.revision;
  const isRollingBack = mayRollBack && params.rollback !== undefined;
  return (
    <div className="page fills">
      <div className="toolbar heading">
        <h1>History</h1>
        <Slider />
        <div className="toolbar steady">
          {!at && <PageLink to={hrefOf("apply-sets")}>Apply sets</PageLink>}
          {mayRollBack && !isRollingBack && (
            <PageLink className="button" to={amended({ rollback: "preview" })}>
              Roll back to here…
            </PageLink>
          )}
          {at && <PageLink to={amended({ at: undefined, rollback: undefined })}>Back to now</PageLink>}
        </div>
      </div>
      <div className="beside">
        <Commits />
        {isRollingBack ? (
          <section className="card panel grow stack" aria-label="Rollback">
            <PageLink className="close" to={amended({ rollback: undefined })}>
              Cancel
            </PageLink>
            <h2>Roll back to revision {at}</h2>
            <p className="muted">
              The resources become what they were then, as a new commit. People, roles, tokens, edges and what they
              report stay.
            </p>
            <PreviewPanel
              key={at}
              question={{ rollbackTo: at }}
              route="rollback"
              body={{ to: at }}
              verb="Roll back"
              message={message}
              onMessage={setMessage}
            />
          </section>
        ) : (
          <Then at={at} />
        )}
      </div>
    </div>
  );
}

function Slider(): ReactNode {
  const { params, amended } = useAddress();
  const head = usePresent().fleet.revision;
  const [held, setHeld] = useState<number>();
  useEffect(() => {
    if (held === undefined) return;
    const timer = setTimeout(() => {
      go(amended({ at: held < head ? held : undefined, rollback: undefined }), { replace: true });
      setHeld(undefined);
    }, REST_MS);
    return () => clearTimeout(timer);
  }, [held, head, amended]);
  const value = held ?? (params.at === undefined ? head : Number(params.at) || 0);
  return (
    <div className="toolbar grow slider">
      <button aria-label="One revision earlier" onClick={() => setHeld(Math.max(1, Math.min(head, value - 1)))}>
        ‹
      </button>
      <input
        type="range"
        className="grow"
        aria-label="Revision"
        min={1}
        max={head}
        value={value}
        onChange={({ target }) => setHeld(target.valueAsNumber)}
      />
      <button aria-label="One revision later" onClick={() => setHeld(Math.min(head, value + 1))}>
        ›
      </button>
      <strong>
        {value === head
          ? `Now, at revision ${head}`
          : value > head
            ? `The latest revision is ${head}`
            : `Revision ${value} of ${head}`}
      </strong>
    </div>
  );
}

/** The map and a route, at one revision. */
function Then({ at }: { readonly at: string | undefined }): ReactNode {
  const route = useExplanation(at).value;
  return (
    <div className="then">
      <Loaded reading={useFleet(at)} what="the fleet of then">
        {(fleet) => (
          <>
            {fleet.clusters.length + fleet.networks.length === 0 ? (
              <NoClusters />
            ) : (
              <FleetDiagram
                fleet={fleet}
                lit={route?.reachable ? new Set(route.paths.flatMap(({ clusters }) => clusters)) : undefined}
                missing={missingLinkOf(route)}
                hrefFor={(selection) => hrefOf("", { ...selection, at })}
              />
            )}
            <RoutePicker />
            <RoutePanel fleet={fleet} at={at} isBrief />
          </>
        )}
      </Loaded>
    </div>
  );
}
