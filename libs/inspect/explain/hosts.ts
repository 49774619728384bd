import { gatewayKey, hostnamesOf, parseServiceReference, serviceKey, SHARE_SUFFIX, type Fleet } from "#model";
import type { ReleaseKey } from "#model";

export function isLocalName(host: string): boolean {
  return host.endsWith(".svc.cluster.local");
}

export function releaseKeyOfHost(fleet: Fleet, host: string): ReleaseKey | undefined {
  if (host.endsWith(`.${SHARE_SUFFIX}`)) return undefined;
  const local = isLocalName(host) ? parseServiceReference(host) : undefined;
  if (local?.name) return serviceKey(local.namespace ?? "", local.name);
  return fleet.vips.get(host)?.service ?? (hostnamesOf(fleet).spread.has(host) ? gatewayKey(host) : undefined);
}
