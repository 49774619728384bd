// Edges with no cluster behind them. Each has its own key, connection and stream, and keeps only digests.
import { setTimeout as sleep } from "node:timers/promises";
import { connectivityState } from "@grpc/grpc-js";
import { backoffMs, turns } from "../../../libs/base/async.ts";
import { chunkBySize } from "../../../libs/base/collections.ts";
import { certificateRequest, newKey } from "../../../libs/platform/pki/certificates.ts";
import { methodOf } from "../../../libs/platform/rpc/definition.ts";
import { CHUNK_BYTES, FIRST_HEARTBEAT_MS, Heartbeat } from "../../../libs/platform/rpc/stream.ts";
import { EdgeService } from "../../../proto/gen/hopwise/v1/edge_pb.ts";
import { Summary } from "../../../libs/platform/rpc/summary.ts";
import { MOST_BACKOFF_MS } from "../../../services/edge/connection.ts";
import { HubLink, type Trust } from "../../../libs/platform/rpc/hub-link.ts";
import { packed } from "../../support/seen.ts";

const SYNC = methodOf(EdgeService.method.sync);
const JOIN = methodOf(EdgeService.method.join);

/** The edges share one event loop. Were all to dial in one turn of it, none could greet the hub before the last had. */
export const nextTurn = turns();
/** Handshakes end in bunches, and a bunch of greetings in one turn would stop every edge's heartbeat. */
const turnToGreet = turns();

/** grpc-js's own `waitForReady` revives a channel that is closed meanwhile, which then dials for ever. */
function whenReady(channel, act: () => void) {
  const state = channel.getConnectivityState(false);
  if (state === connectivityState.READY) act();
  else if (state !== connectivityState.SHUTDOWN)
    channel.watchConnectivityState(state, Infinity, () => whenReady(channel, act));
}

/** What an edge has just acknowledged. */
export interface Taken {
  cluster: string;
  keys: string[];
  bytes: number;
}

export class SimulatedEdge {
  readonly held = new Map<string, string>();
  readonly #summary = new Summary();
  /** By cluster, how many members of its groups stand for that one. */
  readonly hops = new Map<string, number>();
  /** It has answered an update on its present stream. */
  isCurrent = false;
  isConnected = false;
  rowsSent = 0;
  #reports: NodeJS.Timeout | undefined;
  #call;
  #heartbeat?: Heartbeat;
  #isStopped = false;

  constructor(
    readonly cluster: string,
    readonly link: HubLink,
    readonly trust: Trust,
    readonly inventory: { clusterJson: string; servicesJson: string[] },
    readonly onTaken: (taken: Taken) => void,
  ) {}

  /** Dials again after each end, with the real edge's pauses. */
  async run() {
    for (let failures = 0; !this.#isStopped;) {
      await nextTurn();
      if (this.#isStopped) return;
      if (await this.#stream()) failures = 0;
      await sleep(backoffMs(failures++, 100, MOST_BACKOFF_MS), undefined, { ref: false });
    }
  }

  hangUp() {
    this.#call?.cancel();
  }

  stop() {
    this.#isStopped = true;
    clearInterval(this.#reports);
    this.hangUp();
  }

  /** Reads nothing until the result is called, but keeps its stream alive. */
  stall() {
    const call = this.#call.pause();
    const timer = setInterval(() => this.#heartbeat.heard(), 1000);
    return () => (clearInterval(timer), call.resume());
  }

  /** Sends these rows again and again. They are packed once, since a real edge has a core of its own for that. */
  reportTraffic(rows: object[], everyMs: number) {
    const [same, perMinute] = [{ run: "simulated", ...packed(rows) }, 60_000 / everyMs];
    let spans = 0;
    this.#reports = setInterval(() => {
      const [minute, coveredMs] = [1 + Math.floor(spans / perMinute), everyMs * (1 + (spans % perMinute))];
      const value = { ...same, minute, coveredMs, watchedMs: everyMs * ++spans };
      if (!this.isConnected) return;
      this.#call.write({ body: { case: "traffic", value } });
      this.rowsSent += rows.length;
    }, everyMs);
  }

  /** Reports a namespace more, or one less. */
  toggleNamespace(namespace: string) {
    const { namespaces } = JSON.parse(this.inventory.clusterJson);
    const others = namespaces.filter((each) => each !== namespace);
    const toggled = others.length < namespaces.length ? others : [...others, namespace].sort();
    this.inventory.clusterJson = JSON.stringify({ namespaces: toggled });
    if (this.isConnected) this.#call.write({ body: { case: "inventory", value: { ...this.inventory, last: true } } });
  }

  #hold(key: string, digest: string | undefined) {
    const former = this.held.get(key);
    if (former) this.#summary.toggle(former);
    if (digest) this.#summary.toggle(digest);
    if (digest) this.held.set(key, digest);
    else this.held.delete(key);
    if (!key.startsWith("WorkloadEntry/")) return;
    const hop = key.split(".")[1];
    this.hops.set(hop, (this.hops.get(hop) ?? 0) + Number(Boolean(digest)) - Number(Boolean(former)));
  }

  /** Gives whether the hub had welcomed it. */
  async #stream() {
    const client = this.link.dial(this.trust);
    const call = (this.#call = client.makeBidiStreamRequest(
      SYNC.path,
      SYNC.requestSerialize,
      SYNC.responseDeserialize,
    ));
    const send = (kind: string, value = {}) => call.write({ body: { case: kind, value } });
    const greet = (objects: { key: string }[]) => {
      const chunks = chunkBySize(objects, CHUNK_BYTES, ({ key }) => key.length + 40);
      const about = { version: "simulated", writesGroups: true, summary: this.#summary.text };
      for (const chunk of chunks) send("hello", { ...about, objects: chunk, last: chunk === chunks.at(-1) });
    };
    let taken = { cluster: this.cluster, keys: [], bytes: 0 };
    call.on("data", ({ body: { case: kind, value } }) => {
      this.#heartbeat?.heard();
      if (kind === "welcome") this.isConnected = true;
      if (kind === "objectsWanted") greet(Array.from(this.held, ([key, digest]) => ({ key, digest })));
      if (kind !== "update") return;
      for (const { key, digest, json } of value.puts) {
        this.#hold(key, digest);
        taken.keys.push(key);
        taken.bytes += key.length + digest.length + json.length;
      }
      for (const key of value.deletes) this.#hold(key, undefined);
      taken.keys.push(...value.deletes);
      if (!value.last) return;
      send("answer", { update: value.id, last: true });
      this.isCurrent = true;
      this.onTaken(taken);
      taken = { cluster: this.cluster, keys: [], bytes: 0 };
    });
    // A thousand edges share this process's core, so each greets only once there is a hub to hear it.
    let hasEnded = false;
    whenReady(client.getChannel(), async () => {
      this.#heartbeat = new Heartbeat(call, FIRST_HEARTBEAT_MS, () => call.cancel());
      await turnToGreet();
      if (hasEnded) return;
      greet([]);
      send("inventory", { ...this.inventory, last: true });
    });
    await new Promise((ended) => call.on("error", () => undefined).on("status", ended));
    hasEnded = true;
    this.#heartbeat?.stop();
    client.close();
    const wasWelcomed = this.isConnected;
    this.isConnected = this.isCurrent = false;
    return wasWelcomed;
  }
}

/** Spends each cluster's join token as an edge does, though all over one connection. */
export async function enrol(
  link: HubLink,
  authority: string,
  clusters: string[],
  tokenFor,
): Promise<Map<string, Trust>> {
  const client = link.dial({ authorities: [authority] });
  const trusts = new Map();
  const waiting = [...clusters];
  const work = async () => {
    for (let cluster; (cluster = waiting.pop());) {
      const key = newKey();
      const request = { token: await tokenFor(cluster), certificateRequest: await certificateRequest(key) };
      const { credentials } = await new Promise((resolve, reject) =>
        client.makeUnaryRequest(JOIN.path, JOIN.requestSerialize, JOIN.responseDeserialize, request, (error, answer) =>
          error ? reject(error) : resolve(answer),
        ),
      );
      trusts.set(cluster, { authorities: credentials.authorities, own: { key, certificate: credentials.certificate } });
    }
  };
  await Promise.all(Array.from({ length: 8 }, work)).finally(() => client.close());
  return trusts;
}

/** What each cluster's edge would find there: the Services that it provides, all ready. */
export function inventoriesOf(clusters: string[], services) {
  const found = new Map(clusters.map((name) => [name, []]));
  for (const { metadata, spec } of services) {
    const { selector, serviceAccounts } = spec;
    const ports = spec.ports.map((port) => ({ ...port, protocol: "HTTP" }));
    const facts = { ...metadata, exported: false, ports, selector, serviceAccounts, ready: true };
    for (const { cluster } of spec.providers) found.get(cluster).push(facts);
  }
  return (cluster: string) => ({
    clusterJson: JSON.stringify({
      namespaces: [...new Set(found.get(cluster).map(({ namespace }) => namespace))].sort(),
    }),
    servicesJson: found.get(cluster).map((facts) => JSON.stringify(facts)),
  });
}
