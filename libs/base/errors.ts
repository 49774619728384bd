/** One mistake in what a user wrote. */
export interface Problem {
  readonly file?: string;
  readonly line?: number;
  /** The key of the resource, such as `Cluster/east`. */
  readonly object?: string;
  readonly field?: string;
  /** The key of the resource that it clashes with. The message names it, unless the user may not read that one. */
  readonly rival?: string;
  readonly message: string;
  readonly fix: string;
}

/** `fleet.yaml:12: Cluster/east: spec.netwrok: there is no such field` */
export function problemText({ file, line, object, field, message }: Problem): string {
  const place = file === undefined || line === undefined ? file : `${file}:${line}`;
  return [place, object, field, message].filter(Boolean).join(": ");
}

export type FailureCode =
  | "invalid"
  | "usage"
  | "not-found"
  | "conflict"
  | "unauthenticated"
  | "forbidden"
  | "too-large"
  | "too-many"
  | "unavailable"
  | "corrupt";

interface FailureDetails {
  readonly fix?: string;
  readonly problems?: readonly Problem[];
  readonly cause?: unknown;
}

/** An expected failure, worded for the user. Any other error is a bug. Each transport maps the code once. */
export class Failure extends Error {
  readonly code: FailureCode;
  readonly fix: string | undefined;
  readonly problems: readonly Problem[];

  constructor(code: FailureCode, message: string, details: FailureDetails = {}) {
    super(message, { cause: details.cause });
    this.code = code;
    this.fix = details.fix;
    this.problems = details.problems ?? [];
  }
}

/** A limit that is used up for a known time. */
export class TooSoon extends Failure {
  readonly retryAfterSeconds: number;

  constructor(message: string, retryAfterSeconds: number) {
    super("too-many", message, { fix: `Nothing was written. Try again in ${retryAfterSeconds} s.` });
    this.retryAfterSeconds = retryAfterSeconds;
  }
}

export function invalidInput(problems: readonly Problem[]): Failure {
  const count = problems.length === 1 ? "1 mistake" : `${problems.length} mistakes`;
  return new Failure("invalid", `The input has ${count}.`, { problems });
}

export function messageOf(error: unknown): string {
  // A connection to a name with several addresses fails with an AggregateError that has no message.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as ENOENT. */
export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}
