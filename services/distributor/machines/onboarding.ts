import type { UntypedServiceImplementation } from "@grpc/grpc-js";
import type { Commit } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { Failure, Notifier } from "#base";
import { toStatus } from "#platform";
import { asResourceKey, keyHasTrait } from "#model";
import type { HubContext } from "#hub";
import type { Peer } from "../enrolment.ts";
import { HostAgentSession, type AttendCall } from "./host-agent-session.ts";
import { JoinAuthorizer } from "./join-authorizer.ts";
import { RosterSession, type RegisterCall } from "./roster-session.ts";

type MachineSession = HostAgentSession | RosterSession;

/** The streams of host agents, and of the edges that take machines. The two of one machine may be on different replicas. */
export class Onboarding {
  readonly handlers: UntypedServiceImplementation;
  readonly #context: HubContext;
  readonly #streams = new Set<MachineSession>();

  constructor(context: HubContext, heartbeatMs: number, admitEdge: (call: RegisterCall) => Promise<Peer>) {
    this.#context = context;
    const authorizer = new JoinAuthorizer(context);
    this.handlers = {
      attend: (call: AttendCall) => this.#keep(call, new HostAgentSession(context, authorizer, call, heartbeatMs)),
      register: (call: RegisterCall) =>
        void admitEdge(call).then(
          (peer) => call.cancelled || this.#keep(call, new RosterSession(context, call, peer, heartbeatMs)),
          (error: unknown) => call.emit("error", toStatus(error)),
        ),
    };
    context.store.on("commit", (commit) => this.#onCommit(commit));
  }

  /** Ends every stream once the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    await new Notifier().wait(Infinity, signal);
    for (const { line } of this.#streams) line.end(new Failure("unavailable", "The hub is stopping."));
  }

  #keep(call: AttendCall | RegisterCall, stream: MachineSession): void {
    this.#streams.add(stream);
    void stream.line.ended.then((failure) => {
      this.#streams.delete(stream);
      if (failure.cause) this.#context.logger.warn({ err: failure.cause }, "a stream for machines failed");
      call.emit("error", toStatus(failure));
    });
  }

  #onCommit({ events }: Commit): void {
    if (this.#streams.size === 0) return;
    for (const { body } of events) {
      const isOfOne = body.case === "machineJoined" || body.case === "machineRemoved";
      const isOfAll =
        body.case === "resourcePut" || body.case === "resourceDeleted"
          ? keyHasTrait(asResourceKey(body.value.key), "machines")
          : body.case === "authorityTrusted" ||
            body.case === "authorityRetired" ||
            (body.case === "vipAllocated" && body.value.fixed);
      if (isOfOne || isOfAll) for (const stream of this.#streams) stream.wake(isOfOne ? body.value.machine : undefined);
    }
  }
}
