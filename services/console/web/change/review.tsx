import { useMutation, useQueryClient } from "@tanstack/react-query";
import { useState, type ReactNode } from "react";
import type { ObjectDifference } from "#inspect";
import { go, hrefOf } from "../address.tsx";
import { HubError, post } from "../hub/client.ts";
import type { ChangeResultJson, Plan } from "../hub/wire.ts";
import { Differences, Fold } from "../parts/difference.tsx";
import { Some } from "../parts/some.tsx";
import { Failed } from "../parts/states.tsx";
import { StatusIcon } from "../parts/status-icon.tsx";
import { amount } from "../parts/words.ts";
import { RouteChanges } from "./route-changes.tsx";

export interface ReviewProps {
  readonly plan: Plan;
  /** The route that makes the commit, and its body but for the message. */
  readonly route: "apply" | "rollback" | "delete";
  readonly body: object;
  readonly verb: string;
  readonly message: string;
  readonly onMessage: (text: string) => void;
  /** The hub will not do what the plan shows. */
  readonly onRefused: (error: Error) => void;
  readonly onCommitted?: () => void;
}

/** What a change would do, and the button that makes it. Callers come first, so that a long difference hides no loss. */
export function ReviewPanel({ plan, ...commit }: ReviewProps): ReactNode {
  const changes = plan.changes.filter(({ change }) => change !== "unchanged" && change !== "absent");
  if (changes.length === 0)
    return (
      <>
        <p role="status" className="note good">
          <StatusIcon tone="good">
            {plan.leftAlone?.length ? "Only access differs" : "The hub has all of this already"}, so there is nothing to
            do.
          </StatusIcon>
        </p>
        <LeftAlone {...plan} />
      </>
    );
  const contents = new Map(plan.resources.map((each) => [each.object, each]));
  return (
    <>
      <h3>Callers</h3>
      <RouteChanges routes={plan.routes} />
      <Some items={plan.access} first={4}>
        {({ change, message }, index) => (
          <li key={index}>
            <StatusIcon tone={change === "loses" ? "warn" : "info"}>{message}</StatusIcon>
          </li>
        )}
      </Some>
      {plan.traffic?.messages.map((message) => (
        <p key={message}>{message}</p>
      ))}
      <h3>{amount(changes.length, "resource")}</h3>
      <Differences changes={changes.map((each) => contents.get(each.object) ?? (each as ObjectDifference))} />
      <LeftAlone {...plan} />
      {plan.clusters.length > 0 && <h3>Istio objects in {amount(plan.clusters.length, "cluster")}</h3>}
      <Some items={plan.clusters} first={6}>
        {({ cluster, objects }) => (
          <li key={cluster}>
            <Fold
              summary={
                <>
                  <code>{cluster}</code> <span className="muted">{amount(objects.length, "object")}</span>
                </>
              }
            >
              <Differences changes={objects} />
            </Fold>
          </li>
        )}
      </Some>
      <Commit plan={plan} {...commit} />
    </>
  );
}

function LeftAlone({ leftAlone = [], restores }: Plan): ReactNode {
  if (leftAlone.length === 0) return null;
  return (
    <>
      <h3>Access is left alone</h3>
      <Some items={leftAlone} first={4}>
        {({ object }) => (
          <li key={object}>
            <code>{object}</code>
          </li>
        )}
      </Some>
      <p className="muted">
        To take one back too, name it: <code>hopwise rollback {restores} --access KIND/NAME</code>
      </p>
    </>
  );
}

function Commit({ plan, route, body, verb, message, onMessage, onRefused, onCommitted }: ReviewProps): ReactNode {
  const client = useQueryClient();
  const [allowLoss, setAllowLoss] = useState(false);
  // A second click, after an answer was lost, must not make a second commit.
  const [idempotencyKey] = useState(() => crypto.getRandomValues(new Uint32Array(4)).join("-"));
  const commit = useMutation({
    mutationFn: () =>
      post<ChangeResultJson>(route, { ...body, message, allowLoss, planRevision: plan.revision }, { idempotencyKey }),
    onError: (error) => error instanceof HubError && error.code === "conflict" && onRefused(error),
    onSuccess({ revision, since }) {
      onCommitted?.();
      go(hrefOf("progress", { revision, since: since < revision ? since : undefined }));
      void client.invalidateQueries({ queryKey: ["map", {}], exact: true });
    },
  });
  return (
    <form
      className="stack commit"
      onSubmit={(event) => {
        event.preventDefault();
        if (!commit.isPending) commit.mutate();
      }}
    >
      {plan.notes.map((note) => (
        <StatusIcon key={note} tone="warn">
          {note}
        </StatusIcon>
      ))}
      <Some items={plan.losses} first={4}>
        {(loss) => (
          <li key={loss}>
            <StatusIcon tone="bad">It cuts off {loss}.</StatusIcon>
          </li>
        )}
      </Some>
      {plan.needsAllowLoss && (
        <label className="note bad inline">
          <input type="checkbox" required onChange={({ target }) => setAllowLoss(target.checked)} />
          {plan.losses.length > 0 ? "This cuts callers off" : "This takes something away"}, and I mean it.
        </label>
      )}
      {commit.error && <Failed error={commit.error} />}
      <div className="toolbar">
        <label className="inline grow">
          Message
          <input
            className="grow"
            placeholder="Why, for the history"
            maxLength={4000}
            value={message}
            onChange={({ target }) => onMessage(target.value)}
          />
        </label>
        <button className="primary" aria-disabled={commit.isPending}>
          {commit.isPending ? "Committing…" : verb}
        </button>
      </div>
    </form>
  );
}
