import type { ReactNode } from "react";
import type { Listing } from "#hub";
import type { ApplySetView } from "#inspect";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { useRead } from "../hub/reads.ts";
import { Fold } from "../parts/difference.tsx";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { amount } from "../parts/words.ts";

export default function ApplySetsView(): ReactNode {
  const { name: chosen, at } = useAddress().params;
  return (
    <div className="page narrow">
      <div className="toolbar heading">
        <h1>Apply sets</h1>
        <span className="muted grow">Each is what one folder of files keeps in the hub.</span>
      </div>
      <Loaded reading={useRead<Listing<ApplySetView>>("apply-sets", { at })} what="the apply sets">
        {({ items }) =>
          items.length === 0 ? (
            <Empty title="There is no apply set to show">
              Make one with <code>hopwise apply -f FOLDER --applyset NAME --prune</code>
            </Empty>
          ) : (
            items.map(({ name, members }) => (
              <section key={name} className="card" aria-label={name}>
                <Fold
                  isOpen={name === chosen || items.length === 1}
                  summary={
                    <>
                      <strong>{name}</strong> <span className="muted">{amount(members.length, "resource")}</span>
                    </>
                  }
                >
                  <Some items={members} first={20}>
                    {(key) => (
                      <li key={key}>
                        <PageLink to={hrefOf("resource", { key, at })}>{key}</PageLink>
                      </li>
                    )}
                  </Some>
                </Fold>
              </section>
            ))
          )
        }
      </Loaded>
    </div>
  );
}
