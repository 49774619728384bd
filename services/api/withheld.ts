import { z } from "zod";
import type { Commit } from "../../proto/gen/hopwise/v1/log_pb.ts";
import { EVERYTHING } from "../../libs/access/access.ts";
import { Failure } from "../../libs/base/errors.ts";
import { commitsOf, historyOf } from "../../libs/history/history.ts";
import type { HubContext } from "../../libs/ledger/hub-context.ts";
import { operation, type Call, type Operation } from "../../libs/operation/operation.ts";
import { applyCommit, emptyHubState } from "../../libs/state/hub-state.ts";
import { isUsable, reinstate, viewOfHolding, Withheld } from "../../libs/state/withheld.ts";
import { demandHandOver } from "./token-terms.ts";
import type { Writer } from "./writer.ts";

const names = z.array(z.string().max(1000)).max(10_000);

export function withheldOperations({ ledger, log }: HubContext, writer: Writer): Operation[] {
  const replay = async (call: Call): Promise<{ withheld: Withheld; revision: number }> => {
    const [withheld, state] = [new Withheld(), emptyHubState()];
    let last = 0;
    for await (const { commit, revision } of commitsOf(await historyOf(log, call))) {
      withheld.take(commit, state);
      applyCommit(state, commit, (last = revision));
    }
    return { withheld, revision: last };
  };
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
        const { withheld, revision } = await replay(call);
        return { revision, items: withheld.holdings.filter((each) => isUsable(each, Date.now())).map(viewOfHolding) };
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
          const { withheld, revision } = await replay(call);
          const committed = await writer.write(call, {
            message: "Reinstate access after a restore",
            decide(draft) {
              demandHandOver(call.access());
              if (lastChange.revision > revision)
                throw new Failure("conflict", "Access has changed while the log was read.", { fix: "Try again." });
              return reinstate(draft, withheld.holdings, choice).map(viewOfHolding);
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
function watchAccess(ledger: HubContext["ledger"]): { readonly revision: number; stop(): void } {
  const listener = ({ events }: Commit, revision: number): void => {
    if (events.some(({ body }) => /^(token|edge|resource)/.test(body.case ?? ""))) watch.revision = revision;
  };
  const watch = { revision: 0, stop: () => void ledger.off("commit", listener) };
  ledger.on("commit", listener);
  return watch;
}
