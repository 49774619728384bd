import { constants, PerformanceObserver, type NodeGCPerformanceDetail, type PerformanceEntry } from "node:perf_hooks";
import { getHeapSpaceStatistics, setFlagsFromString, type HeapSpaceInfo } from "node:v8";

const GARBAGE_PERCENT = 30;
/** Room for that garbage, and for the gaps that are too small to use. */
const MOST_SIZE_PER_LIVE_BYTE = 1.4;
/** A small heap is not worth compacting. */
const SPARE_BYTES = 16 * 2 ** 20;

/** Keeps the heap in proportion to what is live. */
export function limitGarbage(): void {
  // On a large machine V8 lets garbage grow to four times the live heap, and a hub's heap is nearly all live.
  setFlagsFromString(`--heap-growing-percent=${GARBAGE_PERCENT}`);
  // The same code makes routes that are kept and many more that are not. Having seen the first, V8 would put all of
  // them among the old objects, where only a full collection frees them.
  setFlagsFromString("--no-allocation-site-pretenuring");
  compactWhileSparse();
}

/**
 * Each full collection adds a few pages to a busy heap, and V8 gives back only those that are mostly empty. Told to save
 * memory, it also merges fuller ones. It then collects more often too, so it is told that only for as long as needed.
 */
function compactWhileSparse(): void {
  let isCompacting = false;
  new PerformanceObserver((list) => {
    if (!list.getEntries().some(isFullCollection)) return;
    const old = getHeapSpaceStatistics().find(({ space_name }) => space_name === "old_space");
    if (!old || isSparse(old) === isCompacting) return;
    isCompacting = !isCompacting;
    setFlagsFromString(isCompacting ? "--optimize-for-size" : "--no-optimize-for-size");
  }).observe({ type: "gc" });
}

function isFullCollection({ detail }: PerformanceEntry & { readonly detail?: NodeGCPerformanceDetail }): boolean {
  return detail?.kind === constants.NODE_PERFORMANCE_GC_MAJOR;
}

/** Just after a full collection, what is in use is live. */
function isSparse({ space_size: size, space_used_size: live }: HeapSpaceInfo): boolean {
  return size > MOST_SIZE_PER_LIVE_BYTE * live + SPARE_BYTES;
}
