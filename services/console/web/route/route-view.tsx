import type { ReactNode } from "react";
import { listed } from "#base";
import type { ExplanationAtHub } from "#inspect";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import type { UrlQuery } from "../hub/client.ts";
import { useFleet, useRead, type ReadState } from "../hub/reads.ts";
import type { FleetJson } from "../hub/wire.ts";
import { FleetDiagram } from "../map/fleet-map.tsx";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { number, percent } from "../parts/words.ts";
import { Splits } from "../services/splits.tsx";
import { useTraffic } from "../traffic/observed.ts";
import { TrafficKey } from "../traffic/parts.tsx";
import { missingLinkOf } from "./missing-link.ts";
import { useOutage } from "./outage.ts";
import { RouteGraph } from "./route-graph.tsx";
import { RoutePicker, useServiceOf, useShared } from "./route-picker.tsx";
import { Verdict } from "./verdict.tsx";

const POLL_MS = 3000;

export function RouteView(): ReactNode {
  const { at } = useAddress().params;
  return (
    <div className="page">
      <div className="toolbar heading">
        <h1>Route</h1>
        <RoutePicker />
      </div>
      <Loaded reading={useFleet(at)} what="the fleet">
        {(fleet) => <RoutePanel fleet={fleet} at={at} />}
      </Loaded>
    </div>
  );
}

interface Props {
  readonly fleet: FleetJson;
  readonly at: string | undefined;
  /** It stands beside a map, and has little room. */
  readonly isBrief?: boolean;
}

export function useExplanation(at: string | undefined, supposed?: UrlQuery): ReadState<ExplanationAtHub> {
  const { from, host, tenant } = useAddress().params;
  // What is delivered changes with an edge's answer, which is no commit.
  const everyMs = supposed ? undefined : POLL_MS;
  return useRead(
    "explain",
    { from, host, tenant, at, ...supposed },
    { enabled: !!from && !!host, keepsOld: true, everyMs },
  );
}

/** The route that the address names. */
export function RoutePanel({ fleet, at, isBrief = false }: Props): ReactNode {
  const { from, host, without, withoutLinks } = useAddress().params;
  const { isSupposed } = useOutage();
  const asItIs = useExplanation(at).value;
  const usual = asItIs?.paths ?? [];
  const reading = useExplanation(at, isSupposed ? { without, withoutLinks } : undefined);
  const traffic = useTraffic({ by: "path", from, service: host }, usual.length > 0 && !isSupposed);
  const isEdgeless = fleet.clusters.some(({ name, edge }) => name === from && edge === "not-joined");
  if (!host) return <PickHost from={from} />;
  if (!from) return <PickCaller host={host} fleet={fleet} />;
  return (
    <>
      {isSupposed && <Supposed />}
      <Loaded reading={reading} what="the route">
        {(route) => (
          <>
            <Verdict route={route} usual={isSupposed ? asItIs : undefined} isEdgeless={isEdgeless} at={at} />
            {usual.length + route.paths.length > 0 && (
              <RouteGraph fleet={fleet} paths={route.paths} usual={usual} traffic={traffic} />
            )}
            {missingLinkOf(route) && !isBrief && (
              <div className="stack tall">
                <FleetDiagram
                  fleet={fleet}
                  missing={missingLinkOf(route)}
                  selected={{ cluster: from }}
                  hrefFor={(selection) => hrefOf("", { ...selection, at })}
                />
              </div>
            )}
          </>
        )}
      </Loaded>
      {!isBrief && <TrafficKey traffic={traffic} />}
      {usual.length > 0 && !isBrief && (
        <p className="muted">Select a cluster or a link to see what its loss would do.</p>
      )}
      {!isBrief && reading.value?.reachable && <Paths {...reading.value} />}
      {!isBrief && <OtherSplits host={host} />}
    </>
  );
}

function Supposed(): ReactNode {
  const outage = useOutage();
  return (
    <div className="toolbar">
      <span>Supposing the loss of</span>
      {(["without", "withoutLinks"] as const).flatMap((part) =>
        outage[part].map((name) => (
          <button key={name} className="chip" title="Bring it back" onClick={() => outage.toggle(part, name)}>
            {name.replace(":", " → ")} <span aria-hidden>×</span>
          </button>
        )),
      )}
      <span className="muted">This is only a question: the fleet stays as it is.</span>
    </div>
  );
}

function Paths({ paths, providers }: ExplanationAtHub): ReactNode {
  const tier = providers[0]?.tier;
  const ends = providers
    .filter((each) => each.tier === tier)
    .map(({ cluster, share }) => `${cluster} (${percent(share)})`);
  return (
    <div className="card flush">
      <table aria-label="Paths" className="stacks">
        {/* The list stops at 100 paths, and these shares count them all. */}
        {ends.length > 1 && <caption>Calls end in {listed(ends, 12)}.</caption>}
        <thead>
          <tr>
            <th>Tier</th>
            <th className="whole">Share of the tier</th>
            <th>Path</th>
            <th>Each hop dials</th>
          </tr>
        </thead>
        <tbody>
          {paths.map(({ tier, share, clusters, addresses, subset, host }, index) => (
            <tr key={index}>
              <td className="whole">
                {tier} <span className="muted">{tier === 0 ? "takes the traffic" : "stands by"}</span>
              </td>
              <td>{percent(share)}</td>
              <td className="wide">
                <code>{clusters.length > 1 ? clusters.join(" → ") : "its own pods"}</code>{" "}
                {subset && <span className="tag">{subset}</span>} {host && <span className="tag">as {host}</span>}
              </td>
              <td className="muted wide">{addresses.map((each) => each.join(" or ")).join(" → ")}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function OtherSplits({ host }: { readonly host: string }): ReactNode {
  const service = useServiceOf(host);
  if (!service || service.spreads.length + service.releases.length === 0) return null;
  return (
    <section className="card stack" aria-label="Other splits">
      <Splits {...service} />
    </section>
  );
}

function PickHost({ from }: { readonly from: string | undefined }): ReactNode {
  const shared = useShared("", from);
  if (shared?.total === 0)
    return (
      <Empty title={from ? `No shared service is meant for ${from}` : "No service is shared yet"}>
        A route leads to a shared service. <PageLink to={hrefOf("services")}>See what the edges have found.</PageLink>
      </Empty>
    );
  const { items = [], total = 0 } = shared ?? {};
  const title = from
    ? `${from} may call ${shared ? number(total) : "these"} ${total === 1 ? "service" : "services"}`
    : "Pick a caller and a host";
  return <Pick title={title} param="host" names={items.flatMap(({ hosts }) => hosts.slice(0, 1))} />;
}

function PickCaller({ host, fleet }: { readonly host: string; readonly fleet: FleetJson }): ReactNode {
  const callers = useServiceOf(host)?.callers.map(({ cluster }) => cluster);
  return <Pick title={`Who calls ${host}?`} param="from" names={callers ?? fleet.clusters.map(({ name }) => name)} />;
}

function Pick({ title, param, names }: { title: string; param: string; names: readonly string[] }): ReactNode {
  const { amended } = useAddress();
  return (
    <Empty title={title}>
      Type above, or begin with one of these.
      <Some items={names} first={12} className="chips">
        {(name) => (
          <li key={name}>
            <PageLink className="chip" to={amended({ [param]: name })}>
              {name}
            </PageLink>
          </li>
        )}
      </Some>
    </Empty>
  );
}
