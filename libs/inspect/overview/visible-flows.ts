import { getOrCreate } from "#base";
import { hierarchyOf, type Fleet, type ReleaseKey } from "#model";
import type { Access } from "#hub";
import { HIDDEN } from "../preview/redact-objects.ts";
import type { Caller, Flow } from "../traffic/flows.ts";

export interface FlowSight {
  readonly sees: (caller: Caller) => boolean;
  /** For a flow that it sees. */
  readonly shown: (flow: Flow) => Flow;
}

/** A team sees the calls that it makes and those that it takes, with no name that it could not read elsewhere. */
export function flowsSeenBy(access: Access, fleet: Fleet): FlowSight {
  if (access.readsEverything) return { sees: () => true, shown: (flow) => flow };
  const [services, callers, clusters] = [1, 2, 3].map(() => new Map<string, boolean>()) as [Known, Known, Known];
  const readsService = (key: ReleaseKey): boolean => getOrCreate(services, key, () => access.canReadRelease(key));
  const readsCaller = ({ cluster, namespace }: Caller): boolean =>
    getOrCreate(callers, `${cluster} ${namespace}`, () => {
      const owner = hierarchyOf(fleet).ownerOf(cluster, namespace);
      return owner !== undefined && access.canRead(owner.key);
    });
  const named = (cluster: string): string =>
    cluster === "" || getOrCreate(clusters, cluster, () => access.knowsCluster(cluster)) ? cluster : HIDDEN;
  const shown = (flow: Flow): Flow => {
    const [takes, makes] = [readsService(flow.service), readsCaller(flow)];
    const cluster = named(flow.cluster);
    // A service's paths are its readers' to see, as in `explain`.
    const onward = (each: string): string => (each === flow.cluster ? cluster : takes ? each : named(each));
    return {
      ...flow,
      ...(!makes && { namespace: HIDDEN, workload: HIDDEN }),
      cluster,
      path: flow.path.map(onward),
      hop: onward(flow.hop),
      provider: onward(flow.provider),
    };
  };
  return { sees: (caller) => readsService(caller.service) || readsCaller(caller), shown };
}

type Known = Map<string, boolean>;
