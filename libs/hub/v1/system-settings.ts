import { z } from "zod";
import { isRecord, sameData, sortedBy } from "#base";
import { mistake, networkSettings, networksIn, organizationSettingOf, resourcesOf, ROOT, shortText } from "#model";
import type { Fleet, Resource, VipRange } from "#model";
import { networkCostsOf } from "#mesh";
import { decideChange, stale, type Request } from "../decisions/decide-resources.ts";
import { guardLosses } from "../decisions/loss-guard.ts";
import type { Transaction } from "../decisions/transaction.ts";
import type { Access } from "../rbac/access.ts";
import { resourceFrom, viewWithEtag, type V1Ids, type V1Conditions } from "./collection.ts";
import { requireTenant } from "./tenants.ts";

const systemSettings = z.strictObject({
  smtpSettings: z.null(mistake("Hopwise sends no mail", "Set it to null.")).optional(),
  // Left out by a slip, it would cut every link.
  networkSettings,
});

export const systemSettingsBody = z.preprocess(
  (value) => (isRecord(value) && "networkSettings" in value ? { systemSettings: value } : value),
  z.strictObject({
    name: shortText.optional(),
    tenant: shortText.optional(),
    etag: shortText.optional(),
    systemSettings,
  }),
);

export function systemSettingsOf(fleet: Fleet, tenant: string, access: Access): { etag: string } {
  requireTenant(fleet, { tenant } as V1Ids, access);
  access.demand("READ", "Network", ROOT);
  const links = sortedBy(networkCostsOf(fleet), ([from]) => from).flatMap(([from, to]) =>
    to.size > 0 ? [[from, [...to.keys()].sort().join()] as const] : [],
  );
  const settings = { smtpSettings: null, networkSettings: { networkReachability: Object.fromEntries(links) } };
  return viewWithEtag({ name: `tenants/${tenant}/settings/system`, tenant, systemSettings: settings });
}

/** A network that has a Network keeps its links there, with their costs. The rest go into the OrganizationSetting. */
function resourcesFor(fleet: Fleet, wanted: Readonly<Record<string, string>>): Resource[] {
  const networks = resourcesOf(fleet, "Network");
  const reached = (from: string): string[] => (Object.hasOwn(wanted, from) ? networksIn(wanted[from] ?? "") : []);
  const changed = [...networks].flatMap(
    ([
      name,
      {
        metadata,
        spec: { reaches = [] },
      },
    ]) => {
      const kept = reaches.filter(({ network }) => reached(name).includes(network));
      const added = reached(name).filter((network) => !kept.some((each) => each.network === network));
      return kept.length === reaches.length && added.length === 0
        ? []
        : [resourceFrom("Network", metadata, { reaches: [...kept, ...added] })];
    },
  );
  const before = organizationSettingOf(fleet);
  const networkReachability = Object.fromEntries(Object.entries(wanted).filter(([from]) => !networks.has(from)));
  if (sameData(networkReachability, before?.spec.networkSettings?.networkReachability ?? {})) return changed;
  return [
    ...changed,
    resourceFrom("OrganizationSetting", before?.metadata ?? { name: "default" }, {
      ...before?.spec,
      networkSettings: { networkReachability },
    }),
  ];
}

export function decideSystemSettings(
  tx: Transaction,
  access: Access,
  tenant: string,
  { value, etag, allowLoss }: V1Conditions & { readonly value: z.infer<typeof systemSettingsBody> },
  vipRange: VipRange,
): void {
  const { fleet } = tx.state;
  const before = systemSettingsOf(fleet, tenant, access);
  if (etag && etag !== before.etag) throw stale("The system settings object");
  const request: Request = {
    puts: resourcesFor(fleet, value.systemSettings.networkSettings.networkReachability ?? {}),
  };
  decideChange(tx, access, request, vipRange);
  if (!allowLoss) guardLosses(tx, access, request);
}
