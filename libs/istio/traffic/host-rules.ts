import { balanced, subsetName, type Labels, type ReleaseKey, type Tuning } from "#model";
import { istio, type IstioObject } from "../objects/object.ts";
import { connectingPolicy, overlaid, stickyPolicy, type Policy } from "./policy.ts";
import { meshRoutes, type MeshBranch } from "./routes.ts";

type Stickiness = Parameters<typeof stickyPolicy>[0];

/** The whole of a Service, or one of its subsets. */
interface ServiceVersion {
  readonly name?: string | undefined;
  readonly labels?: Labels | undefined;
  readonly sticky?: Stickiness;
  readonly byPort: readonly { readonly port: number; readonly sticky?: Stickiness }[];
}

/** All that teams ask of one host in a cluster. It goes into one VirtualService and one DestinationRule. */
export interface HostRules {
  readonly host: string;
  readonly namespace: string;
  readonly exportTo: readonly string[];
  readonly branches: readonly MeshBranch[];
  /** Where the host has no rule from its route. The first version is the whole. */
  readonly local?:
    | { readonly versions: readonly ServiceVersion[]; readonly callers: readonly NonNullable<Tuning["connecting"]>[] }
    | undefined;
}

/** Istio refuses settings for a port that set nothing. */
const USUAL_BALANCING = { loadBalancer: { simple: "LEAST_REQUEST" } };

export function renderHostRules(
  releaseKey: ReleaseKey,
  { host, namespace, exportTo, branches, local }: HostRules,
): IstioObject[] {
  const [place, rules] = [{ name: `hopwise.${host}`, namespace, service: releaseKey }, meshRoutes(host, branches)];
  return [
    ...(local ? localRule(host, local) : []).map((spec) => istio("DestinationRule", place, spec)),
    ...(Object.keys(rules).length > 0 ? [istio("VirtualService", place, { hosts: [host], exportTo, ...rules })] : []),
  ];
}

/** Callers' settings are subsets that select nothing, since a host has one rule. The service's own stickiness wins over them. */
function localRule(host: string, { versions, callers }: NonNullable<HostRules["local"]>): IstioObject["spec"][] {
  const policyOf = (base: Policy, { sticky, byPort }: ServiceVersion): Policy | undefined => {
    const general = overlaid(base, stickyPolicy(sticky));
    // Settings for a port inherit nothing.
    const portLevelSettings = byPort
      .map((each) => ({ ...overlaid(base, stickyPolicy(each.sticky)), port: { number: each.port } }))
      .filter(({ port, ...policy }) => JSON.stringify(policy) !== JSON.stringify(general))
      .map((each) => (Object.keys(each).length > 1 ? each : { ...each, ...USUAL_BALANCING }));
    const policy = { ...general, portLevelSettings: portLevelSettings.length > 0 ? portLevelSettings : undefined };
    return JSON.stringify(policy) === "{}" ? undefined : policy;
  };
  const subsets = versions.flatMap((version) =>
    [undefined, ...new Set(callers.flatMap((each) => [each, balanced(each)]))].flatMap((caller) => {
      const name = subsetName(version.name, caller?.name);
      const asked = caller && version.name !== undefined ? balanced(caller) : caller;
      const trafficPolicy = name && policyOf(asked ? connectingPolicy(asked) : {}, version);
      return name === undefined ? [] : [{ name, labels: version.labels, trafficPolicy }];
    }),
  );
  const trafficPolicy = versions[0] && policyOf({}, versions[0]);
  return subsets.length > 0 || trafficPolicy
    ? [{ host, exportTo: ["*"], trafficPolicy, subsets: subsets.length > 0 ? subsets : undefined }]
    : [];
}
