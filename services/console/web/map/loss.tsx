import { useMutation } from "@tanstack/react-query";
import type { ReactNode } from "react";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { RouteChanges } from "../change/route-changes.tsx";
import { post } from "../hub/client.ts";
import { LARGE_FLEET, usePresent } from "../hub/reads.ts";
import type { Plan } from "../hub/wire.ts";
import { Fold } from "../parts/difference.tsx";
import { Failed, Loading } from "../parts/states.tsx";

/** Only when asked: the hub computes every route twice for it. */
export function LossQuestion({ supposed }: { readonly supposed: object }): ReactNode {
  const plan = useMutation({ mutationFn: () => post<Plan>("plan", { ...supposed, brief: true }) });
  const { clusters, revision } = usePresent().fleet;
  if (useAddress().params.at) return null;
  return (
    <>
      <button aria-disabled={plan.isPending} onClick={() => plan.isPending || plan.mutate()}>
        What would its loss do?
      </button>
      {clusters.length > LARGE_FLEET && plan.isIdle && (
        <p className="muted">
          In a fleet this large, that keeps the hub busy for a long while. For one caller and host,{" "}
          <PageLink to={hrefOf("route")}>Route</PageLink> is quick.
        </p>
      )}
      {plan.isPending && <Loading what="every route without it" />}
      {plan.error && <Failed error={plan.error} />}
      {plan.data &&
        (plan.data.revision >= revision ? (
          <RouteChanges routes={plan.data.routes} />
        ) : (
          // A busy fleet moves on before any answer has been read, so the old one stays within reach.
          <>
            <p role="status">The fleet has changed since you asked. Ask again.</p>
            <Fold summary={`The answer at revision ${plan.data.revision}`}>
              <RouteChanges routes={plan.data.routes} />
            </Fold>
          </>
        ))}
    </>
  );
}
