import { hasTls, type AccessGate, type Entrance, type ReleaseKey, type Server } from "#model";
import { istio, type IstioObject } from "../objects/object.ts";
import { checkOf, denialsOf } from "../security/access.ts";
import { authorizationPolicies } from "../security/authorization.ts";
import { denials, type Extent } from "../security/denial.ts";
import { gatewayContextOf, gatewayName, placeIn, type GatewayContext } from "./context.ts";
import type { Placement } from "./context.ts";
import { extentOf } from "./guards.ts";
import { entrancesTo, meshNames } from "./listeners.ts";
import { listenersFor, portsAnnotation, strayPatches } from "./ports.ts";

/** The rules of the services behind a gateway, on the certificates of those who call it from the mesh. */
export interface Duties {
  readonly placement: Placement;
  /** `server` is its place among the gateway's. With `isDeputy`, a provider admits the gateway only for enforcing them. */
  readonly posts: readonly {
    readonly server: number;
    readonly gates: readonly AccessGate[];
    readonly isDeputy: boolean;
  }[];
}

export function renderDuties(releaseKey: ReleaseKey, { placement, posts }: Duties): IstioObject[] {
  const context = gatewayContextOf(releaseKey, placement);
  const rules = posts.flatMap(({ server: index, gates, isDeputy }) => {
    const [server, checks] = [context.gateway.servers[index] as Server, gates.map(checkOf)];
    return [
      ...entrancesTo(context.gateway, server).flatMap((entrance) => denialsOf(checks, fromMesh(context, entrance))),
      ...(isDeputy ? denials([], fromOutside(context, server)) : []),
    ];
  });
  const closed = posts.flatMap(({ server, isDeputy }) => (isDeputy ? [context.gateway.servers[server] as Server] : []));
  const [place, { labels }] = [placeIn(context, `${gatewayName(context.gateway)}-callers`), context.gateway];
  const requests = closed.filter(({ protocol }) => protocol === "HTTP");
  const configPatches = strayPatches(context, requests, "callers");
  return [
    ...authorizationPolicies(
      { ...place, annotations: portsAnnotation(closed) },
      { matchLabels: labels },
      "DENY",
      rules,
    ),
    ...(configPatches.length > 0 ? [istio("EnvoyFilter", place, { workloadSelector: { labels }, configPatches })] : []),
  ];
}

function fromMesh(context: GatewayContext, entrance: Entrance): Extent {
  return entrance.way === "http"
    ? extentOf(context, entrance.server, "mesh")
    : { when: [{ key: "connection.sni", values: [meshNames(entrance)] }] };
}

function fromOutside(context: GatewayContext, server: Server): Extent {
  const ports = listenersFor(context, server.port);
  if (server.protocol === "HTTP") return extentOf(context, server, "own");
  const hasName = (server.protocol === "PASSTHROUGH" || hasTls(server)) && server.hostname !== "*";
  return { operation: { ports }, when: hasName ? [{ key: "connection.sni", values: [server.hostname] }] : [] };
}
