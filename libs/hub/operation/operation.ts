import type { z } from "zod";
import { invalidInput } from "#base";
import { check, formatPath, ROOT, type Permission } from "#model";
import type { Access } from "../rbac/access.ts";

/** With no values, the header is removed. */
export interface HeaderEdit {
  readonly name: string;
  readonly values: readonly string[];
  readonly appends: boolean;
}

/** What rules may know of the transport, and do to it. */
export interface Exchange {
  /** The gRPC method's name. */
  readonly operation: string;
  readonly address: string;
  readonly headers: () => Readonly<Record<string, string | readonly string[] | undefined>>;
  readonly editResponse: (edit: HeaderEdit) => void;
}

export interface Call {
  /** The author of the caller's commits. */
  readonly user: string;
  /** What the caller may do now. It throws once their token has expired or been revoked. */
  readonly access: () => Access;
  /** The caller's token. One from an OIDC provider has no id. */
  readonly token: { readonly id: string | undefined; readonly expiresAt: number | undefined; readonly text: string };
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal;
  readonly traceparent: string | undefined;
  readonly idempotencyKey: string | undefined;
  readonly exchange?: Exchange;
  /** For long work. */
  readonly progress: (done: number, total: number) => void;
  /** Something that the caller should know about the answer. */
  readonly notice: (text: string) => void;
}

type HttpMethod = "GET" | "POST" | "PUT" | "DELETE";

export interface OperationSpec {
  /** Where REST offers it. `:name` is one step of the path, and `*name` all the rest. */
  readonly route: `${HttpMethod} /${string}`;
  /** The gRPC method, whose messages describe the answer for REST too. */
  readonly rpc: string;
  readonly summary: string;
  /** A permission on a kind at the root. `own-checks`: the handler filters its answer, or decides per resource. */
  readonly needs: readonly [Permission, string] | "own-checks";
  /** The field of the input that REST takes as the whole body. */
  readonly body?: string;
  /** It may carry a whole fleet. */
  readonly isBulk?: boolean;
  /** It discards the change that it carries, so readers may send as much as writers. */
  readonly isTrial?: boolean;
  /** A browser's session may not call it. */
  readonly makesCredential?: boolean;
  /** It reads neither plans nor deliveries, so it need not wait for them. */
  readonly readsOnlyChanges?: boolean;
  /** REST answers with the `items` alone. */
  readonly isBareList?: boolean;
}

/** One thing that the API does. It knows no transport. */
export interface Operation extends OperationSpec {
  readonly method: HttpMethod;
  readonly path: string;
  readonly input: z.ZodType;
  /** Gives one value, or an AsyncIterable of them in which `undefined` only shows that the stream is alive. */
  run(input: unknown, call: Call): Promise<unknown>;
}

export function isStream(result: unknown): result is AsyncIterable<unknown> {
  return typeof result === "object" && result !== null && Symbol.asyncIterator in result;
}

export function operation<Input>(
  offer: OperationSpec,
  schema: z.ZodType<Input>,
  run: (input: Input, call: Call) => unknown,
): Operation {
  const [method, path] = offer.route.split(" ") as [HttpMethod, string];
  const admit = (call: Call): void => {
    const access = call.access();
    if (offer.needs !== "own-checks") access.demand(...offer.needs, ROOT);
  };
  async function* whileAdmitted(items: AsyncIterable<unknown>, call: Call): AsyncGenerator {
    for await (const item of items) {
      admit(call);
      yield item;
    }
  }
  return {
    ...offer,
    method,
    path,
    input: schema,
    async run(input, call) {
      admit(call);
      const result = await run(checkedInput(schema, input), call);
      return isStream(result) ? whileAdmitted(result, call) : result;
    },
  };
}

export function checkedInput<T>(schema: z.ZodType<T>, input: unknown): T {
  const checked = check(schema, input);
  if (!checked.mistakes) return checked.value;
  throw invalidInput(checked.mistakes.map(({ path, message, fix }) => ({ field: formatPath(path), message, fix })));
}
