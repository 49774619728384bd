import type { ReactNode } from "react";
import { listed, sum } from "#base";
import { hrefOf, PageLink } from "../address.tsx";
import type { ProgressJson } from "../hub/wire.ts";
import { StatusIcon, type StatusLabel } from "../parts/status-icon.tsx";
import { amount, number } from "../parts/words.ts";

type Props = ProgressJson & { readonly revision: number };

/** Where one commit stands, in a sentence or two. */
export function ProgressSummary(progress: Props): ReactNode {
  const { heldUpBy, takenBack } = progress;
  const { tone, label, detail, part } = standingOf(progress);
  return (
    <div role="status" className={`note ${tone}`}>
      <StatusIcon tone={tone}>
        <strong>{label}</strong>
      </StatusIcon>
      {detail && <p>{detail}</p>}
      {takenBack && (
        <>
          <p>
            <PageLink to={hrefOf("history", { at: takenBack.revision })}>Revision {takenBack.revision}</PageLink> ended
            the rollout of revision {takenBack.rollout}, and took back{" "}
            {takenBack.undone.length > 0 ? `this change to ${listed(takenBack.undone)}` : "what you may not read"}.
          </p>
          {takenBack.kept.length > 0 && <p>The change to {listed(takenBack.kept)} stays.</p>}
        </>
      )}
      {heldUpBy.length > 0 && <p>Others wait for {listed(heldUpBy)}.</p>}
      {part && <progress aria-label="Progress" {...part} />}
    </div>
  );
}

interface Standing extends StatusLabel {
  readonly detail?: string;
  readonly part?: { readonly value: number; readonly max: number };
}

function standingOf({ done, clusters, rollout, takenBack, revision }: Props): Standing {
  const confirmed = clusters.filter(({ state }) => state === "in-sync").length;
  const count = `${number(confirmed)} of ${amount(clusters.length, "cluster")}`;
  const isStuck = clusters.some(({ state }) => state === "refused") || rollout?.state === "halted";
  const tone = isStuck ? "bad" : rollout?.state === "paused" ? "warn" : "busy";
  if (rollout?.state === "aborted") {
    if (!takenBack?.kept.length) return { tone: "bad", label: "It was taken back." };
    const detail = clusters.length > 0 ? `The rest is confirmed by ${count}.` : undefined;
    return { tone: "warn", label: "A part of it was taken back.", detail };
  }
  if (rollout?.queued.includes(revision))
    return { tone, label: `It is committed, and waits for the rollout of revision ${rollout.revision}.` };
  if (rollout) {
    const { waves, wave, state } = rollout;
    const index = waves.findIndex(({ name }) => name === wave);
    // Which of a later wave's clusters the change bears on is known only once that opens.
    const later = sum(waves.slice(index + 1).map(({ clusters }) => clusters.length));
    return {
      tone,
      label: `It is ${state === "running" ? "" : `${state} `}at wave ${index + 1} of ${waves.length}.`,
      detail: [
        `Confirmed so far by ${amount(confirmed, "cluster")}.`,
        confirmed < clusters.length && `Yet to confirm: ${number(clusters.length - confirmed)}.`,
        later > 0 && `The later waves have ${amount(later, "cluster")}.`,
      ]
        .filter(Boolean)
        .join(" "),
      part: { value: index, max: waves.length },
    };
  }
  if (done)
    return {
      tone: "good",
      label: `It has arrived: ${clusters.length > 0 ? `confirmed by ${count}` : "no cluster has anything to confirm"}.`,
    };
  if (clusters.length === 0) return { tone, label: "It is committed, and waits for its turn." };
  return {
    tone,
    label: `It is committed, and so far confirmed by ${count}.`,
    part: { value: confirmed, max: clusters.length },
  };
}
