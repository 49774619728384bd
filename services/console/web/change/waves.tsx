import type { ReactNode } from "react";
import { listed } from "#base";
import { hrefOf, PageLink } from "../address.tsx";
import type { RolloutJson } from "../hub/wire.ts";
import { StatusIcon, type Tone } from "../parts/status-icon.tsx";
import { localTime } from "../parts/words.ts";
import { Steering } from "./steering.tsx";

const TONES: Readonly<Record<string, Tone>> = {
  done: "good",
  skipped: "warn",
  releasing: "busy",
  soaking: "busy",
  paused: "warn",
  halted: "bad",
  aborted: "bad",
};

export function Waves({ rollout }: { readonly rollout: RolloutJson }): ReactNode {
  const { revision, state, waves, halt, queued, alongside } = rollout;
  return (
    <section className="card stack" aria-label="Waves">
      <h2>
        The rollout of revision {revision} is {state}
      </h2>
      <ol className="waves">
        {waves.map(({ name, state, clusters, soakUntil }) => (
          <li key={name} className={`note ${TONES[state] ?? "idle"}`}>
            <strong>{name}</strong>
            <StatusIcon tone={TONES[state] ?? "idle"}>
              {state} {state === "soaking" && soakUntil && `until ${localTime(soakUntil)}`}
            </StatusIcon>
            <p className="muted">{listed(clusters, 4)}</p>
          </li>
        ))}
      </ol>
      {halt && (
        <p className="note bad">
          <StatusIcon tone="bad">
            {halt.service} in {halt.cluster}: {halt.reason}
          </StatusIcon>
        </p>
      )}
      {queued.length > 0 && <p className="muted">Queued behind it: revision {listed(queued.map(String))}.</p>}
      {alongside.map((other) => (
        <p key={other} className="muted">
          Also underway: <PageLink to={hrefOf("progress", { revision: other })}>revision {other}</PageLink>
        </p>
      ))}
      <Steering rollout={rollout} />
    </section>
  );
}
