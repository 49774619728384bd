import type { Registry } from "prom-client";
import { withDeadline } from "#base";
import type { Charge, Counters, Logger } from "#platform";
import type { FieldValues, Handler, Instance, Value, ValueType } from "#model";
import type { Secrets } from "./secrets.ts";

export const DEFAULT_TIMEOUT = "2s";

/** An instance, as it is for one event. */
export interface AdapterInput {
  readonly rule: string;
  readonly instance: Instance;
  readonly values: FieldValues;
  /** Of a report. It is the same each time that the report is sent. */
  readonly id: string;
  readonly time: number;
}

export interface TypedValue {
  readonly type: ValueType;
  readonly value: Value;
}

export interface AdapterResult {
  /** Absent: the change may go on. */
  readonly refusal?: string | undefined;
  /** A google.rpc.Code. */
  readonly code?: number | undefined;
  readonly retryAfterMs?: number | undefined;
  readonly output?: ReadonlyMap<string, TypedValue>;
}

export const PASSED: AdapterResult = {};

/** A chat message has room for few. */
export function reportsAtOnce({ spec }: Handler): number {
  return spec.compiledAdapter === "webhook" && spec.params.format === "CHAT" ? 20 : 200;
}

/** What is known at once is given at once, so that built-in rules cost a change no second decision. */
export type MaybePromise<T> = T | Promise<T>;

export function andThen<T, U>(soon: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return soon instanceof Promise ? soon.then(next) : next(soon);
}

export function allOf<T>(all: readonly MaybePromise<T>[]): MaybePromise<T[]> {
  return all.some((each) => each instanceof Promise) ? Promise.all(all) : (all as T[]);
}

export function orElse<T>(work: () => MaybePromise<T>, recover: (error: unknown) => T): MaybePromise<T> {
  try {
    const soon = work();
    return soon instanceof Promise ? soon.catch(recover) : soon;
  } catch (error) {
    return recover(error);
  }
}

interface Closable {
  close?(): MaybePromise<void>;
}

export interface HandlingAdapter extends Closable {
  /** Gives a result for each item, all of which are of one variety. Throwing means that the adapter has failed. */
  handle(items: readonly AdapterInput[], signal?: AbortSignal): MaybePromise<readonly AdapterResult[]>;
  /** Says what is wrong with its configuration. */
  validate?(): Promise<readonly string[]>;
  /** Another process sends the reports from now on. */
  resign?(): void;
}

/** A quota that the hub counts itself. So the quotas of one store are taken all together, or not at all. */
export interface QuotaAdapter extends Closable {
  readonly counters: Counters;
  chargeFor(item: AdapterInput): Charge;
}

export type Adapter = HandlingAdapter | QuotaAdapter;

export interface AdapterHost {
  readonly secrets: Secrets;
  readonly counters: Counters;
  readonly metrics: Registry;
  readonly logger: Logger;
}

/** A failure whose sender says when to try again. */
export class TryLater extends Error {
  readonly afterMs: number;

  constructor(message: string, afterMs: number) {
    super(message);
    this.afterMs = afterMs;
  }
}

/** Gives up after `ms` or once `stopped` aborts, and tells the work so. */
export async function within<T>(
  ms: number,
  stopped: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  stopped?.throwIfAborted();
  const ending = new AbortController();
  const end = (): void => ending.abort();
  stopped?.addEventListener("abort", end);
  try {
    return await withDeadline(work(ending.signal), ms, () => new Error(`it did not answer within ${ms} ms`));
  } catch (error) {
    end();
    throw error;
  } finally {
    stopped?.removeEventListener("abort", end);
  }
}
