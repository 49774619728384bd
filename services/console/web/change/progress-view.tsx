import { useEffect, useState, type ReactNode } from "react";
import { awaitedBy } from "#base";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { usePresent, useRead } from "../hub/reads.ts";
import type { ProgressJson, RolloutStatusJson } from "../hub/wire.ts";
import { RefusalList } from "../map/details.tsx";
import { healthOf, HEALTHS, type Health } from "../map/health.ts";
import { Some } from "../parts/some.tsx";
import { Loaded } from "../parts/states.tsx";
import { Said } from "../parts/status-icon.tsx";
import { amount } from "../parts/words.ts";
import { ProgressSummary } from "./progress-summary.tsx";
import { Waves } from "./waves.tsx";

export function ProgressView(): ReactNode {
  const { params } = useAddress();
  const head = usePresent().fleet.revision;
  const [latest] = useState(head);
  const revision = params.revision ?? `${latest}`;
  return (
    <div className="page narrow">
      <div className="toolbar heading">
        <h1 className="grow">Progress of revision {revision}</h1>
        {Number(revision) <= head && (
          <PageLink to={hrefOf("history", { at: revision })}>See it in the history</PageLink>
        )}
      </div>
      <Delivery key={revision} revision={revision} since={params.since} />
    </div>
  );
}

function Delivery({ revision, since }: { readonly revision: string; readonly since: string | undefined }): ReactNode {
  // Passed back, it keeps later changes out of the picture.
  const [plannedAt, setPlannedAt] = useState<number>();
  const [isDone, setDone] = useState(false);
  const pace = isDone ? {} : { everyMs: 500, mostRestMs: 5000 };
  const reading = useRead<ProgressJson>("progress", { revision, since, plannedAt }, { ...pace, keepsOld: true });
  const { done = false, plannedAt: planned } = reading.value ?? {};
  useEffect(() => setPlannedAt((known) => known ?? planned), [planned]);
  useEffect(() => setDone(done), [done]);
  const { previous } = useRead<RolloutStatusJson>("rollout").value ?? {};
  const carrier = previous?.carries.includes(Number(revision));
  return (
    <Loaded reading={reading} what="the progress">
      {(progress) => {
        const rollout = progress.rollout ?? (carrier ? previous : undefined);
        // Of a change that is gone, only what has yet to leave a cluster is news.
        const isGone = progress.takenBack?.kept.length === 0;
        const clusters = progress.clusters.filter(({ state }) => !isGone || state !== "in-sync");
        return (
          <>
            <ProgressSummary {...progress} revision={Number(revision)} />
            {rollout && <Waves rollout={rollout} />}
            {clusters.length > 0 && <Clusters {...progress} clusters={clusters} />}
          </>
        );
      }}
    </Loaded>
  );
}

function Clusters({ clusters }: ProgressJson): ReactNode {
  const order = Object.keys(HEALTHS);
  const rows = clusters
    .map((each) => ({ ...each, health: (each.state === "in-sync" ? "in-sync" : healthOf(each)) as Health }))
    .sort((a, b) => order.indexOf(a.health) - order.indexOf(b.health));
  return (
    <section className="card" aria-label="Clusters">
      <Some items={rows} first={20}>
        {({ name, health, waitsFor, pendingRoutes, refusals }) => (
          <li key={name}>
            <div className="columns">
              <PageLink className="name" to={hrefOf("", { cluster: name })}>
                {name}
              </PageLink>
              <Said {...HEALTHS[health]} />
              <span className="muted">
                {pendingRoutes > 0 && `${amount(pendingRoutes, "route")} to confirm. `}
                {waitsFor.length > 0 && `Waits for ${awaitedBy(name, waitsFor)}.`}
              </span>
            </div>
            <RefusalList refusals={refusals} />
          </li>
        )}
      </Some>
    </section>
  );
}
