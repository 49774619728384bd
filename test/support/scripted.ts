// Either end of the edge stream, played by a test, for what the real programs never do or cannot do without a cluster.
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";
import { readAuthority } from "../../libs/platform/pki/authority-file.ts";
import { fingerprintOf, issueHubCertificate } from "../../libs/platform/pki/certificates.ts";
import { parseJoinToken } from "../../libs/platform/pki/tokens.ts";
import { definitionOf, methodOf } from "../../libs/platform/rpc/definition.ts";
import { Summary } from "../../libs/platform/rpc/summary.ts";
import { EdgeService } from "../../proto/gen/hopwise/v1/edge_pb.ts";
import { HubLink, type Trust } from "../../libs/platform/rpc/hub-link.ts";
import { EdgeIdentity } from "../../services/edge/identity.ts";
import type { TestHub } from "./hub.ts";
import { until } from "./processes.ts";

export const NEVER = new AbortController().signal;

/** Lets a test write bytes where a message is due. */
const orBytes = (serialize) => (message) => (message instanceof Uint8Array ? Buffer.from(message) : serialize(message));

const summaryOf = (held) => new Summary(held.map(({ digest }) => digest)).text;

class Side {
  readonly received = [];

  constructor(readonly call) {
    call.on("data", ({ body }) => this.received.push(body));
  }

  send(kind: string, value = {}) {
    this.call.write({ body: { case: kind, value } });
  }

  all(kind: string) {
    return this.received.filter((each) => each.case === kind).map(({ value }) => value);
  }
}

export class ScriptedStream extends Side {
  /** The gRPC status, once the stream has ended. */
  status;
  /** What the whole updates so far add up to. */
  readonly objects = new Map();
  isAnswering = true;

  constructor(link: HubLink, trust: Trust, held = [], hello?: Uint8Array) {
    const { path, requestSerialize, responseDeserialize } = methodOf(EdgeService.method.sync);
    const client = link.dial(trust);
    super(client.makeBidiStreamRequest(path, orBytes(requestSerialize), responseDeserialize));
    onTestFinished(() => (this.call.cancel(), client.close()));
    this.call.on("error", () => undefined).on("status", (status) => (this.status = status));
    this.call.on("data", ({ body }) => {
      if (body.case === "heartbeat") this.send("heartbeat");
      if (body.case === "objectsWanted") this.send("hello", { objects: held, last: true });
      if (body.case === "update" && body.value.last) this.#take(body.value.id);
    });
    if (hello) this.call.write(hello);
    else this.send("hello", { version: "scripted", writesGroups: true, summary: summaryOf(held), last: true });
  }

  #take(update: bigint) {
    for (const { puts, deletes } of this.all("update").filter(({ id }) => id === update)) {
      for (const { key, json } of puts) this.objects.set(key, JSON.parse(json));
      for (const key of deletes) this.objects.delete(key);
    }
    if (this.isAnswering) this.send("answer", { update, last: true });
  }

  report(services, cluster = {}) {
    this.send("inventory", {
      clusterJson: JSON.stringify({ namespaces: [], ...cluster }),
      servicesJson: services.map((each) => JSON.stringify(each)),
      last: true,
    });
  }

  async welcomed() {
    await until(() => this.all("welcome").length > 0);
    return this;
  }

  ended() {
    return until(() => this.status ?? false);
  }
}

/** Joins as a real edge does, and leaves the streams to the test. */
export async function scriptedEdge(hub: TestHub, cluster: string) {
  const link = new HubLink(hub.grpc, {});
  const identity = await EdgeIdentity.load({ load: async () => undefined, save: async () => undefined }, link);
  await identity.join(parseJoinToken(await hub.joinToken(cluster)), NEVER);
  return { link, identity, open: (held = []) => new ScriptedStream(link, identity.trust, held) };
}

/** Listens with the CA of a real hub, so that its edges trust it. It welcomes each stream and then says nothing. */
export async function scriptedHub(hub: TestHub, heartbeatMs: number, readsSummary = true) {
  const authority = await readAuthority(`${hub.data}/ca`);
  const { key, chain } = await issueHubCertificate(authority, [], 3_600_000);
  const authorityFingerprint = fingerprintOf(authority.certificate);
  const streams: Side[] = [];
  const server = new Server();
  const { sync } = definitionOf(EdgeService);
  const definition = { sync: { ...sync, responseSerialize: orBytes(sync.responseSerialize) } };
  server.addService(definition, {
    sync(call) {
      const stream = new Side(call);
      stream.send("welcome", { heartbeatMs, authorityFingerprint, readsSummary });
      streams.push(stream);
    },
  });
  const pair = { private_key: Buffer.from(key), cert_chain: Buffer.from(chain) };
  const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", ServerCredentials.createSsl(null, [pair]));
  onTestFinished(() => server.forceShutdown());
  /** The stream of that number, from 0, once it has said what it holds. */
  const stream = (index: number) => until(() => streams[index]?.all("hello").at(-1)?.last === true && streams[index]);
  return { address: `127.0.0.1:${port}`, authorityFingerprint, stream };
}
