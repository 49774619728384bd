import { keepPreviousData, useQuery } from "@tanstack/react-query";
import { createContext, use } from "react";
import { askHub, isPassing, type UrlQuery } from "./client.ts";
import type { CallerJson, FleetJson } from "./wire.ts";

const RETRY_MS = 3000;
/** A read is repeated no sooner than so many times its duration, so that an open page takes little of a busy hub. */
const REST_FACTOR = 10;

/** In clusters. Work on a whole fleet of more keeps the hub busy for long. */
export const LARGE_FLEET = 200;

export interface Present {
  readonly caller: CallerJson;
  readonly fleet: FleetJson;
  /** It changes with any edge's state, which takes no commit. */
  readonly edges: string;
}

export const PresentContext = createContext<Present | undefined>(undefined);

export function usePresent(): Present {
  const present = use(PresentContext);
  if (!present) throw new Error("A view is shown before sign-in.");
  return present;
}

export interface ReadState<T> {
  readonly value: T | undefined;
  readonly notices: readonly string[];
  readonly error: Error | null;
  /** The value is the answer to an earlier question, and stays so that the page does not jump. */
  readonly isOld: boolean;
  /** The hub has moved on since, and is being asked again. */
  readonly isBehind: boolean;
  readonly retry: () => void;
}

interface PollOptions {
  readonly enabled?: boolean;
  /** For what changes with no commit, such as an edge's state. */
  readonly everyMs?: number | undefined;
  /** For a read that must stay fresh, however long it takes the hub. It shortens no `everyMs`. */
  readonly mostRestMs?: number;
  readonly patienceMs?: number;
  /** It is about the past, as is any read with `at`. */
  readonly isFixed?: boolean;
  readonly keepsOld?: boolean;
}

/** A GET that follows the hub: it is repeated when the revision has moved on, and after an outage. */
export function useRead<T>(route: string, query: UrlQuery = {}, options: PollOptions = {}): ReadState<T> {
  const { enabled = true, isFixed = query.at !== undefined, keepsOld = false } = options;
  const { everyMs, mostRestMs = Infinity, patienceMs } = options;
  const present = use(PresentContext);
  const [revision, edges] = [present?.fleet.revision ?? Infinity, everyMs === undefined ? undefined : present?.edges];
  const isBehind = (read: { revision: number; edges: string | undefined }): boolean =>
    !isFixed && (read.revision < revision || read.edges !== edges);
  const { data, error, isPlaceholderData, refetch } = useQuery({
    queryKey: [route, query],
    async queryFn({ signal }) {
      const began = performance.now();
      const answer = await askHub<T>("GET", route, { query, signal, patienceMs });
      return { ...answer, revision, edges, tookMs: performance.now() - began };
    },
    enabled,
    staleTime: isFixed ? 60_000 : 1000,
    placeholderData: keepsOld ? keepPreviousData : undefined,
    refetchInterval({ state: { data, error } }) {
      if (error) return isPassing(error) && RETRY_MS;
      const soonestMs = data && isBehind(data) ? 100 : everyMs;
      if (!data || isFixed || soonestMs === undefined) return false;
      return Math.max(soonestMs, Math.min(REST_FACTOR * data.tookMs, mostRestMs));
    },
  });
  // What was true before an outage is worth showing. What is now refused or gone is not.
  const shown = enabled && (!error || isPassing(error)) ? data : undefined;
  return {
    value: shown?.value,
    notices: shown?.notices ?? [],
    error,
    isOld: isPlaceholderData,
    isBehind: shown !== undefined && isBehind(shown),
    retry: () => void refetch(),
  };
}

/** The map at a revision, or with none the live one. */
export function useFleet(at: string | undefined): ReadState<FleetJson> {
  const past = useRead<FleetJson>("map", { at }, { enabled: at !== undefined, keepsOld: true });
  const { fleet } = usePresent();
  return at === undefined ? { ...past, value: fleet, notices: [], error: null, isOld: false } : past;
}
