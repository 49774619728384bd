import type { ReactNode } from "react";
import type { ExplanationAtHub } from "#inspect";
import { hrefOf, PageLink } from "../address.tsx";
import { Some } from "../parts/some.tsx";
import { StatusIcon, type StatusLabel } from "../parts/status-icon.tsx";

interface Props {
  readonly route: ExplanationAtHub;
  /** Where an outage is supposed: the answer without it. */
  readonly usual: ExplanationAtHub | undefined;
  /** No edge has joined for the caller, so the hub cannot tell what it has. */
  readonly isEdgeless: boolean;
  /** Of the past, the hub knows only what was planned. */
  readonly at: string | undefined;
}

/** Whether the caller reaches the host. Only what the clusters have confirmed is green. */
export function Verdict(props: Props): ReactNode {
  const { reason, delivery, unknown } = props.route;
  const { tone, label } = headlineOf(props);
  const isPending = delivery?.state === "pending";
  return (
    <div role="status" className={`note ${tone}`}>
      <StatusIcon tone={tone}>
        <strong>{label}</strong>
      </StatusIcon>
      {reason && !unknown && <p>{reason}</p>}
      {isPending && delivery.paths.length > 0 && (
        <>
          <h3>Its calls now take</h3>
          <Some items={delivery.paths} first={3} className="">
            {({ clusters, tier, subset }, index) => (
              <li key={index}>
                <code>{clusters.length > 1 ? clusters.join(" → ") : "its own pods"}</code> {subset}{" "}
                {tier > 0 && <span className="muted">stands by</span>}
              </li>
            )}
          </Some>
        </>
      )}
      {isPending && <h3>It waits for</h3>}
      <Some items={delivery?.waitsFor ?? []} className="">
        {({ message, rollout, cluster }) => (
          <li key={message}>
            {message} {rollout && <PageLink to={hrefOf("progress", { revision: rollout })}>Watch the waves</PageLink>}
            {cluster && <PageLink to={hrefOf("", { cluster })}>See {cluster}</PageLink>}
          </li>
        )}
      </Some>
    </div>
  );
}

function headlineOf({ route, usual, isEdgeless, at }: Props): StatusLabel {
  const { from, host, reachable, reason, delivery, unknown } = route;
  if (unknown) return { tone: "idle", label: reason };
  if (usual) {
    if (!reachable) return { tone: "bad", label: `With that loss, ${from} does not reach ${host}` };
    // What the hub adds under an outage is that calls fail until it has sent other routes.
    const isInterrupted = reason !== "" && reason !== usual.reason;
    if (isEdgeless || at || usual.delivery?.state === "pending")
      return {
        tone: isInterrupted ? "warn" : "info",
        label: `With that loss, ${from} is still planned to reach ${host}`,
      };
    return { tone: isInterrupted ? "warn" : "good", label: `With that loss, ${from} still reaches ${host}` };
  }
  if (!reachable)
    return delivery?.reachable
      ? { tone: "warn", label: `${from} still reaches ${host}, by a route that is to go` }
      : { tone: "bad", label: `${from} does not reach ${host}` };
  if (at) return { tone: "info", label: `At revision ${at}, ${from} was planned to reach ${host}` };
  if (isEdgeless) return { tone: "info", label: `${from} is planned to reach ${host}` };
  if (delivery?.state !== "pending") return { tone: "good", label: `${from} reaches ${host}` };
  return delivery.reachable
    ? { tone: "busy", label: `${from} reaches ${host}, and the plan below has yet to arrive whole` }
    : { tone: "warn", label: `${from} does not reach ${host} yet: the paths below are only planned` };
}
