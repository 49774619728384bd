import type { z } from "zod";
import type { GatewayProgress } from "../../../proto/gen/hopwise/v1/plan_pb.ts";
import { Failure, sameData, sortedBy, sortedUnique, type Steps } from "#base";
import { bindsSide, check, clusterFactsSchema, formatPath, serviceFactsSchema, type BindingKey } from "#model";
import type { Inventory, ServiceFacts } from "#model";
import { cohortsIn, type EdgeRecord, type Releases } from "#release";
import type { Refused } from "./delta-tracker.ts";

/** These keep a delivery inside one record of the log. */
const MOST_REFUSALS = 50;
const MOST_PODS = 10;
const MOST_REFUSED_SERVICES = 4000;

export interface DeliveryReport {
  readonly plan: number;
  readonly picture: string;
  readonly refusedServices: string[];
  readonly refusedObjects: number;
  readonly refusals: Refused[];
  readonly heldDeletion: { id: string; objects: number } | undefined;
  readonly gateway?: Pick<GatewayProgress, "plan" | "lagging" | "isProven"> | undefined;
}

/** What goes into the log of an edge's answer. */
export function toReport(
  releases: Releases,
  cluster: string,
  answer: Pick<DeliveryReport, "plan" | "picture" | "heldDeletion" | "gateway"> & { refusals: readonly Refused[] },
): DeliveryReport {
  const { refusals, heldDeletion, gateway } = answer;
  const named = new Set(refusals.map(({ service }) => service));
  // Without its Gateway a cluster serves nothing.
  const isRefused = ({ cohort, service }: { cohort: { key: BindingKey }; service: string }): boolean =>
    named.has(service) || named.has("*") || (named.has("") && bindsSide(cohort.key, "serve"));
  const services =
    refusals.length === 0
      ? []
      : sortedUnique(
          cohortsIn(releases, cluster)
            .filter(isRefused)
            .map(({ service }) => service),
        );
  const fits = services.length <= MOST_REFUSED_SERVICES;
  return {
    plan: fits ? answer.plan : 0,
    picture: fits ? answer.picture : "",
    refusedServices: fits ? services : [],
    refusedObjects: refusals.length,
    refusals: sortedBy(refusals, ({ key }) => key)
      .slice(0, MOST_REFUSALS)
      .map(({ key, service, reason }) => ({
        key: key.slice(0, 400),
        service: service.slice(0, 127),
        reason: reason.slice(0, 1000),
      })),
    heldDeletion: heldDeletion && { id: heldDeletion.id.slice(0, 128), objects: heldDeletion.objects },
    gateway: gateway && {
      plan: gateway.plan,
      lagging: gateway.lagging.slice(0, MOST_PODS).map((pod) => pod.slice(0, 317)),
      isProven: gateway.isProven,
    },
  };
}

/** An edge that reconnects with nothing new adds nothing to the log. */
export function isRecorded({ gateway, ...report }: DeliveryReport, record: EdgeRecord | undefined): boolean {
  const ack = record?.acks.at(-1);
  if (!record || !ack || record.lag || gateway?.lagging.length) return false;
  const { refusedObjects, refusals, heldDeletion } = record;
  return sameData(report, {
    plan: ack.plan,
    picture: record.picture,
    refusedServices: [...ack.stuck.keys()].sort(),
    refusedObjects,
    refusals,
    heldDeletion,
  });
}

export type InventoryChunks = readonly { readonly clusterJson: string; readonly servicesJson: readonly string[] }[];

/** All or nothing: a Service that was skipped would count as gone. */
export function* readInventory(chunks: InventoryChunks): Steps<Inventory> {
  const parse = <T>(schema: z.ZodType<T>, json: string): T => {
    let value: unknown;
    try {
      value = JSON.parse(json);
    } catch {
      throw new Failure("invalid", "The inventory is not JSON.");
    }
    const result = check(schema, value);
    if (!result.mistakes) return result.value;
    const [first] = result.mistakes;
    throw new Failure("invalid", `The inventory is refused at ${formatPath(first?.path ?? [])}: ${first?.message}.`);
  };
  const cluster = parse(clusterFactsSchema, chunks.map(({ clusterJson }) => clusterJson).join(""));
  const services: ServiceFacts[] = [];
  for (const json of chunks.flatMap(({ servicesJson }) => servicesJson)) {
    services.push(parse(serviceFactsSchema, json));
    yield;
  }
  return { cluster, services };
}
