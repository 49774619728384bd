import type { ReactNode } from "react";
import { toYaml } from "#base";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { asInFile } from "../change/starting-text.ts";
import { isNotFound, urlPathOf } from "../hub/client.ts";
import { usePresent, useRead } from "../hub/reads.ts";
import type { StoredResource } from "../hub/wire.ts";
import { ApplySetNote } from "../parts/apply-set.tsx";
import { FindingRow } from "../parts/finding.tsx";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { YamlFile } from "../parts/yaml-file.tsx";
import { useAnalysis } from "./analysis.ts";

export default function ResourceView(): ReactNode {
  const { key = "", at } = useAddress().params;
  const [kind = "", ...names] = key.split("/");
  const name = names.join("/");
  const { writableKinds, deletableKinds } = usePresent().caller.rights;
  const reading = useRead<StoredResource>(`resources/${urlPathOf(key)}`, { at }, { enabled: name !== "" });
  // The analysis has more than a resource's status, such as what its edge does, and what is about no resource.
  const analysed = useAnalysis(!at && name !== "").value?.findings.filter(({ object }) => object === key);
  const findings = analysed ?? reading.value?.status.findings ?? [];
  const isPresent = !at && reading.value !== undefined;
  if (name === "")
    return <Empty title="This address names no resource">Open one from the map, a service or a finding.</Empty>;
  return (
    <div className="page narrow fills">
      <div className="toolbar heading">
        <h1 className="grow">{key}</h1>
        {(kind === "Cluster" || kind === "Network") && (
          <PageLink to={hrefOf("", { [kind.toLowerCase()]: name, at })}>On the map</PageLink>
        )}
        {(kind === "GlobalService" || kind === "Service") && (
          <PageLink to={hrefOf("services", { service: name, at })}>Providers and callers</PageLink>
        )}
        <PageLink to={hrefOf("history", { key })}>Its history</PageLink>
        {isPresent && deletableKinds.includes(kind) && (
          <PageLink className="button" to={hrefOf("change", { delete: key })}>
            Delete…
          </PageLink>
        )}
        {isPresent && writableKinds.includes(kind) && (
          <PageLink className="button primary" to={hrefOf("change", { edit: key })}>
            Edit
          </PageLink>
        )}
      </div>
      {findings.length > 0 && (
        <section className="card" aria-label="Findings">
          <Some items={findings} first={3}>
            {(finding, index) => <FindingRow key={index} finding={finding} place="" />}
          </Some>
        </section>
      )}
      {findings.length > 0 && isNotFound(reading.error) ? (
        <p className="muted">The hub holds no definition of it.</p>
      ) : (
        <Loaded reading={reading} what="the resource">
          {(stored) => {
            const { status, ...resource } = stored;
            return (
              <>
                <ApplySetNote resource={stored} />
                {/* The etag of then would only have a copy refused. */}
                <YamlFile name={`${names.at(-1)}.yaml`} text={toYaml(at ? asInFile(stored) : resource)}>
                  last changed in{" "}
                  <PageLink to={hrefOf("history", { at: status.revision })}>revision {status.revision}</PageLink>
                </YamlFile>
              </>
            );
          }}
        </Loaded>
      )}
    </div>
  );
}
