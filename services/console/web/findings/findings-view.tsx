import type { ReactNode } from "react";
import { groupBy } from "#base";
import { PageLink, useAddress } from "../address.tsx";
import { FindingRow, SEVERITY_TONES } from "../parts/finding.tsx";
import { Search } from "../parts/search.tsx";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded, Loading } from "../parts/states.tsx";
import { StatusIcon } from "../parts/status-icon.tsx";
import { amount, number } from "../parts/words.ts";
import { useAnalysis } from "./analysis.ts";

export function FindingsView(): ReactNode {
  const { params, amended } = useAddress();
  const reading = useAnalysis();
  const { findings = [], revision, suppressed = 0 } = reading.value ?? {};
  const word = params.search?.trim().toLowerCase() ?? "";
  const found = findings.filter(
    ({ severity, code, object, message }) =>
      (params.severity ?? severity) === severity && `${code} ${object} ${message}`.toLowerCase().includes(word),
  );
  return (
    <div className="page narrow">
      <div className="toolbar heading">
        <h1>Findings</h1>
        <span className="muted grow">
          {revision !== undefined && `${amount(findings.length, "finding")} at revision ${revision}`}
          {suppressed > 0 && `, and ${number(suppressed)} suppressed`}
        </span>
        {Array.from(
          groupBy(findings, ({ severity }) => severity),
          ([severity, { length }]) => (
            <PageLink
              key={severity}
              className="chip"
              aria-current={params.severity === severity}
              to={amended({ severity: params.severity === severity ? undefined : severity })}
            >
              <StatusIcon tone={SEVERITY_TONES[severity]}>
                {severity === "info" ? `${number(length)} info` : amount(length, severity)}
              </StatusIcon>
            </PageLink>
          ),
        )}
        <Search label="Find a code or an object" />
      </div>
      <Loaded reading={reading} what="the analysis">
        {() =>
          found.length > 0 ? (
            <div className="card">
              <Some items={found} first={50}>
                {(finding, index) => <FindingRow key={index} finding={finding} />}
              </Some>
            </div>
          ) : findings.length > 0 ? (
            <Empty title="No finding fits">
              <PageLink to={amended({ search: "", severity: "" })}>Show them all</PageLink>
            </Empty>
          ) : reading.isBehind ? (
            <Loading what="the analysis" />
          ) : (
            <Empty title="Nothing to mend">
              The hub finds no mistake in what you may read. This page keeps looking.
            </Empty>
          )
        }
      </Loaded>
    </div>
  );
}
