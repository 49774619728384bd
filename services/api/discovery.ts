import { z } from "zod";
import { Failure, VERSION } from "#base";
import { API_VERSION, kindCalled, KINDS, shortText } from "#model";
import { operation, rightsOn, type HubContext, type Operation } from "#hub";
import { FILTER } from "./resources.ts";

export interface KindView {
  readonly kind: string;
  readonly apiVersion: string;
  readonly aliases: readonly string[];
  readonly parents: readonly string[];
  readonly summary: string;
}

export function discoveryOperations({ store }: HubContext): Operation[] {
  const needs = "own-checks";
  return [
    operation(
      { route: "GET /v1/version", rpc: "GetVersion", summary: "Gives the hub's version.", needs },
      z.strictObject({}),
      () => ({ version: VERSION }),
    ),

    operation(
      { route: "GET /v1/kinds", rpc: "ListKinds", summary: "Lists the kinds of resource.", needs },
      z.strictObject({}),
      (): { items: KindView[] } => ({
        items: KINDS.map((each) => ({
          kind: each.name,
          apiVersion: "documentKind" in each ? each.apiVersion : API_VERSION,
          aliases: each.aliases,
          parents: each.parents,
          summary: each.summary,
        })),
      }),
    ),

    operation(
      {
        route: "GET /v1/rights",
        rpc: "ListRights",
        summary: "Says what the caller's roles allow on a resource, or on kinds at a node.",
        needs,
      },
      z.strictObject({ kind: shortText.optional(), ...FILTER }),
      ({ kind, ...place }, call) => {
        if (kind === undefined && place.name !== undefined) throw new Failure("usage", "A name comes with its kind.");
        const kinds = kind === undefined || kind === "all" ? KINDS : [kindCalled(kind)];
        return { items: kinds.map((each) => rightsOn(store.state.fleet, call.access(), each, place)) };
      },
    ),
  ];
}
