import { z } from "zod";
import { EVERYTHING } from "../../libs/access/access.ts";
import { indexBy, sortedBy } from "../../libs/base/collections.ts";
import type { HubContext } from "../../libs/ledger/hub-context.ts";
import { checkedText, flag, mistake, shortText } from "../../libs/model/fields.ts";
import { Caps } from "../../libs/model/vip-caps.ts";
import { isInRange, parseVipRange } from "../../libs/model/vip-range.ts";
import { takenAddresses, type AddressUse } from "../../libs/model/vips.ts";
import { operation, type Operation } from "../../libs/operation/operation.ts";
import { freeVips, setVipRange, vipRangeOf } from "../../libs/state/decide-vips.ts";
import type { Writer } from "./writer.ts";

interface Usage {
  readonly inUse: number;
  readonly resting: number;
}

export interface VipStatus extends Usage {
  readonly revision: number;
  readonly range: string;
  readonly size: number;
  readonly holders: readonly (Usage & { readonly holder: string; readonly cap: number })[];
}

const message = z.string().max(4096).default("");
const holder = checkedText(
  (text) => /^(Tenant|Edge)\/[^/]+$/.test(text),
  "a holder of addresses",
  "Give Tenant/NAME or Edge/CLUSTER.",
);

function usageOf(taken: readonly [string, AddressUse][]): Usage {
  const resting = taken.filter(([, { releasedAt }]) => releasedAt !== undefined).length;
  return { inUse: taken.length - resting, resting };
}

export function vipOperations({ ledger, vipRange }: HubContext, writer: Writer): Operation[] {
  const needs = ["WRITE", EVERYTHING] as const;
  return [
    operation(
      {
        route: "GET /v1/vips",
        rpc: "GetVips",
        summary: "Says how much of the range each tenant and edge holds.",
        needs: ["READ", EVERYTHING],
      },
      z.strictObject({}),
      (): VipStatus => {
        const range = vipRangeOf(ledger.state, vipRange);
        const taken = takenAddresses(ledger.state.vipIndex, ledger.steadyClock.now()).filter(([address]) =>
          isInRange(range, address),
        );
        const caps = new Caps(range, Infinity, () => taken);
        const holders = sortedBy(
          indexBy(taken, ([, use]) => use.holders),
          ([name]) => name,
        ).map(([name, own]) => ({ holder: name, ...usageOf(own), cap: caps.capOf(name) }));
        return { revision: ledger.revision, range: range.text, size: range.size, ...usageOf(taken), holders };
      },
    ),
    operation(
      { route: "POST /v1/vips/free", rpc: "FreeVips", summary: "Lets resting addresses be given out at once.", needs },
      z
        .strictObject({
          addresses: z.array(shortText).default([]),
          holders: z.array(holder).default([]),
          all: flag.default(false),
          message,
        })
        .refine(
          ({ addresses, holders, all }) => all || addresses.length + holders.length > 0,
          mistake(
            "say which addresses to free",
            "Name addresses, a tenant or an edge, or all of them with --all (all in the API).",
          ),
        ),
      async ({ message, ...resting }, call) => {
        const committed = await writer.write(call, {
          message: `Free resting addresses${message && `: ${message}`}`,
          request: { resting },
          decide: (draft) => freeVips(draft, resting, vipRange),
        });
        return { revision: committed.revision, freed: committed.status === "repeated" ? 0 : committed.result.length };
      },
    ),
    operation(
      { route: "POST /v1/vips/range", rpc: "SetVipRange", summary: "Sets where new hosts get their addresses.", needs },
      z.strictObject({ range: shortText, message }),
      async ({ range, message }, call) => {
        const parsed = parseVipRange(range);
        const { revision } = await writer.write(call, {
          message: `Give addresses from ${range}${message && `: ${message}`}`,
          request: { range },
          decide: (draft) => setVipRange(draft, parsed),
        });
        return { revision };
      },
    ),
  ];
}
