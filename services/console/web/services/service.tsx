import { useEffect, type ReactNode } from "react";
import type { CatalogEntry, CatalogSummary } from "#inspect";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { urlPathOf } from "../hub/client.ts";
import { useFleet, usePresent, useRead } from "../hub/reads.ts";
import { UNNAMED_SET, setOf } from "../map/search.ts";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Said } from "../parts/status-icon.tsx";
import { amount } from "../parts/words.ts";
import { ClusterConfig, ClusterPicker } from "./cluster-config.tsx";
import { Splits } from "./splits.tsx";

export const POD_STATES = {
  ready: { tone: "good", label: "pods ready" },
  unready: { tone: "bad", label: "no ready pod" },
  away: { tone: "warn", label: "edge is away" },
  unknown: { tone: "idle", label: "pods not reported" },
} as const;

const PATHS = {
  ready: { tone: "good", label: "has a path" },
  unready: { tone: "warn", label: "reaches no ready pod" },
  none: { tone: "bad", label: "has no path" },
} as const;

export function ShareLink({ service, unshareable }: CatalogSummary): ReactNode {
  const mayShare = usePresent().caller.rights.writableKinds.includes("GlobalService");
  const { at } = useAddress().params;
  if (unshareable) return <span className="muted">It cannot be shared: {unshareable}</span>;
  return (
    mayShare &&
    !at && (
      <PageLink className="button" aria-label={`Share ${service}`} to={hrefOf("change", { share: service })}>
        Share
      </PageLink>
    )
  );
}

export function ServicePanel({ service }: { readonly service: string }): ReactNode {
  const { at, cluster } = useAddress().params;
  const reading = useRead<CatalogEntry>(`catalog/${urlPathOf(service)}`, { at });
  const entry = reading.value;
  // On a phone the YAML opens above the list that its cluster was picked from.
  useEffect(() => void scrollTo(0, 0), [service, cluster]);
  return (
    <div className="page fills">
      <div className="toolbar heading">
        <PageLink to={hrefOf("services", { at })}>Services</PageLink> / <h1>{service}</h1>
        <span className="muted grow">
          {entry &&
            `${entry.hosts.join(", ") || "not shared"} · ${entry.ports.length === 1 ? "port" : "ports"} ${entry.ports.join(", ") || "unknown"}`}
        </span>
        {entry?.declared && (
          <PageLink to={hrefOf("resource", { key: `GlobalService/${service}`, at })}>Definition</PageLink>
        )}
        <ClusterPicker cluster={cluster} />
        {entry && !entry.shared && <ShareLink {...entry} />}
      </div>
      <Loaded reading={reading} what="the service">
        {(entry) => (
          <div className="beside">
            <Parties {...entry} />
            {cluster ? (
              <ClusterConfig cluster={cluster} />
            ) : (
              <Empty title="Pick a provider, a caller or any other cluster">
                Its Istio objects appear here, to copy or download.
              </Empty>
            )}
          </div>
        )}
      </Loaded>
    </div>
  );
}

function Parties(entry: CatalogEntry): ReactNode {
  const { providers, callers, hosts, shared } = entry;
  const [host] = hosts;
  const { params, amended } = useAddress();
  const sets = new Map(useFleet(params.at).value?.clusters.map((each) => [each.name, setOf(each)]));
  const hasSets = [...providers, ...callers].some(({ cluster }) => (sets.get(cluster) ?? UNNAMED_SET) !== UNNAMED_SET);
  const yamlOf = (cluster: string): ReactNode => (
    <>
      <PageLink className="name grow" aria-current={params.cluster === cluster} to={amended({ cluster })}>
        {cluster}
      </PageLink>
      {hasSets && sets.get(cluster) && <span className="tag">set {sets.get(cluster)}</span>}
    </>
  );
  return (
    <div className="card panel wide stack">
      <h2>{amount(providers.length, "provider")}</h2>
      {providers.length === 0 && <p className="muted">Name one in spec.providers, or start an edge where it runs.</p>}
      <Some items={providers}>
        {({ cluster, pods, priority, weight, cordon }) => (
          <li key={cluster} className="toolbar">
            {yamlOf(cluster)}
            {cordon && <span className="tag cordon">{cordon.toLowerCase()}</span>}
            {!cordon && priority > 0 && <span className="tag">priority {priority}</span>}
            {!cordon && weight !== undefined && <span className="tag">weight {weight}</span>}
            <Said {...POD_STATES[pods]} />
          </li>
        )}
      </Some>
      <Splits {...entry} />
      <h2>{amount(callers.length, "caller")}</h2>
      {callers.length > 0 && <p className="muted">As planned. Each route says what has been delivered.</p>}
      {!shared && <p className="muted">No other cluster can call it until it is shared.</p>}
      <Some items={callers} first={20}>
        {({ cluster, path }) => (
          <li key={cluster} className="toolbar">
            {yamlOf(cluster)}
            <Said {...PATHS[path]} />
            <PageLink aria-label={`Route from ${cluster}`} to={hrefOf("route", { from: cluster, host, at: params.at })}>
              Route
            </PageLink>
          </li>
        )}
      </Some>
    </div>
  );
}
