import type { EdgeRevoked } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import type { Cluster } from "#model";
import type { MapEditor } from "./journal.ts";

/**
 * A cluster can always make another service-account token, so a revocation must end the declaration that admits them.
 * This outlives the Cluster, or a rollback would bring such a declaration back.
 */
export interface JoinGeneration {
  /** The highest that was ever declared. */
  readonly generation: number;
  /** `withheld`: by a restore, and only until the edge is reinstated. */
  readonly ended?: "revoked" | "withheld";
}

type Generations = Map<string, JoinGeneration>;

export function noteDeclaredJoin(generations: Generations, { metadata, spec }: Cluster, editor: MapEditor): void {
  const generation = spec.join?.generation ?? 0;
  if (generation > (generations.get(metadata.name)?.generation ?? 0))
    editor.set(generations, metadata.name, { generation });
}

export function noteRevocation(generations: Generations, event: EdgeRevoked, editor: MapEditor): void {
  const { generation = 0, ended } = generations.get(event.cluster) ?? {};
  if (event.mayReturn || ended === "revoked") return;
  editor.set(generations, event.cluster, { generation, ended: event.withheld ? "withheld" : "revoked" });
}

export function noteJoin(generations: Generations, cluster: string, editor: MapEditor): void {
  const known = generations.get(cluster);
  if (known?.ended === "withheld") editor.set(generations, cluster, { generation: known.generation });
}
