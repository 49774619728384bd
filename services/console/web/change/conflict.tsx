import type { ReactNode } from "react";
import { listed, toYaml } from "#base";
import type { BlameEntry } from "#inspect";
import { useRead } from "../hub/reads.ts";
import type { StoredResource, ValidationJson } from "../hub/wire.ts";
import { Differences } from "../parts/difference.tsx";
import { Some } from "../parts/some.tsx";
import { Loaded } from "../parts/states.tsx";
import { StatusIcon } from "../parts/status-icon.tsx";
import { merge } from "./merge.ts";
import { asInFile } from "./starting-text.ts";

interface Props {
  readonly object: string;
  /** As it was when the edit began. */
  readonly base: StoredResource;
  /** Absent: it is deleted. */
  readonly stored: StoredResource | undefined;
  /** Of the draft. */
  readonly verdict: ValidationJson | undefined;
  /** The draft now rests on what is stored. With no text, its own stays. */
  readonly onRebased: (text?: string) => void;
}

/** Who has changed a resource under a draft, and the way on with both changes. */
export function EditConflict({ object, base, stored, verdict, onRebased }: Props): ReactNode {
  const [kind, ...names] = object.split("/");
  const blame = useRead<{ items: BlameEntry[] }>("audit/blame", { kind, name: names.join("/") });
  const [before, after] = [asInFile(base), stored && asInFile(stored)];
  const { resources = [], objects = [] } = verdict ?? {};
  const mine = resources[objects.indexOf(object)];
  const merged = after && mine && merge(before, asInFile(mine), after);
  const textWith = (value: unknown): string =>
    resources.map((each) => toYaml(each === mine ? value : each)).join("---\n");
  return (
    <section className="note warn conflict" aria-label="Conflict">
      <StatusIcon tone="warn">
        <strong role="alert">
          {object} was {stored ? "changed" : "deleted"} while you edited it
        </strong>
      </StatusIcon>
      <Loaded reading={blame} what="who did so">
        {({ items }) => (
          <Some
            items={items.filter((each) => each.object === object && each.revision > base.status.revision)}
            first={4}
          >
            {({ revision, author, change, fields, message }) => (
              <li key={revision}>
                {author} {change} {listed(fields) || "it"} in revision {revision}
                {message && `: ${message}`}
              </li>
            )}
          </Some>
        )}
      </Loaded>
      {after && <Differences changes={[{ object, change: "updated", before, after }]} />}
      {merged && merged.clashes.length > 0 && <p>You both changed {listed(merged.clashes)}. There, yours is kept.</p>}
      {after && !merged && <p>Your edit can be carried over once the text has no mistake.</p>}
      <div className="toolbar">
        {merged && (
          <button className="primary" onClick={() => onRebased(textWith(merged.value))}>
            Keep both changes
          </button>
        )}
        {!stored && <button onClick={() => onRebased()}>Go on, to create it again</button>}
      </div>
    </section>
  );
}
