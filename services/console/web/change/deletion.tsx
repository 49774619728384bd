import { useState, type ReactNode } from "react";
import { go, hrefOf, PageLink, useAddress } from "../address.tsx";
import { urlPathOf } from "../hub/client.ts";
import { useRead } from "../hub/reads.ts";
import type { StoredResource } from "../hub/wire.ts";
import { ApplySetNote } from "../parts/apply-set.tsx";
import { PreviewPanel } from "./preview.tsx";

const HAS_NO_CHILDREN = /^(Network|\w*Service)\//;

export function Deletion({ object }: { readonly object: string }): ReactNode {
  const { params, amended } = useAddress();
  const [message, setMessage] = useState("");
  const stored = useRead<StoredResource>(`resources/${urlPathOf(object)}`).value;
  const terms = { cascade: params.cascade !== undefined, mustExist: true };
  return (
    <div className="page narrow">
      <div className="toolbar heading">
        <h1 className="grow">Delete {object}</h1>
        <PageLink to={hrefOf("resource", { key: object })}>Cancel</PageLink>
      </div>
      {stored && <ApplySetNote resource={stored} then="creates it again, unless it leaves the files too" />}
      {!HAS_NO_CHILDREN.test(object) && (
        <label className="inline">
          <input
            type="checkbox"
            checked={terms.cascade}
            onChange={({ target }) => go(amended({ cascade: target.checked || undefined }), { replace: true })}
          />
          Delete what is below it too
        </label>
      )}
      <section className="card stack" aria-label="Deletion">
        <PreviewPanel
          key={`${terms.cascade}`}
          question={{ deletions: [object], ...terms }}
          route="delete"
          body={{ objects: [object], ...terms }}
          verb="Delete"
          message={message}
          onMessage={setMessage}
        />
      </section>
    </div>
  );
}
