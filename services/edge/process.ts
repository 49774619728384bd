import { randomBytes } from "node:crypto";
import { hostname } from "node:os";

/** Tells this run from a twin's. It is never saved, so no copy of a folder or a Secret has it. */
export const THIS_PROCESS = { id: randomBytes(8).toString("hex"), name: `${hostname()} (pid ${process.pid})` };
