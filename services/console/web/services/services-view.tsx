import type { ReactNode } from "react";
import type { Listing } from "#hub";
import type { CatalogSummary } from "#inspect";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { useRead } from "../hub/reads.ts";
import { Search, useSettled } from "../parts/search.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Said, StatusIcon } from "../parts/status-icon.tsx";
import { amount, number } from "../parts/words.ts";
import { ClusterConfig, ClusterPicker } from "./cluster-config.tsx";
import { POD_STATES, ServicePanel, ShareLink } from "./service.tsx";

const PAGE_SIZE = 50;
const MOST_NAMED = 3;

export default function ServicesView(): ReactNode {
  const { service, cluster, at } = useAddress().params;
  if (service) return <ServicePanel service={service} />;
  if (!cluster) return <Catalog />;
  return (
    <div className="page fills">
      <div className="toolbar heading">
        <PageLink to={hrefOf("services", { at })}>Services</PageLink> / <h1>Generated YAML</h1>
        <ClusterPicker cluster={cluster} />
      </div>
      <ClusterConfig cluster={cluster} />
    </div>
  );
}

function Catalog(): ReactNode {
  const { params, amended } = useAddress();
  const { shared, pageToken, at } = params;
  const search = useSettled(params.search, 150);
  const reading = useRead<Listing<CatalogSummary> & { total: number }>(
    "catalog",
    { search, shared, pageToken, at, pageSize: PAGE_SIZE },
    { keepsOld: true },
  );
  return (
    <div className="page">
      <div className="toolbar heading">
        <h1>Services</h1>
        <span className="muted grow">{reading.value && amount(reading.value.total, "service")}</span>
        {Object.entries({ All: undefined, Shared: "true", "Not shared": "false" }).map(([label, value]) => (
          <PageLink
            key={label}
            className="chip"
            aria-current={shared === value}
            to={amended({ shared: value, pageToken: "" })}
          >
            {label}
          </PageLink>
        ))}
        <Search label="Find a service or host" clears={["pageToken"]} />
        <ClusterPicker />
      </div>
      <Loaded reading={reading} what="the services">
        {({ items, nextPageToken }) =>
          items.length === 0 ? (
            <Empty title={search || shared ? "No service fits" : "There is no service to show"}>
              {shared ? (
                <>
                  None {search && "of that name "}is {shared === "true" ? "shared" : "left unshared"}.{" "}
                  <PageLink to={amended({ shared: undefined })}>Look among all services</PageLink>
                </>
              ) : search ? (
                "Try a shorter part of the name."
              ) : (
                "An edge lists its cluster's Services here once it has joined. A GlobalService shares one."
              )}
            </Empty>
          ) : (
            <>
              <div className="card flush">
                <table aria-label="Services" className="stacks">
                  <thead>
                    <tr>
                      {["Service", "Host", "Ports", "Providers", "Callers"].map((title) => (
                        <th key={title}>{title}</th>
                      ))}
                    </tr>
                  </thead>
                  <tbody>
                    {items.map((each) => (
                      <Row key={each.service} {...each} />
                    ))}
                  </tbody>
                </table>
              </div>
              <div className="links">
                {pageToken && <PageLink to={amended({ pageToken: "" })}>First page</PageLink>}
                {nextPageToken && <PageLink to={amended({ pageToken: nextPageToken })}>Next page</PageLink>}
                <span className="grow" />
                {Object.values(POD_STATES).map((each) => (
                  <Said key={each.label} {...each} />
                ))}
              </div>
            </>
          )
        }
      </Loaded>
    </div>
  );
}

function Row(entry: CatalogSummary): ReactNode {
  const { service, shared, hosts, ports, providers, callerCount, routedCount } = entry;
  const { at } = useAddress().params;
  return (
    <tr>
      <td className="wide">
        <PageLink to={hrefOf("services", { service, at })}>{service}</PageLink>
      </td>
      <td>{shared ? <code>{hosts.join(", ")}</code> : <span className="tag">not shared</span>}</td>
      <td data-label="ports ">{ports.join(", ")}</td>
      <td className="wide">
        <div className="links">
          {providers.slice(0, MOST_NAMED).map(({ cluster, pods, cordon }) => (
            <StatusIcon key={cluster} {...POD_STATES[pods]}>
              {cluster} {cordon && <span className="tag small cordon">{cordon.toLowerCase()}</span>}
            </StatusIcon>
          ))}
          {providers.length > MOST_NAMED && `and ${number(providers.length - MOST_NAMED)} more`}
          {providers.length === 0 && <StatusIcon tone="warn">none</StatusIcon>}
        </div>
      </td>
      <td data-label={shared ? "callers: " : undefined}>
        {!shared ? (
          <ShareLink {...entry} />
        ) : routedCount < callerCount ? (
          <StatusIcon tone="warn">
            {number(routedCount)} of {number(callerCount)} have a path
          </StatusIcon>
        ) : (
          amount(callerCount, "cluster")
        )}
      </td>
    </tr>
  );
}
