import { z } from "zod";
import { fromYaml } from "#base";
import { covers, hostOrIp, type Address } from "#model";

/** What Istio's ConfigMaps say of several clusters, which an edge has no need to know. */

const meshSchema = z.object({
  serviceSettings: z
    .array(
      z.object({
        hosts: z.array(z.string()).nullish(),
        settings: z.object({ clusterLocal: z.boolean().nullish() }).nullish(),
      }),
    )
    .nullish(),
});

const networksSchema = z.object({
  networks: z.record(
    z.string(),
    z.object({
      endpoints: z.array(z.object({ fromRegistry: z.string().nullish() })).nullish(),
      gateways: z.array(z.object({ address: z.string().nullish(), port: z.coerce.number().nullish() })).nullish(),
    }),
  ),
});

const valuesSchema = z.object({ global: z.object({ network: z.string().nullish() }) });

function parsed<T>(schema: z.ZodType<T>, text: string | undefined): T | undefined {
  try {
    return schema.parse(fromYaml(text ?? ""));
  } catch {
    return undefined;
  }
}

/** Whether an istiod with these MeshConfigs keeps calls to a host in its cluster. The most specific pattern decides. */
export function clusterLocalTest(meshes: readonly (string | undefined)[]): (host: string) => boolean {
  const rules = meshes
    .flatMap((mesh) => parsed(meshSchema, mesh)?.serviceSettings ?? [])
    .flatMap(({ hosts, settings }) => (hosts ?? []).map((pattern) => ({ pattern, isLocal: settings?.clusterLocal })))
    .sort((a, b) => b.pattern.replace("*", "").length - a.pattern.replace("*", "").length);
  return (host) => rules.find(({ pattern }) => covers(pattern, host))?.isLocal ?? false;
}

export interface MeshNetwork {
  readonly name: string;
  /** By Istio's names for them. */
  readonly clusters: readonly string[];
  /** Those that are written out. Istio looks the others up in a Service, as an edge does. */
  readonly addresses: readonly Address[];
}

export function meshNetworksIn(text: string | undefined): MeshNetwork[] {
  return Object.entries(parsed(networksSchema, text)?.networks ?? {}).map(([name, { endpoints, gateways }]) => ({
    name,
    clusters: (endpoints ?? []).flatMap(({ fromRegistry }) => fromRegistry ?? []),
    addresses: (gateways ?? []).flatMap(({ address: given, port }) => {
      const address = hostOrIp.safeParse(given).data;
      return address && port ? { address, port } : [];
    }),
  }));
}

/** Of the sidecar injector's ConfigMap. */
export function networkInValues(text: string | undefined): string | undefined {
  return parsed(valuesSchema, text)?.global.network || undefined;
}
