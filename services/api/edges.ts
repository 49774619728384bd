import { z } from "zod";
import { Failure } from "#base";
import { newJoinToken } from "#platform";
import { dnsLabel, resourcesOf, shortText, type Permission } from "#model";
import { EVERY_KIND, fingerprintForTokens, HAND_OVER, issueToken, lifeOf, operation, revokeEdge } from "#hub";
import { trustedAuthorities, ttl, type Call, type HubContext, type Operation } from "#hub";
import { issuedView } from "./tokens.ts";
import type { Writer } from "./writer.ts";

/** Who may be a cluster's edge, and the CA behind that. */
export function edgeOperations({ store }: HubContext, writer: Writer): Operation[] {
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
        const fingerprint = fingerprintForTokens(store.state);
        if (!resourcesOf(store.state.fleet, "Cluster").has(cluster))
          call.notice(`There is no Cluster ${cluster} yet. Its edge gets nothing until there is.`);
        const { id, hash, text } = newJoinToken(cluster, fingerprint);
        const token = { id, hash, kind: "join" as const, subject: cluster, ...lifeOf(call, terms) };
        await writer.write(call, {
          message: `Issue a join token for ${cluster}`,
          decide(tx) {
            // The caller's token or role may have ended meanwhile, and nothing would end this one then.
            demand(call, "SET_POLICY", cluster);
            issueToken(tx, token);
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
          .write(call, { message: `Revoke the edge of ${cluster}`, decide: (tx) => revokeEdge(tx, cluster) })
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
        const held = store.deliveries.get(cluster)?.heldDeletion;
        if (!held || (id ?? held.id) !== held.id) {
          throw new Failure("not-found", `The edge of ${cluster} holds back no ${id ? "such " : ""}deletion.`, {
            fix: "See what waits with: hopwise status",
          });
        }
        const { revision } = await writer.write(call, {
          message: `Confirm the deletion of ${held.objects} objects in ${cluster}`,
          decide: (tx) => tx.emit({ case: "deletionConfirmed", value: { cluster, deletionId: held.id } }),
        });
        return { revision, objects: held.objects };
      },
    ),

    operation(
      {
        route: "GET /v1/authorities",
        rpc: "ListAuthorities",
        summary: "Lists the CAs behind the edges' certificates, oldest first.",
        needs: ["READ", EVERY_KIND],
      },
      z.strictObject({}),
      () => ({
        revision: store.revision,
        items: trustedAuthorities(store.state),
      }),
    ),

    operation(
      {
        route: "POST /v1/authorities/retire",
        rpc: "RetireAuthorities",
        summary: "Stops trusting all but the newest CA.",
        needs: ["SET_POLICY", EVERY_KIND],
      },
      z.strictObject({}),
      async (_, call) => {
        const committed = await writer.write(call, {
          message: "Retire all but the newest CA",
          decide(tx) {
            for (const { fingerprint } of trustedAuthorities(tx.state).slice(0, -1))
              tx.emit({ case: "authorityRetired", value: { fingerprint } });
            return tx.events.length;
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
        needs: ["SET_POLICY", EVERY_KIND],
      },
      z.strictObject({}),
      (_, call) =>
        writer
          .write(call, {
            message: "Give up the CA, and every edge's identity with it",
            decide(tx) {
              const invited = [...tx.state.tokens.values()].flatMap(({ kind, subject }) =>
                kind === "join" ? [subject] : [],
              );
              for (const cluster of new Set([...tx.state.edges.keys(), ...invited].sort()))
                revokeEdge(tx, cluster, { mayReturn: true });
              for (const { fingerprint } of trustedAuthorities(tx.state))
                tx.emit({ case: "authorityRetired", value: { fingerprint } });
            },
          })
          .then(done),
    ),
  ];
}
