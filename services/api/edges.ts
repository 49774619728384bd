import { z } from "zod";
import { EVERYTHING } from "../../libs/access/access.ts";
import { Failure } from "../../libs/base/errors.ts";
import type { HubContext } from "../../libs/ledger/hub-context.ts";
import { dnsLabel, shortText } from "../../libs/model/fields.ts";
import { resourcesOf } from "../../libs/model/fleet.ts";
import type { Permission } from "../../libs/model/kinds/access.ts";
import { operation, type Call, type Operation } from "../../libs/operation/operation.ts";
import { newJoinToken } from "../../libs/pki/tokens.ts";
import { fingerprintForTokens, issueToken, revokeEdge, trustedAuthorities } from "../../libs/state/decide-access.ts";
import { HAND_OVER, lifeOf, ttl } from "./token-terms.ts";
import { issuedView } from "./tokens.ts";
import type { Writer } from "./writer.ts";

/** Who may be a cluster's edge, and the CA behind that. */
export function edgeOperations({ ledger }: HubContext, writer: Writer): Operation[] {
  const done = ({ revision }: { revision: number }): { revision: number } => ({ revision });
  const demand = (call: Call, permission: Permission, cluster: string): void =>
    call.access().demand(permission, "Cluster", `clusters/${cluster}`);
  const needs = "own-checks";

  return [
    operation(
      {
        route: "POST /v1/clusters/:cluster/join-tokens",
        rpc: "CreateJoinToken",
        summary: "Makes a one-time token for a cluster's edge.",
        needs,
        makesCredential: true,
      },
      z.strictObject({ cluster: dnsLabel, ttl: ttl.default("1h"), ...HAND_OVER }),
      async ({ cluster, ...terms }, call) => {
        demand(call, "SET_POLICY", cluster);
        const fingerprint = fingerprintForTokens(ledger.state);
        if (!resourcesOf(ledger.state.fleet, "Cluster").has(cluster))
          call.notice(`There is no Cluster ${cluster} yet. Its edge gets nothing until there is.`);
        const { id, hash, text } = newJoinToken(cluster, fingerprint);
        const token = { id, hash, kind: "join" as const, subject: cluster, ...lifeOf(call, terms) };
        await writer.write(call, {
          message: `Issue a join token for ${cluster}`,
          decide(draft) {
            // The caller's token or role may have ended meanwhile, and nothing would end this one then.
            demand(call, "SET_POLICY", cluster);
            issueToken(draft, token);
          },
        });
        return issuedView(token, text, terms, call);
      },
    ),

    operation(
      {
        route: "POST /v1/clusters/:cluster/revoke",
        rpc: "RevokeEdge",
        summary: "Revokes a cluster's edge, and closes its stream.",
        needs,
      },
      z.strictObject({ cluster: dnsLabel }),
      ({ cluster }, call) => {
        demand(call, "SET_POLICY", cluster);
        return writer
          .write(call, { message: `Revoke the edge of ${cluster}`, decide: (draft) => revokeEdge(draft, cluster) })
          .then(done);
      },
    ),

    operation(
      {
        route: "POST /v1/clusters/:cluster/confirm-deletion",
        rpc: "ConfirmDeletion",
        summary: "Lets an edge go ahead with a mass deletion.",
        needs,
      },
      z.strictObject({ cluster: dnsLabel, id: shortText.optional() }),
      async ({ cluster, id }, call) => {
        demand(call, "DELETE", cluster);
        const held = ledger.deliveries.get(cluster)?.heldDeletion;
        if (!held || (id ?? held.id) !== held.id) {
          throw new Failure("not-found", `The edge of ${cluster} holds back no ${id ? "such " : ""}deletion.`, {
            fix: "See what waits with: hopwise status",
          });
        }
        const { revision } = await writer.write(call, {
          message: `Confirm the deletion of ${held.objects} objects in ${cluster}`,
          decide: (draft) => draft.emit({ case: "deletionConfirmed", value: { cluster, deletionId: held.id } }),
        });
        return { revision, objects: held.objects };
      },
    ),

    operation(
      {
        route: "GET /v1/authorities",
        rpc: "ListAuthorities",
        summary: "Lists the CAs behind the edges' certificates, oldest first.",
        needs: ["READ", EVERYTHING],
      },
      z.strictObject({}),
      () => ({
        revision: ledger.revision,
        items: trustedAuthorities(ledger.state),
      }),
    ),

    operation(
      {
        route: "POST /v1/authorities/retire",
        rpc: "RetireAuthorities",
        summary: "Stops trusting all but the newest CA.",
        needs: ["SET_POLICY", EVERYTHING],
      },
      z.strictObject({}),
      async (_, call) => {
        const committed = await writer.write(call, {
          message: "Retire all but the newest CA",
          decide(draft) {
            for (const { fingerprint } of trustedAuthorities(draft.state).slice(0, -1))
              draft.emit({ case: "authorityRetired", value: { fingerprint } });
            return draft.events.length;
          },
        });
        return { revision: committed.revision, retired: committed.status === "repeated" ? 0 : committed.result };
      },
    ),

    operation(
      {
        route: "POST /v1/authorities/reset",
        rpc: "ResetAuthorities",
        summary: "Gives up the CA, and revokes every edge.",
        needs: ["SET_POLICY", EVERYTHING],
      },
      z.strictObject({}),
      (_, call) =>
        writer
          .write(call, {
            message: "Give up the CA, and every edge's identity with it",
            decide(draft) {
              const invited = [...draft.state.tokens.values()].flatMap(({ kind, subject }) =>
                kind === "join" ? [subject] : [],
              );
              for (const cluster of new Set([...draft.state.edges.keys(), ...invited].sort()))
                revokeEdge(draft, cluster);
              for (const { fingerprint } of trustedAuthorities(draft.state))
                draft.emit({ case: "authorityRetired", value: { fingerprint } });
            },
          })
          .then(done),
    ),
  ];
}
