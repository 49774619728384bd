import type { MessageInitShape } from "@bufbuild/protobuf";
import type {
  Addresses,
  Answer,
  Hello,
  Inventory,
  SyncRequest,
  SyncResponseSchema,
} from "../../../proto/gen/hopwise/v1/edge_pb.ts";
import { chunkBySize, Failure, sum } from "#base";
import { Assembler, CHUNK_BYTES } from "#platform";
import { positionFrom, wirePosition, type HeldVip, type Position } from "#model";
import type { Difference } from "./delta-tracker.ts";

export type OutgoingSync = MessageInitShape<typeof SyncResponseSchema>;

export interface EdgeHello {
  readonly version: string;
  readonly canProbe: boolean;
  readonly writesGroups: boolean;
  readonly seesTraffic: boolean;
  readonly summary: string;
  /** Its digests by key, if it was asked for them. */
  readonly held: ReadonlyMap<string, string>;
  /** Absent: it has applied nothing yet. */
  readonly position: Position | undefined;
  readonly process: { readonly id: string; readonly name: string } | undefined;
}

const INVENTORY_MIB = 32;

type Whole =
  | { readonly kind: "hello"; readonly greeting: EdgeHello }
  | { readonly kind: "answer"; readonly answer: Answer }
  | { readonly kind: "inventory"; readonly chunks: readonly Inventory[] }
  | { readonly kind: "oversized inventory"; readonly failure: Failure }
  | { readonly kind: "addresses"; readonly vips: readonly HeldVip[] };

/** Puts an edge's chunks together again, within a limit for each kind of message. */
export class Inbox {
  readonly #hellos = new Assembler<Hello>("list of held objects", 64);
  readonly #answers = new Assembler<Answer>("answer", 64);
  readonly #addresses = new Assembler<Addresses>("list of held addresses", 32);
  /** Absent while the rest of one that is too large is passed over. */
  #inventories: Assembler<Inventory> | undefined = new Assembler("inventory", INVENTORY_MIB);

  /** Gives a message once its last chunk has come. */
  add({ body }: SyncRequest): Whole | undefined {
    switch (body.case) {
      case "hello": {
        const size = sum(body.value.objects.map(({ key, digest }) => key.length + digest.length + 64));
        const objects = this.#hellos.add(body.value, size)?.flatMap((chunk) => chunk.objects);
        if (!objects) return undefined;
        const held = new Map(objects.map(({ key, digest }) => [key, digest]));
        const { version, canProbe, writesGroups, seesTraffic, summary } = body.value;
        const position = body.value.position && positionFrom(body.value.position);
        const process = body.value.process && {
          id: plain(body.value.process.id),
          name: plain(body.value.process.name),
        };
        const greeting = {
          version: version.slice(0, 64),
          canProbe,
          writesGroups,
          seesTraffic,
          summary,
          held,
          position,
          process,
        };
        return { kind: "hello", greeting };
      }
      case "answer": {
        const sizes = body.value.refusals.map(
          ({ key, service, reason }) => key.length + service.length + reason.length + 64,
        );
        const refusals = this.#answers.add(body.value, sum(sizes))?.flatMap((chunk) => chunk.refusals);
        return refusals && { kind: "answer", answer: { ...body.value, refusals } };
      }
      case "addresses": {
        const size = sum(body.value.vips.map(({ host, address }) => host.length + address.length + 64));
        const vips = this.#addresses.add(body.value, size)?.flatMap((chunk) => chunk.vips);
        return vips && { kind: "addresses", vips };
      }
      case "inventory":
        return this.#addInventory(body.value);
      default:
        return undefined;
    }
  }

  #addInventory(chunk: Inventory): Whole | undefined {
    const size = chunk.clusterJson.length + sum(chunk.servicesJson.map(({ length }) => length + 16));
    try {
      const chunks = this.#inventories?.add(chunk, size);
      return chunks && { kind: "inventory", chunks };
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.#inventories = undefined;
      const failure = new Failure("too-large", `The inventory is too large: the limit is ${INVENTORY_MIB} MiB.`);
      return { kind: "oversized inventory", failure };
    } finally {
      if (chunk.last) this.#inventories ??= new Assembler("inventory", INVENTORY_MIB);
    }
  }
}

/** An edge's words reach terminals and the labels of metrics. */
function plain(text: string): string {
  return text.slice(0, 100).replace(/[^\w ./()-]/g, "?");
}

export function updateChunks(
  { id, plan, confirmedDeletion }: { readonly id: number; readonly plan: number; readonly confirmedDeletion: string },
  { puts, deletes, withheld }: Difference,
  traceparent: string,
  position?: Position,
): OutgoingSync[] {
  const parts = [
    ...chunkBySize(puts, CHUNK_BYTES, ({ key, json }) => key.length + json.length).map((chunk) => ({ puts: chunk })),
    ...chunkBySize(deletes, CHUNK_BYTES, ({ length }) => length).flatMap((chunk) =>
      chunk.length > 0 ? [{ deletes: chunk }] : [],
    ),
  ];
  const closing = {
    confirmedDeletion,
    withheld: withheld.map(({ key }) => key),
    traceparent,
    position: position && wirePosition(position),
    last: true,
  };
  return parts.map((part, index) => ({
    body: {
      case: "update",
      value: { id: BigInt(id), plan: BigInt(plan), ...part, ...(index === parts.length - 1 && closing) },
    },
  }));
}
