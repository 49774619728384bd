import { useQuery } from "@tanstack/react-query";
import { useState, type ReactNode } from "react";
import { post } from "../hub/client.ts";
import type { Plan } from "../hub/wire.ts";
import { FindingRow } from "../parts/finding.tsx";
import { Some } from "../parts/some.tsx";
import { Failed, Loading } from "../parts/states.tsx";
import { ReviewPanel, type ReviewProps } from "./review.tsx";

interface Props extends Omit<ReviewProps, "plan" | "onRefused"> {
  /** The body for `plan`. */
  readonly question: object;
}

/** An edit is planned when the user asks, since a plan of a large fleet keeps the hub busy. Anything else is at once. */
export function PreviewPanel({ question, ...review }: Props): ReactNode {
  const isAtOnce = review.route !== "apply";
  const [attempt, setAttempt] = useState(isAtOnce ? 1 : 0);
  // A plan that the hub has refused is taken off the page, so that no second click can commit what nobody has seen.
  const [refusal, setRefusal] = useState<Error>();
  const again = (): void => {
    setRefusal(undefined);
    setAttempt(attempt + 1);
  };
  const { data, error, isFetching } = useQuery({
    queryKey: ["plan", question, attempt],
    queryFn: ({ signal }) => post<Plan>("plan", { ...question, brief: true }, { signal }),
    enabled: attempt > 0,
    gcTime: 0,
    // It must not change under a reader who is about to commit it.
    staleTime: Infinity,
  });
  return (
    <>
      <div className="toolbar">
        <h2 className="grow">Plan</h2>
        <button
          aria-disabled={isFetching}
          className={attempt === 0 || refusal ? "primary" : ""}
          onClick={() => isFetching || again()}
        >
          {attempt === 0 ? "Preview" : "Preview again"}
        </button>
      </div>
      {attempt === 0 && <p className="muted">See what it would do to each caller and each cluster.</p>}
      {isFetching && <Loading what="the plan" />}
      {error && <Failed error={error} />}
      {refusal && <Failed error={refusal} fix="Preview again to see what it would do now." />}
      {isAtOnce && !refusal && (
        <Some items={data?.findings ?? []} first={3}>
          {(finding, index) => <FindingRow key={index} finding={finding} />}
        </Some>
      )}
      {data && !refusal && <ReviewPanel key={attempt} plan={data} onRefused={setRefusal} {...review} />}
    </>
  );
}
