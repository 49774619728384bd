import { z } from "zod";
import { invalidInput } from "#base";
import { dnsLabel, flag, shortText } from "#model";
import { decideSystemSettings, decideV1Deletion, decideV1Write, findV1Item, listV1Items, operation } from "#hub";
import { refuseOtherV1Ids, requireV1Item, systemSettingsBody, systemSettingsOf, v1Applications } from "#hub";
import { v1Environments, v1Services, v1Tenants, type Access, type Call, type HubContext, type Operation } from "#hub";
import type { Transaction, V1Collection, V1Conditions, V1Ids, V1Target } from "#hub";
import { notesOn } from "#inspect";
import type { Writer } from "./writer.ts";

const CONDITIONS = { etag: shortText.optional(), allowLoss: flag.optional() };

interface Change {
  readonly message: string;
  readonly request: object;
  readonly decide: (tx: Transaction, access: Access) => void;
  readonly view?: () => unknown;
}

/** Gives the view as the change left it, or as it is now if the request was a repeat. */
async function commit(writer: Writer, call: Call, change: Change): Promise<{ revision: number; view: unknown }> {
  const committed = await writer.write(call, {
    ...change,
    decide(tx) {
      const access = call.access();
      change.decide(tx, access);
      return { view: change.view?.(), notes: notesOn(tx, access) };
    },
  });
  const { view, notes } = committed.status === "repeated" ? { view: change.view?.(), notes: [] } : committed.result;
  for (const note of notes) call.notice(note);
  return { revision: committed.revision, view };
}

function collectionOperations({ store, vipRange }: HubContext, writer: Writer, collection: V1Collection): Operation[] {
  const { name, parents, body } = collection;
  const noun = name.toLowerCase();
  const path = `/v1/${parents.map((parent) => `${parent}s/:${parent}/`).join("")}${noun}s` as const;
  const parentIds = Object.fromEntries(parents.map((parent) => [parent, dnsLabel])) as Record<
    keyof V1Ids,
    typeof dnsLabel
  >;
  const needs = "own-checks";
  const targetAt = (ids: V1Ids): V1Target => ({ collection, ids, id: (ids as Record<string, string>)[noun] ?? "" });

  const write = async (
    target: V1Target,
    wanted: V1Conditions & { value: z.infer<typeof body>; mustBeNew: boolean },
    call: Call,
  ): Promise<unknown> => {
    const { ids, id } = target;
    const { value, etag, mustBeNew } = wanted;
    refuseOtherV1Ids(target, value);
    const { view } = await commit(writer, call, {
      message: `${mustBeNew ? "Create" : "Write"} the ${noun} ${id}`,
      request: { ids, id, value, etag, noun },
      decide: (tx, access) => decideV1Write(tx, access, target, wanted, vipRange),
      view: () => findV1Item(store.state.fleet, target, call.access()),
    });
    return view;
  };

  return [
    operation(
      { route: `GET ${path}`, rpc: `List${name}s`, summary: `Lists ${noun}s.`, needs, isBareList: true },
      z.strictObject(parentIds),
      (ids, call) => ({ items: listV1Items(store.state.fleet, collection, ids, call.access()) }),
    ),
    operation(
      { route: `GET ${path}/:${noun}`, rpc: `Get${name}`, summary: `Gives one ${noun}.`, needs },
      z.strictObject({ ...parentIds, [noun]: dnsLabel }),
      (ids, call) => requireV1Item(store.state.fleet, targetAt(ids), call.access()),
    ),
    operation(
      { route: `POST ${path}`, rpc: `Create${name}`, summary: `Creates one ${noun}.`, needs, body: "value" },
      z.strictObject({ ...parentIds, value: body, allowLoss: CONDITIONS.allowLoss }),
      ({ value, allowLoss, ...ids }, call) => {
        if (value.id === undefined)
          throw invalidInput([{ field: "id", message: "it is missing", fix: "Add it: a DNS label." }]);
        return write({ collection, ids, id: value.id }, { value, mustBeNew: true, etag: undefined, allowLoss }, call);
      },
    ),
    operation(
      {
        route: `PUT ${path}/:${noun}`,
        rpc: `Update${name}`,
        summary: `Replaces or creates one ${noun}.`,
        needs,
        body: "value",
      },
      z.strictObject({ ...parentIds, [noun]: dnsLabel, value: body, ...CONDITIONS }),
      ({ value, etag = value.etag, allowLoss, ...ids }, call) =>
        write(targetAt(ids), { value, mustBeNew: false, etag, allowLoss }, call),
    ),
    operation(
      { route: `DELETE ${path}/:${noun}`, rpc: `Delete${name}`, summary: `Deletes one ${noun}.`, needs },
      z.strictObject({ ...parentIds, [noun]: dnsLabel, cascade: flag.optional(), ...CONDITIONS }),
      async ({ cascade, etag, allowLoss, ...ids }, call) => {
        const target = targetAt(ids);
        const { revision } = await commit(writer, call, {
          message: `Delete the ${noun} ${target.id}`,
          request: { ids, cascade, etag, noun },
          decide: (tx, access) => decideV1Deletion(tx, access, target, { cascade, etag, allowLoss }, vipRange),
        });
        return { revision };
      },
    ),
  ];
}

export function v1Operations(context: HubContext, writer: Writer): Operation[] {
  const { store, vipRange } = context;
  const path = "/v1/tenants/:tenant/settings/system";
  return [
    ...[v1Tenants, v1Environments, v1Applications, v1Services].flatMap((each) =>
      collectionOperations(context, writer, each),
    ),
    operation(
      {
        route: `GET ${path}`,
        rpc: "GetSystemSettings",
        summary: "Gives the links between networks, which are the whole fleet's.",
        needs: ["READ", "Network"],
      },
      z.strictObject({ tenant: dnsLabel }),
      ({ tenant }, call) => systemSettingsOf(store.state.fleet, tenant, call.access()),
    ),
    operation(
      {
        route: `PUT ${path}`,
        rpc: "UpdateSystemSettings",
        summary: "Replaces the links between networks.",
        needs: ["WRITE", "Network"],
        body: "value",
      },
      z.strictObject({ tenant: dnsLabel, value: systemSettingsBody, ...CONDITIONS }),
      async ({ tenant, value, etag = value.etag, allowLoss }, call) => {
        const { view } = await commit(writer, call, {
          message: "Write the system settings",
          request: { value, etag },
          decide: (tx, access) => decideSystemSettings(tx, access, tenant, { value, etag, allowLoss }, vipRange),
          view: () => systemSettingsOf(store.state.fleet, tenant, call.access()),
        });
        return view;
      },
    ),
  ];
}
