import { z } from "zod";
import { isRecord, sameData, sortedBy } from "#base";
import {
  dnsLabel,
  flag,
  mistake,
  networkSettings,
  networksIn,
  organizationSettingOf,
  resourcesOf,
  ROOT,
  shortText,
} from "#model";
import type { Fleet, Resource } from "#model";
import { networkCostsOf } from "#mesh";
import { decideChange, guardLosses, operation, stale, type Access, type HubContext, type Operation } from "#hub";
import type { Request } from "#hub";
import { notesOn } from "#inspect";
import type { Writer } from "../writer.ts";
import { resourceFrom, viewWithEtag, type Ids } from "./collection.ts";
import { requireTenant } from "./tenants.ts";

const systemSettings = z.strictObject({
  smtpSettings: z.null(mistake("Hopwise sends no mail", "Set it to null.")).optional(),
  // Left out by a slip, it would cut every link.
  networkSettings,
});

const body = z.preprocess(
  (value) => (isRecord(value) && "networkSettings" in value ? { systemSettings: value } : value),
  z.strictObject({
    name: shortText.optional(),
    tenant: shortText.optional(),
    etag: shortText.optional(),
    systemSettings,
  }),
);

function viewOf(fleet: Fleet, tenant: string, access: Access): { etag: string } {
  requireTenant(fleet, { tenant } as Ids, access);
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

export function systemSettingsOperations({ store, vipRange }: HubContext, writer: Writer): Operation[] {
  const path = "/v1/tenants/:tenant/settings/system";
  return [
    operation(
      {
        route: `GET ${path}`,
        rpc: "GetSystemSettings",
        summary: "Gives the links between networks, which are the whole fleet's.",
        needs: ["READ", "Network"],
      },
      z.strictObject({ tenant: dnsLabel }),
      ({ tenant }, call) => viewOf(store.state.fleet, tenant, call.access()),
    ),
    operation(
      {
        route: `PUT ${path}`,
        rpc: "UpdateSystemSettings",
        summary: "Replaces the links between networks.",
        needs: ["WRITE", "Network"],
        body: "value",
      },
      z.strictObject({ tenant: dnsLabel, value: body, etag: shortText.optional(), allowLoss: flag.optional() }),
      async ({ tenant, value, etag = value.etag, allowLoss }, call) => {
        const committed = await writer.write(call, {
          message: "Write the system settings",
          request: { value, etag },
          decide(tx) {
            const { fleet } = tx.state;
            const before = viewOf(fleet, tenant, call.access());
            if (etag && etag !== before.etag) throw stale("The system settings object");
            const request: Request = {
              puts: resourcesFor(fleet, value.systemSettings.networkSettings.networkReachability ?? {}),
            };
            decideChange(tx, call.access(), request, vipRange);
            if (!allowLoss) guardLosses(tx, call.access(), request);
            return { view: viewOf(fleet, tenant, call.access()), notes: notesOn(tx, call.access()) };
          },
        });
        if (committed.status === "repeated") return viewOf(store.state.fleet, tenant, call.access());
        for (const note of committed.result.notes) call.notice(note);
        return committed.result.view;
      },
    ),
  ];
}
