import { useMemo, type ReactNode } from "react";
import { manifestOf, type IstioObject } from "#istio";
import type { Listing } from "#hub";
import { go, hrefOf, useAddress } from "../address.tsx";
import { urlPathOf } from "../hub/client.ts";
import { useFleet, useRead } from "../hub/reads.ts";
import { Loaded } from "../parts/states.tsx";
import { amount } from "../parts/words.ts";
import { YamlFile } from "../parts/yaml-file.tsx";

/** For all services together, since they share a Gateway: one service's part, applied alone, would close the others. */
export function ClusterConfig({ cluster }: { readonly cluster: string }): ReactNode {
  const { at, service } = useAddress().params;
  const reading = useRead<Listing<IstioObject>>(`clusters/${urlPathOf(cluster)}/config`, { at });
  const objects = reading.value?.items;
  const text = useMemo(() => manifestOf(cluster, objects ?? []), [cluster, objects]);
  // Among hundreds of objects, it opens at the first of the chosen service.
  const startAt = text.lastIndexOf("\n---\n", text.indexOf(`hopwise.io/service: ${service}\n`)) + 1;
  return (
    <Loaded reading={reading} what={`the objects of ${cluster}`}>
      {({ items, revision }) => (
        <YamlFile key={`${cluster} ${service}`} name={`${cluster}.yaml`} text={text} startAt={startAt}>
          {amount(items.length, "object")} at revision {revision}, for all the services that you may read
        </YamlFile>
      )}
    </Loaded>
  );
}

export function ClusterPicker({ cluster = "" }: { readonly cluster?: string | undefined }): ReactNode {
  const { service, at } = useAddress().params;
  const { clusters = [] } = useFleet(at).value ?? {};
  return (
    <select
      aria-label="Generated YAML of a cluster"
      value={cluster}
      onChange={({ target }) => go(hrefOf("services", { service, cluster: target.value, at }))}
    >
      <option value="">A cluster's YAML…</option>
      {clusters.map(({ name }) => (
        <option key={name}>{name}</option>
      ))}
    </select>
  );
}
