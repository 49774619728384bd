import { isoTime, type Failure, type Problem } from "#base";

/** The last version of a resource that the hub took. */
export interface Applied {
  readonly digest: string;
  /** Of what the hub made of it, which may have a cordon too. */
  readonly etag: string;
  readonly revision: number;
}

interface Condition {
  readonly type: string;
  readonly status: "True" | "False" | "Unknown";
  readonly reason: string;
  readonly message: string;
  readonly observedGeneration: number;
  readonly lastTransitionTime: string;
}

export interface CustomStatus {
  readonly observedGeneration?: number;
  readonly applied?: Applied | undefined;
  readonly conditions?: readonly Condition[];
}

export interface Outcome {
  /** `pending` and `refused`: the hub does not have this version. `stuck`: it has, and a person must act. */
  readonly state: "pending" | "refused" | "delivering" | "stuck" | "ready";
  readonly reason: string;
  readonly message: string;
}

const MOST_MESSAGE_LENGTH = 2000;

export function problemsText(problems: readonly Problem[]): string {
  return problems.map(({ field, message, fix }) => `${field ? `${field}: ` : ""}${message}. ${fix}`).join("\n");
}

export function failureText({ message, fix, problems }: Failure): string {
  return problems.length > 0 ? problemsText(problems) : [message, fix].filter(Boolean).join(" ");
}

export function readyIn(status: CustomStatus | undefined): Condition | undefined {
  return status?.conditions?.find(({ type }) => type === "Ready");
}

/** Flux goes by `Reconciling` and `Stalled`, which by its convention are there only while they are true. */
export function customStatusOf(
  { state, reason, message }: Outcome,
  applied: Applied | undefined,
  generation: number,
  before: CustomStatus | undefined,
  now: number,
): CustomStatus {
  const cause = { reason, message: message.slice(0, MOST_MESSAGE_LENGTH).replace(/\p{Cs}/gu, "") };
  const condition = (type: string, status: Condition["status"], why = cause): Condition => ({
    type,
    status,
    ...why,
    observedGeneration: generation,
    lastTransitionTime:
      before?.conditions?.find((each) => each.type === type && each.status === status)?.lastTransitionTime ??
      isoTime(now).replace(/\.\d+/, ""),
  });
  const committed = { reason: "Committed", message: `The hub has had it since revision ${applied?.revision}.` };
  const conditions = [
    state === "pending" || state === "refused"
      ? condition("Accepted", state === "pending" ? "Unknown" : "False")
      : condition("Accepted", "True", committed),
    condition("Ready", state === "ready" ? "True" : "False"),
  ];
  if (state !== "ready")
    conditions.push(condition(state === "refused" || state === "stuck" ? "Stalled" : "Reconciling", "True"));
  return { observedGeneration: generation, ...(applied && { applied }), conditions };
}
