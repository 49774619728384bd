import { getPriority, setPriority } from "node:os";

/** For a worker thread: where cores are short, the loops that hold streams go first. Only Linux has a priority for each thread. */
export function giveWayToLoops(): void {
  if (process.platform === "linux") setPriority(Math.max(getPriority(), 5));
}
