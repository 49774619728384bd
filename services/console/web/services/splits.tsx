import type { ReactNode } from "react";
import { listed } from "#base";
import type { CatalogEntry } from "#inspect";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { percent } from "../parts/words.ts";

/** What divides a service's calls besides its providers' weights: tier-1 gateways, and release groups. */
export function Splits({ spreads, releases, hosts }: CatalogEntry): ReactNode {
  const { at, from, host = hosts[0] } = useAddress().params;
  return (
    <>
      {spreads.length > 0 && <h2>Traffic from outside</h2>}
      {spreads.map(({ gateway, hostname, shares }, index) => (
        <div key={index}>
          <p>
            <PageLink to={hrefOf("resource", { key: gateway, at })}>{gateway}</PageLink> sends <code>{hostname}</code>{" "}
            on:
          </p>
          <ul className="rows">
            {shares.map(({ clusters, share }, index) => (
              <li key={index}>
                <strong>{percent(share)}</strong> to{" "}
                {listed(clusters) || "no cluster that is known to have its gateway"}
              </li>
            ))}
          </ul>
        </div>
      ))}
      {releases.length > 0 && (
        <>
          <h2>Releases</h2>
          <ul className="rows">
            {releases.map(({ name, stage, tenants, labels }) => (
              <li key={name}>
                <div className="toolbar">
                  <PageLink to={hrefOf("resource", { key: `ReleaseGroup/${name}`, at })}>{name}</PageLink>
                  <span className="tag">{stage.toLowerCase()}</span>
                  <code>{labels.join(", ")}</code>
                </div>
                {tenants.length > 0 && (
                  <div className="toolbar muted">
                    For
                    {tenants.slice(0, 6).map((tenant) => (
                      <PageLink key={tenant} to={hrefOf("route", { from, host, tenant, at })}>
                        {tenant}
                      </PageLink>
                    ))}
                    {tenants.length > 6 && `and ${tenants.length - 6} more`}
                  </div>
                )}
              </li>
            ))}
          </ul>
        </>
      )}
    </>
  );
}
