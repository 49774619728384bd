import type { ExportFacts } from "../fleet/inventory.ts";

/** What the exports of a cluster set come to, for one cluster. Plans store it, so it is part of the stored format. */
export interface ServiceImport extends Omit<ExportFacts, "since"> {
  readonly isHeadless: boolean;
  /** Absent for a headless one, and until its host has an address. */
  readonly address?: string | undefined;
  /** The oldest export's first. */
  readonly clusters: readonly string[];
  /** Only for a cluster that exports it: the API's reasons for a Conflict. */
  readonly conflicts?: readonly string[] | undefined;
}
