import type { Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { asReleaseKey, asResourceKey, parseVipRange, UNTIL_ACCEPTED, type Fleet, type VipIndex } from "#model";
import type { MapEditor } from "./journal.ts";
import { noteReplaced, type Rollouts } from "./rollouts.ts";

export function evolveAddresses(
  { fleet, vipIndex, rollouts }: { readonly fleet: Fleet; readonly vipIndex: VipIndex; readonly rollouts: Rollouts },
  event: Extract<Event["body"], { case: `vip${string}` | "restoreAccepted" }>,
  { revision, time }: { readonly revision: number; readonly time: number },
  editor: MapEditor,
): void {
  switch (event.case) {
    case "vipAllocated": {
      const { host, address, fixed, holders } = event.value;
      const service = asReleaseKey(event.value.service);
      editor.set(fleet.vips, host, { address, service, fixed });
      editor.set(vipIndex.addresses, address, { host, holders: [...holders] });
      return editor.set(vipIndex.hostsOfService, service, [...(vipIndex.hostsOfService.get(service) ?? []), host]);
    }
    case "vipReleased": {
      const { host } = event.value;
      const service = asReleaseKey(event.value.service);
      const vip = fleet.vips.get(host);
      if (vip) {
        const holders = vipIndex.addresses.get(vip.address)?.holders ?? [];
        editor.set(vipIndex.addresses, vip.address, { host, holders, releasedAt: time });
        noteReplaced(rollouts, { revision, key: asResourceKey(`Host/${host}`), vip }, editor);
      }
      editor.set(fleet.vips, host, undefined);
      const left = vipIndex.hostsOfService.get(service)?.filter((each) => each !== host);
      return editor.set(vipIndex.hostsOfService, service, left?.length ? left : undefined);
    }
    case "vipsFreed":
      for (const address of event.value.addresses) editor.set(vipIndex.addresses, address, undefined);
      return;
    case "vipsHeld": {
      const { cluster, vips, untilAccepted } = event.value;
      const use = { holders: [`Edge/${cluster}`], releasedAt: untilAccepted ? UNTIL_ACCEPTED : time };
      for (const { host, address } of vips) editor.set(vipIndex.addresses, address, { host, ...use });
      return editor.set(vipIndex.awaited, cluster, undefined);
    }
    case "restoreAccepted":
      for (const [address, use] of vipIndex.addresses)
        if (use.releasedAt === UNTIL_ACCEPTED) editor.set(vipIndex.addresses, address, { ...use, releasedAt: time });
      for (const cluster of event.value.without) editor.set(vipIndex.awaited, cluster, undefined);
      return;
    case "vipRangeSet":
      return editor.set(vipIndex.range, "current", parseVipRange(event.value.range));
  }
}
