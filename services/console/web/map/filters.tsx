import type { ReactNode } from "react";
import { groupBy } from "#base";
import { PageLink, useAddress } from "../address.tsx";
import type { FleetJson } from "../hub/wire.ts";
import { StatusIcon } from "../parts/status-icon.tsx";
import { naturally, number } from "../parts/words.ts";
import { NO_SELECTION } from "./fleet-map.tsx";
import { HEALTHS, tally } from "./health.ts";
import { UNNAMED_SET, setOf } from "./search.ts";

/** How many clusters are in each state, stage of a drain and cluster set. Each count points its clusters out. */
export function Filters({ clusters }: Pick<FleetJson, "clusters">): ReactNode {
  const { params, amended } = useAddress();
  const chip = (param: string, value: string, words: ReactNode): ReactNode => (
    <PageLink
      key={`${param} ${value}`}
      className="chip"
      aria-current={params[param] === value}
      to={amended({ ...NO_SELECTION, [param]: params[param] === value ? undefined : value })}
    >
      {words}
    </PageLink>
  );
  const stages = groupBy(clusters, ({ cordon }) => cordon?.stage);
  const sets = [...groupBy(clusters, setOf)].sort(([a = ""], [b = ""]) => naturally(a, b));
  return (
    <>
      {tally(clusters).map(({ health, count }) =>
        chip(
          "state",
          health,
          <StatusIcon tone={HEALTHS[health].tone}>{`${number(count)} ${HEALTHS[health].label}`}</StatusIcon>,
        ),
      )}
      {Array.from(
        stages,
        ([stage, { length }]) =>
          stage &&
          chip("cordon", stage, <StatusIcon tone="warn">{`${number(length)} ${stage.toLowerCase()}`}</StatusIcon>),
      )}
      {sets.some(([set = UNNAMED_SET]) => set !== UNNAMED_SET) &&
        sets.map(([set, { length }]) => set && chip("set", set, `${number(length)} in set ${set}`))}
    </>
  );
}
