import { parentPort } from "node:worker_threads";
import { giveWayToLoops } from "#platform";
import { serveReads } from "#hub";
import { API_READS } from "../../api/past-reads.ts";
import { AUDIT_READS } from "../../audit/reads.ts";

if (parentPort) {
  giveWayToLoops();
  serveReads(parentPort, [...API_READS, ...AUDIT_READS]);
}
