import type { Commit } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { asReleaseKey, asResourceKey, isTrafficKind, parseResourceKey, type ReleaseKey } from "#model";

export interface Impact {
  /** The release units that it names. */
  readonly services: ReleaseKey[];
  /** Those that it declares, deletes, expires or restores. */
  readonly clusters: string[];
  /** It may have changed who can dial whom. */
  readonly topology: boolean;
  /** It has changed what teams ask for. */
  readonly teams: boolean;
}

export function impactOf(commit: Pick<Commit, "events">): Impact {
  const services: ReleaseKey[] = [];
  const clusters: string[] = [];
  let [topology, teams] = [false, false];
  for (const { body } of commit.events) {
    switch (body.case) {
      case "resourcePut":
      case "resourceDeleted": {
        const { kind, name } = parseResourceKey(asResourceKey(body.value.key));
        if (kind === "GlobalService") services.push(name);
        if (kind === "Cluster") clusters.push(name);
        teams ||= isTrafficKind(kind);
        topology ||= kind === "Network" || kind === "Cluster" || teams;
        break;
      }
      case "vipAllocated":
      case "vipReleased":
      case "serviceReported":
        services.push(asReleaseKey(body.value.service));
        break;
      case "clusterExpired":
      case "clusterReturned":
        clusters.push(body.value.cluster);
        topology = true;
        break;
      case "clusterReported":
        topology = true;
        break;
      default:
        break;
    }
  }
  return { services, clusters, topology, teams };
}
