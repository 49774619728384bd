import type { ReactNode } from "react";
import type { TrafficTop } from "#inspect";
import type { UrlQuery } from "../hub/client.ts";
import { Some } from "../parts/some.tsx";
import { failuresOf, hasData, rateOf, useTraffic, widthOf, type Observed } from "./observed.ts";

/** A band under a diagram's line, as wide as its calls are many. */
export function Band({ path, seen }: { readonly path: string | undefined; readonly seen: Observed }): ReactNode {
  return seen.calls > 0 && <path className="band" d={path} strokeWidth={widthOf(seen)} />;
}

export function Rate(seen: Observed): ReactNode {
  return (
    <>
      <span className="seen">{rateOf(seen)}</span>{" "}
      {seen.errors > 0 && <span className="failing">{failuresOf(seen)}</span>}
    </>
  );
}

/** What a drawing cannot show: that a bare line may mean no data, and not no calls. */
export function TrafficKey({ traffic }: { readonly traffic: TrafficTop | undefined }): ReactNode {
  if (!traffic) return null;
  const key =
    traffic.rows.length > 0 ? "A band shows the calls of the last minute." : "No call was seen in the last minute.";
  return (
    <p className="muted" aria-label="Observed traffic" role="note">
      {hasData(traffic) ? [key, ...traffic.gaps].join(" ") : "There is no data on traffic."}
    </p>
  );
}

/** By service, the busiest first. */
export function Busiest({ title, filter }: { readonly title: string; readonly filter: UrlQuery }): ReactNode {
  const traffic = useTraffic({ by: "service", limit: 50, ...filter });
  if (!hasData(traffic) || traffic.rows.length === 0) return null;
  return (
    <>
      <h3>{title}</h3>
      <Some items={traffic.rows} first={4}>
        {(row) => (
          <li key={row.service}>
            <code>{row.service}</code> <Rate {...row} />
          </li>
        )}
      </Some>
    </>
  );
}
