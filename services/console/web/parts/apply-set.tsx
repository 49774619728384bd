import type { ReactNode } from "react";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import type { StoredResource } from "../hub/wire.ts";
import { StatusIcon } from "./status-icon.tsx";

interface Props {
  readonly resource: StoredResource;
  /** What the set's next apply does to a change that is made here. */
  readonly then?: string;
}

export function ApplySetNote({ resource: { status }, then }: Props): ReactNode {
  const { at } = useAddress().params;
  const tone = then ? "warn" : "info";
  return (
    status.applySet && (
      <p className={`note ${tone}`}>
        <StatusIcon tone={tone}>
          It is in the apply set{" "}
          <PageLink to={hrefOf("apply-sets", { name: status.applySet, at })}>{status.applySet}</PageLink>.
          {then && ` The next apply of that set's files ${then}.`}
        </StatusIcon>
      </p>
    )
  );
}
