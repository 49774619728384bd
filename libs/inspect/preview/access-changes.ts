import { hierarchyOf, isAccessKind, parseResourceKey, parseServiceKey, type Fleet } from "#model";
import type { ReleaseKey } from "#model";
import { accessChanges, type AccessChange } from "#mesh";

export interface AccessPreview extends Omit<AccessChange, "rule"> {
  /** Absent where the reader may not see it. */
  readonly rule?: string | undefined;
  readonly message: string;
}

/** For whoever may read the service's workspace, or the setting of its security group. */
export function accessPreview(before: Fleet, after: Fleet, isVisible: (key: ReleaseKey) => boolean): AccessPreview[] {
  return accessChanges(before, after).flatMap(({ service, cluster, change, caller, rule: key }) => {
    const { namespace, name } = parseServiceKey(service);
    const rule = key !== undefined && isVisible(key) ? key : undefined;
    const owners = [before, after].flatMap((fleet) => hierarchyOf(fleet).ownerOf(cluster, namespace) ?? []);
    const isOwnRule = rule !== undefined && isAccessKind(parseResourceKey(rule).kind);
    if (!owners.some((owner) => isVisible(owner.key)) && !isOwnRule) return [];
    const what = `Access to ${name === "*" ? `the services of ${namespace}` : service} in ${cluster}`;
    const message =
      change === "loses"
        ? `${what} is lost by ${caller}${rule ? `, under ${rule}` : ""}.`
        : `${what} is gained by ${caller}${rule ? `, whom ${rule} denied` : ""}.`;
    return [{ service, cluster, change, caller, rule, message }];
  });
}
