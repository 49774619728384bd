import { setFlagsFromString } from "node:v8";

export function limitGarbage(): void {
  // On a large machine V8 lets garbage grow to four times the live heap, and a hub's heap is nearly all live.
  setFlagsFromString("--heap-growing-percent=30");
  // The same code makes routes that are kept and many more that are not. Having seen the first, V8 would put all of
  // them among the old objects, where only a full collection frees them.
  setFlagsFromString("--no-allocation-site-pretenuring");
}
