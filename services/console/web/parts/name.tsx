import { Fragment, type ReactNode } from "react";
import { linesOf } from "./name-size.ts";

/** A name in a drawing. A long one wraps, since any part that was left out might be what tells it from another. */
export function WholeName({ name }: { readonly name: string }): ReactNode {
  return (
    <span className="name">
      {linesOf(name).map((line, index) => (
        <Fragment key={index}>
          {index > 0 && <wbr />}
          <span className="whole">{line}</span>
        </Fragment>
      ))}
    </span>
  );
}
