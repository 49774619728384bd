import { covers, EAST_WEST_PORT, WIRE_SUFFIX, type Labels } from "#model";
import type { AccessLogging } from "./access-logging.ts";

export const SIDECARS = { kind: "Sidecar", apiVersion: "networking.istio.io/v1", plural: "sidecars" } as const;

/** What an Istio object lays claim to: enough to tell whether it stands in the way of another. */
export interface ObjectClaim {
  /** Of a Gateway, those of its passthrough servers on the east-west port. Of a Sidecar, its egress list. */
  readonly hosts: readonly string[];
  /** The pods that a Gateway configures. */
  readonly selector?: Labels;
  /** A Sidecar or Telemetry that selects no pods. Istio uses one such in a namespace. */
  readonly isForNamespace?: boolean;
  readonly accessLogging?: readonly AccessLogging[] | undefined;
}

interface Spec {
  readonly host?: string;
  readonly hosts?: readonly string[];
  readonly workloadSelector?: object;
  readonly gateways?: readonly string[];
  readonly selector?: Labels;
  readonly servers?: readonly { port?: { number?: number }; tls?: { mode?: string }; hosts?: readonly string[] }[];
  readonly accessLogging?: readonly AccessLogging[];
  readonly egress?: readonly { hosts?: readonly string[] }[];
}

export function claimOf(kind: string, untyped: object | undefined): ObjectClaim {
  const spec: Spec = untyped ?? {};
  switch (kind) {
    case "Gateway": {
      const passthrough = (spec.servers ?? []).filter(
        ({ port, tls }) => port?.number === EAST_WEST_PORT && tls?.mode === "AUTO_PASSTHROUGH",
      );
      return { hosts: passthrough.flatMap(({ hosts = [] }) => hosts), selector: spec.selector ?? {} };
    }
    case "Sidecar":
      return {
        hosts: spec.egress?.length ? spec.egress.flatMap(({ hosts = [] }) => hosts) : ["*/*"],
        isForNamespace: !spec.workloadSelector,
      };
    case "Telemetry":
      return { hosts: [], isForNamespace: !spec.selector, accessLogging: spec.accessLogging };
    case "DestinationRule":
      return { hosts: spec.host ? [spec.host] : [] };
    case "VirtualService":
      // One that is bound only to gateways does not compete for the sidecars' routes.
      return { hosts: !spec.gateways?.length || spec.gateways.includes("mesh") ? (spec.hosts ?? []) : [] };
    default:
      return { hosts: spec.hosts ?? [] };
  }
}

export function isWireHost(host: string): boolean {
  return host.endsWith(`.${WIRE_SUFFIX}`);
}

/** The first host of a Gateway that also matches Hopwise's wire hosts. Envoy rejects a listener with both. */
export function overlapWithWireHosts(gateway: ObjectClaim): string | undefined {
  return gateway.hosts.find((entry) => {
    const pattern = entry.slice(entry.indexOf("/") + 1);
    return isWireHost(pattern) || covers(pattern, `any.${WIRE_SUFFIX}`);
  });
}

/** Whether the pods under a Sidecar in `sidecarNamespace` see a host whose entry is in `namespace`. */
export function sidecarAdmits(
  sidecar: ObjectClaim,
  sidecarNamespace: string,
  namespace: string,
  host: string,
): boolean {
  return sidecar.hosts.some((entry) => {
    const [scope, pattern = ""] = entry.split("/");
    return (scope === "*" || (scope === "." ? sidecarNamespace : scope) === namespace) && covers(pattern, host);
  });
}
