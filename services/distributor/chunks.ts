import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Answer, Hello, Inventory, SyncRequest, SyncResponseSchema } from "../../proto/gen/hopwise/v1/edge_pb.ts";
import { sum } from "../../libs/base/arithmetic.ts";
import { chunkBySize } from "../../libs/base/collections.ts";
import { Assembler, CHUNK_BYTES } from "../../libs/rpc/stream.ts";
import { Holdings } from "./holdings.ts";
import type { Difference } from "./picture.ts";

export type Outgoing = MessageInitShape<typeof SyncResponseSchema>;

export interface Greeting {
  readonly version: string;
  readonly canProbe: boolean;
  readonly declinesProbes: boolean;
  readonly held: Holdings;
}

type Whole =
  | { readonly kind: "hello"; readonly greeting: Greeting }
  | { readonly kind: "answer"; readonly answer: Answer }
  | { readonly kind: "inventory"; readonly chunks: readonly Inventory[] };

/** Puts an edge's chunks together again, within a limit for each kind of message. */
export class Inbox {
  readonly #hellos = new Assembler<Hello>("list of held objects", 64);
  readonly #answers = new Assembler<Answer>("answer", 64);
  readonly #inventories = new Assembler<Inventory>("inventory", 32);

  /** Gives a message once its last chunk has come. */
  add({ body }: SyncRequest): Whole | undefined {
    switch (body.case) {
      case "hello": {
        const size = sum(body.value.objects.map(({ key, digest }) => key.length + digest.length + 64));
        const objects = this.#hellos.add(body.value, size)?.flatMap((chunk) => chunk.objects);
        if (!objects) return undefined;
        const held = new Holdings();
        for (const { key, digest } of objects) held.set(key, digest);
        const { version, canProbe, declinesProbes } = body.value;
        return { kind: "hello", greeting: { version: version.slice(0, 64), canProbe, declinesProbes, held } };
      }
      case "answer": {
        const sizes = body.value.refusals.map(
          ({ key, service, reason }) => key.length + service.length + reason.length + 64,
        );
        const refusals = this.#answers.add(body.value, sum(sizes))?.flatMap((chunk) => chunk.refusals);
        return refusals && { kind: "answer", answer: { ...body.value, refusals } };
      }
      case "inventory": {
        const size = body.value.clusterJson.length + sum(body.value.servicesJson.map(({ length }) => length + 16));
        const chunks = this.#inventories.add(body.value, size);
        return chunks && { kind: "inventory", chunks };
      }
      default:
        return undefined;
    }
  }
}

export function updateChunks(
  { id, plan, confirmedDeletion }: { readonly id: number; readonly plan: number; readonly confirmedDeletion: string },
  { puts, deletes, withheld }: Difference,
  traceparent: string,
): Outgoing[] {
  const parts = [
    ...chunkBySize(puts, CHUNK_BYTES, ({ key, json }) => key.length + json.length).map((chunk) => ({ puts: chunk })),
    ...chunkBySize(deletes, CHUNK_BYTES, ({ length }) => length).flatMap((chunk) =>
      chunk.length > 0 ? [{ deletes: chunk }] : [],
    ),
  ];
  const closing = { confirmedDeletion, withheld: withheld.map(({ key }) => key), traceparent, last: true };
  return parts.map((part, index) => ({
    body: {
      case: "update",
      value: { id: BigInt(id), plan: BigInt(plan), ...part, ...(index === parts.length - 1 && closing) },
    },
  }));
}
