import { z } from "zod";
import type { Commit } from "../../proto/gen/hopwise/v1/log_pb.ts";
import { EVERYTHING } from "../../libs/access/access.ts";
import { Failure } from "../../libs/base/errors.ts";
import { checked, type PastContext } from "../../libs/history/past.ts";
import { operation, type Operation } from "../../libs/operation/operation.ts";
import { isUsable, reinstate, viewOfHolding } from "../../libs/state/withheld.ts";
import { WITHHELD } from "./past-reads.ts";
import { demandHandOver } from "./token-terms.ts";
import type { Writer } from "./writer.ts";

const names = z.array(z.string().max(1000)).max(10_000);

export function withheldOperations({ ledger, past }: PastContext, writer: Writer): Operation[] {
  const needs = ["SET_POLICY", EVERYTHING] as const;

  return [
    operation(
      {
        route: "GET /v1/withheld",
        rpc: "ListWithheld",
        summary: "Lists the tokens, edges and bindings that the last restore has withheld.",
        needs,
      },
      z.strictObject({}),
      async (_, call) => {
        const { holdings, revision } = await past.read(WITHHELD, undefined, checked(call));
        return { revision, items: holdings.filter((each) => isUsable(each, Date.now())).map(viewOfHolding) };
      },
    ),

    operation(
      {
        route: "POST /v1/withheld/reinstate",
        rpc: "Reinstate",
        summary: "Brings back, by name, access that a restore has withheld.",
        needs,
        makesCredential: true,
      },
      z.strictObject({ names: names.min(1), except: names.optional() }),
      async (choice, call) => {
        const lastChange = watchAccess(ledger);
        try {
          const { holdings, revision } = await past.read(WITHHELD, undefined, checked(call));
          const committed = await writer.write(call, {
            message: "Reinstate access after a restore",
            decide(draft) {
              demandHandOver(call.access());
              if (lastChange.revision > revision)
                throw new Failure("conflict", "Access has changed while the log was read.", { fix: "Try again." });
              return reinstate(draft, holdings, choice).map(viewOfHolding);
            },
          });
          return { revision: committed.revision, items: committed.status === "repeated" ? [] : committed.result };
        } finally {
          lastChange.stop();
        }
      },
    ),
  ];
}

/** The replay takes a while, and what is revoked or replaced meanwhile must not come back. */
function watchAccess(ledger: PastContext["ledger"]): { readonly revision: number; stop(): void } {
  const listener = ({ events }: Commit, revision: number): void => {
    if (events.some(({ body }) => /^(token|edge|resource)/.test(body.case ?? ""))) watch.revision = revision;
  };
  const watch = { revision: 0, stop: () => void ledger.off("commit", listener) };
  ledger.on("commit", listener);
  return watch;
}
