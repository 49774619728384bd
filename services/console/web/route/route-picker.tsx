import { useEffect, useId, useState, type ReactNode } from "react";
import type { Listing } from "#hub";
import type { CatalogEntry, CatalogSummary } from "#inspect";
import { go, useAddress } from "../address.tsx";
import { urlPathOf } from "../hub/client.ts";
import { useFleet, useRead } from "../hub/reads.ts";
import { useSettled } from "../parts/search.tsx";

/** The shared services, at the revision that the address names. With a caller, those that it may call. */
export function useShared(search: string, from?: string): (Listing<CatalogSummary> & { total: number }) | undefined {
  const { at } = useAddress().params;
  return useRead<Listing<CatalogSummary> & { total: number }>("catalog", {
    search,
    from,
    at,
    shared: true,
    pageSize: 50,
  }).value;
}

/** The shared service that has a host. */
export function useServiceOf(host: string): CatalogEntry | undefined {
  const { at } = useAddress().params;
  const service = useShared(host)?.items.find(({ hosts }) => hosts.includes(host))?.service;
  return useRead<CatalogEntry>(`catalog/${urlPathOf(service ?? "")}`, { at }, { enabled: service !== undefined }).value;
}

export function RoutePicker(): ReactNode {
  const { params, amended } = useAddress();
  const clusters = useFleet(params.at).value?.clusters.map(({ name }) => name) ?? [];
  const [from, setFrom] = useState("");
  const [host, setHost] = useState("");
  const [tenant, setTenant] = useState("");
  useEffect(() => setTenant(params.tenant ?? ""), [params.tenant]);
  useEffect(() => setFrom(params.from ?? ""), [params.from]);
  useEffect(() => setHost(params.host ?? ""), [params.host]);
  const typed = useSettled(host.trim(), 200);
  const hosts =
    useShared(
      typed,
      clusters.find((name) => name === from.trim()),
    )?.items.flatMap((each) => each.hosts) ?? [];
  const service = useServiceOf(typed);
  const callers = service?.callers.map(({ cluster }) => cluster) ?? clusters;
  const tenants = service?.releases.flatMap((each) => each.tenants) ?? [];
  return (
    <form
      className="toolbar"
      onSubmit={(event) => {
        event.preventDefault();
        go(
          amended({
            from: from.trim(),
            host: host.trim(),
            tenant: tenant.trim(),
            without: undefined,
            withoutLinks: undefined,
          }),
        );
      }}
    >
      <Suggesting label="Caller" hint="a cluster" value={from} options={callers} onChange={setFrom} />
      <Suggesting label="Host" hint="name.namespace.global" value={host} options={hosts} onChange={setHost} />
      {(tenants.length > 0 || params.tenant) && (
        <Suggesting label="Tenant" hint="any" value={tenant} options={tenants} onChange={setTenant} />
      )}
      <button className="primary">Explain</button>
    </form>
  );
}

interface Props {
  readonly label: string;
  readonly hint: string;
  readonly value: string;
  readonly options: readonly string[];
  readonly onChange: (value: string) => void;
}

function Suggesting({ label, hint, value, options, onChange }: Props): ReactNode {
  const id = useId();
  return (
    <>
      <label className="inline">
        {label}
        <input
          list={id}
          size={hint.length + 8}
          placeholder={hint}
          maxLength={253}
          autoComplete="off"
          spellCheck={false}
          value={value}
          onChange={({ target }) => onChange(target.value)}
        />
      </label>
      <datalist id={id}>
        {options.map((option) => (
          <option key={option} value={option} />
        ))}
      </datalist>
    </>
  );
}
