import { z } from "zod";
import { Failure, nearestName, quoted } from "#base";
import { isKeyOf, keyedResources, kindCalled, parseResourceKey, placeOfKey, shortText, wholeNumber } from "#model";
import { ROOT, type AnyKindName, type Fleet, type Resource, type ResourceKey } from "#model";
import { momentSchema, noSuchRevision, operation, pageOf, PAGING, type Call, type Listing, type Operation } from "#hub";
import { EVERY_KIND, type PastContext } from "#hub";
import { resourcesWithStatus, SHOWN_PARENTS, type ResourceWithStatus } from "#inspect";
import { viewAt } from "./view.ts";
import { watch } from "./watch.ts";

const at = momentSchema.optional();
const part = shortText.optional();
export const FILTER = {
  name: z.string().max(1000).optional(),
  namespace: part,
  tenant: part,
  workspace: part,
  group: part,
};

/** A name may come with any number of its nearest parents. */
function matches(key: ResourceKey, { name, ...parents }: z.infer<z.ZodObject<typeof FILTER>>): boolean {
  if (name !== undefined && !key.endsWith(`/${name}`)) return false;
  const place = placeOfKey(key);
  return SHOWN_PARENTS.every((parent) => (parents[parent] ?? place[parent]) === place[parent]);
}

function readable(fleet: Fleet, kind: AnyKindName | undefined, call: Call): [key: ResourceKey, resource: Resource][] {
  const access = call.access();
  const all = keyedResources(fleet, kind && [kind]);
  return access.readsEverything ? all : all.filter(([key, resource]) => access.canRead(key, resource));
}

/** The words depend on the reader alone, so they do not tell what is hidden from what is absent. */
export function notFound(kind: string | undefined, name: string, known: Iterable<string>, call: Call): Failure {
  const depth = name.split("/").length;
  const near = nearestName(
    name,
    Array.from(known, (each) => each.split("/").slice(-depth).join("/")),
  );
  const doubt = call.access().can("READ", kind ? kindCalled(kind).name : EVERY_KIND, ROOT)
    ? ""
    : ", or you may not see it";
  return new Failure("not-found", `There is no ${kind ?? "resource"} ${quoted(name)}${doubt}.`, {
    fix:
      near && near !== name
        ? `Did you mean ${near}?`
        : `See them with: hopwise get ${kind ? kindCalled(kind).aliases[0] : "all"}`,
  });
}

export function resourceOperations(context: PastContext): Operation[] {
  const needs = "own-checks";
  const namesOf = (entries: readonly [ResourceKey, Resource][]): string[] =>
    entries.map(([key]) => parseResourceKey(key).name);
  return [
    operation(
      {
        route: "GET /v1/resources/:kind",
        rpc: "ListResources",
        summary: "Lists the resources of a kind, or of `all`, that the caller may read.",
        needs,
      },
      z.strictObject({ kind: shortText, ...FILTER, at, ...PAGING }),
      async (input, call): Promise<Listing<ResourceWithStatus>> => {
        const kind = input.kind === "all" ? undefined : kindCalled(input.kind).name;
        const { state, revision } = await viewAt(context, input.at, call);
        const all = readable(state.fleet, kind, call);
        const found = all.filter(([key]) => matches(key, input));
        if (input.name !== undefined && found.length === 0)
          throw notFound(kind, [input.namespace, input.name].filter(Boolean).join("/"), namesOf(all), call);
        const { items, nextPageToken } = pageOf(found, ([key]) => key, input);
        return { revision, items: resourcesWithStatus(state, items, call.access()), nextPageToken };
      },
    ),

    operation(
      {
        route: "GET /v1/resources/:kind/*name",
        rpc: "GetResource",
        summary: "Gives one resource, by its parents and its name.",
        needs,
      },
      z.strictObject({ kind: shortText, name: z.string().max(1000), at }),
      async ({ name, ...input }, call) => {
        const kind = kindCalled(input.kind).name;
        const { state } = await viewAt(context, input.at, call);
        const resource = state.fleet.resources.get(kind)?.get(name);
        if (!resource || !call.access().canRead(`${kind}/${name}`, resource))
          throw notFound(kind, name, namesOf(readable(state.fleet, kind, call)), call);
        return resourcesWithStatus(state, [[`${kind}/${name}`, resource]], call.access())[0];
      },
    ),

    operation(
      {
        route: "GET /v1/watch",
        rpc: "Watch",
        summary: "Streams the changes after a revision, or without one the resources and then their changes.",
        needs,
      },
      z.strictObject({ kind: part, ...FILTER, after: wholeNumber(0, Number.MAX_SAFE_INTEGER).optional() }),
      (input, call) => {
        const kind = input.kind === undefined ? undefined : kindCalled(input.kind).name;
        if ((input.after ?? 0) > context.store.revision) throw noSuchRevision(input.after ?? 0, context.store.revision);
        return watch(
          context,
          input.after,
          call,
          (key) => (kind === undefined || isKeyOf(key, kind)) && matches(key, input),
        );
      },
    ),
  ];
}
