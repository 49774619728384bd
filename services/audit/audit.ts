import { Gauge } from "prom-client";
import { z } from "zod";
import { Failure, quoted, sleep } from "#base";
import { findKind, flag, shortText, wholeNumber } from "#model";
import { ISTIO_KINDS } from "#istio";
import { asCheckedCaller, EVERY_KIND, momentSchema, operation, type Operation, type PastContext } from "#hub";
import { queryLog } from "#inspect";
import { BLAME, DIFF, EXPORT, STORY, VERIFY } from "./reads.ts";

const FIRST_CHECK_MS = 600_000;
const CHECK_EVERY_MS = 6 * 3_600_000;
/** A check plans the whole past again. At full speed it would take a core from the hub. */
const REST_FACTOR = 9;

const text = shortText.optional();
const moment = momentSchema.optional();

export function auditOperations(context: PastContext): Operation[] {
  const { past } = context;
  const needs = "own-checks";
  const logQuery = z.strictObject({
    author: text,
    kind: text,
    name: text,
    search: text,
    cluster: text,
    since: moment,
    until: moment,
    limit: wholeNumber(0, 100_000).optional(),
    follow: flag.optional(),
  });
  return [
    operation(
      { route: "GET /v1/audit/log", rpc: "ListCommits", summary: "Streams commits, oldest first.", needs },
      logQuery,
      (query, call) => queryLog(context, query, call),
    ),

    operation(
      {
        route: "GET /v1/audit/revisions/:revision",
        rpc: "GetRevision",
        summary: "Gives a commit, and when each edge confirmed it.",
        needs,
      },
      z.strictObject({ revision: wholeNumber(0, Number.MAX_SAFE_INTEGER) }),
      ({ revision }, call) => past.read(STORY, revision, call),
    ),

    operation(
      {
        route: "GET /v1/audit/diff",
        rpc: "Diff",
        summary: "Compares the resources, and each cluster's objects, at two moments.",
        needs,
      },
      z.strictObject({ from: momentSchema, to: moment, cluster: text, resourcesOnly: flag.optional() }),
      ({ from, to = { time: Infinity }, cluster, resourcesOnly }, call) => {
        const clusters = resourcesOnly ? [] : cluster === undefined ? undefined : [cluster];
        return past.read(DIFF, { from, to, clusters }, call);
      },
    ),

    operation(
      {
        route: "GET /v1/audit/blame",
        rpc: "Blame",
        summary: "Lists the commits behind a resource, or with a cluster behind an Istio object there.",
        needs,
      },
      z.strictObject({ kind: shortText, name: z.string().max(400), cluster: text }),
      async ({ kind, name, cluster }, call) => {
        const found = findKind(kind);
        // Teams write Istio's kinds too. With a cluster, the object there is meant.
        const resourceKind =
          found && (cluster === undefined || !ISTIO_KINDS.some((each) => each.kind === found.name))
            ? found.name
            : undefined;
        if (!resourceKind && cluster === undefined) {
          throw new Failure("usage", `${quoted(kind)} is not a kind of resource.`, {
            fix: "For an Istio object, name its cluster with --cluster.",
          });
        }
        const wanted = resourceKind ? { key: `${resourceKind}/${name}` } : { key: `${kind}/${name}`, cluster };
        const items = await past.read(BLAME, wanted, call);
        if (items.length > 0) return { items };
        throw new Failure(
          "not-found",
          `There has never been a ${quoted(`${resourceKind ?? kind}/${name}`)}${resourceKind ? "" : ` in ${quoted(cluster)}`}.`,
          {
            fix: resourceKind
              ? "See the past with: hopwise audit log"
              : "See a cluster's objects with: hopwise get config CLUSTER",
          },
        );
      },
    ),

    operation(
      {
        route: "GET /v1/audit/verify",
        rpc: "Verify",
        summary: "Checks the hash chains and every plan.",
        needs: ["READ", EVERY_KIND],
      },
      z.strictObject({ head: text }),
      ({ head }, call) => past.read(VERIFY, { head }, call),
    ),

    // It has the hashes of all tokens.
    operation(
      {
        route: "GET /v1/audit/export",
        rpc: "Export",
        summary: "Streams the whole log.",
        needs: ["SET_POLICY", EVERY_KIND],
      },
      z.strictObject({}),
      (_, call) => past.stream(EXPORT, undefined, asCheckedCaller(call)),
    ),
  ];
}

/** Reads the whole log again from time to time: a running hub would not otherwise notice damage to its past. */
export async function runAudit(
  { past, logger, metrics }: PastContext,
  signal: AbortSignal,
  firstMs = FIRST_CHECK_MS,
  everyMs = CHECK_EVERY_MS,
): Promise<void> {
  const verified = new Gauge({
    name: "hopwise_audit_verified_revision",
    help: "The revision up to which the log was last found sound.",
    registers: [metrics],
  });
  const damaged = new Gauge({
    name: "hopwise_audit_damaged",
    help: "1 if the last check found the log damaged.",
    registers: [metrics],
  });
  let head: string | undefined;
  for (await sleep(firstMs, signal); !signal.aborted; await sleep(everyMs, signal)) {
    try {
      const verdict = await past.read(VERIFY, { head, restFactor: REST_FACTOR }, { user: "system:audit", signal });
      if (verdict.revision > 0) head = verdict.head;
      verified.set(verdict.revision);
      damaged.set(0);
      logger.info({ revision: verdict.revision, hash: verdict.hash }, "the log is sound");
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Failure)) throw error;
      if (error.code === "corrupt") damaged.set(1);
      logger.error({ reason: error.message }, "could not verify the log");
    }
  }
}
