import { randomBytes } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, describe, expect, inject, onTestFailed, onTestFinished } from "vitest";
import { freePort } from "../../infra/brokers/server.ts";
import { brokersAvailable, startKafka, startRedis, type TestKafka, type TestRedis } from "./brokers.ts";
import { hopsTo, objectsIn } from "./fleets.ts";
import { hopwise, Sandbox, until, type Daemon } from "./processes.ts";

export const ADMIN_TOKEN = "admin-secret-for-tests";
export const FIVE = ["caller", "dmz", "core", "east", "west"];

export interface Brokers<Kafka = TestKafka> {
  kafka: Kafka;
  redis: TestRedis;
}

export interface HubSetup {
  /** With brokers, each service is a process of its own. */
  brokers?: Brokers<Pick<TestKafka, "brokers">>;
  /** What each process runs. */
  services?: string[];
  args?: string[];
  env?: Record<string, string | undefined>;
  /** For the hub and its edges, where it is not the checkout's build. */
  program?: string;
}

export interface HubProcess {
  services: string;
  daemon: Daemon;
  url: string;
  grpc: string;
}

/** A real hub, driven through the built program. It is the same to a test on the embedded log and on Kafka. */
export class TestHub {
  readonly sandbox = new Sandbox();
  readonly processes: HubProcess[] = [];
  readonly topicPrefix = `test-${randomBytes(4).toString("hex")}`;
  readonly edges = new Map<string, Daemon>();

  static async create({ brokers, services, args = [], env, program }: HubSetup = {}) {
    const hub = new TestHub();
    hub.sandbox.program = program;
    const store = brokers
      ? ["--kafka", brokers.kafka.brokers.join(), "--redis", brokers.redis.url, "--kafka-topic-prefix", hub.topicPrefix]
      : [];
    for (const run of services ??
      (brokers ? ["api", "planner", "distributor", "audit"] : ["api,planner,distributor,audit"])) {
      const [port, grpcPort] = [await freePort(), await freePort()];
      const own = ["--run", run, "--port", `${port}`, "--grpc-port", `${grpcPort}`, "--data", hub.data];
      const daemon = hub.sandbox.daemon(["hub", "--settle", "20ms", ...own, ...store, ...args], {
        HOPWISE_ADMIN_TOKEN: ADMIN_TOKEN,
        ...env,
      });
      hub.processes.push({ services: run, daemon, url: `http://127.0.0.1:${port}`, grpc: `127.0.0.1:${grpcPort}` });
    }
    return hub;
  }

  get data() {
    return this.sandbox.path("hub");
  }

  running(service: string) {
    return this.processes.filter(({ services }) => services.includes(service));
  }

  get url() {
    return this.running("api")[0].url;
  }

  get grpc() {
    return this.running("distributor")
      .map(({ grpc }) => grpc)
      .join();
  }

  async start() {
    for (const { daemon } of this.processes) daemon.start();
    for (const each of this.processes) await this.ready(each);
    return this;
  }

  async ready({ daemon, url }: HubProcess) {
    await until(async () => !daemon.isRunning || (await fetch(`${url}/readyz`)).ok);
    if (!daemon.isRunning) throw new Error(`The hub exited:\n${daemon.output}`);
  }

  stop(signal?: NodeJS.Signals) {
    return Promise.all(this.processes.map(({ daemon }) => daemon.stop(signal)));
  }

  run(args: string[], { env, input }: Parameters<typeof hopwise>[1] = {}) {
    return hopwise(args, { env: { HOPWISE_HUB: this.url, HOPWISE_TOKEN: ADMIN_TOKEN, ...env }, input });
  }

  /** Gives the output of a command that must succeed. */
  async ok(...args: string[]) {
    const { code, stdout, stderr } = await this.run(args);
    expect(code, stderr).toBe(0);
    return stdout;
  }

  async json(...args: string[]) {
    return JSON.parse(await this.ok(...args, "-o", "json"));
  }

  async apply(resources: unknown[], ...args: string[]) {
    const { code, stdout, stderr } = await this.run(["apply", "-f", "-", "-o", "json", ...args], {
      input: JSON.stringify(resources),
    });
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  /** Calls the REST API, which is quicker than starting the program. */
  async call(path: string, body?: unknown, { url = this.url, headers = {} } = {}) {
    const response = await fetch(url + path, {
      method: body === undefined ? "GET" : "POST",
      headers: {
        authorization: `Bearer ${ADMIN_TOKEN}`,
        "content-type": "application/json",
        connection: "close",
        ...headers,
      },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(30_000),
    });
    return { status: response.status, body: await response.json() };
  }

  async status() {
    const { status, body } = await this.call("/v1/status");
    // An error has no revision and no rollout, which a wait could take for an answer.
    expect(status, JSON.stringify(body.error)).toBe(200);
    return body;
  }

  async cluster(name: string) {
    return (await this.status()).clusters.find((each) => each.name === name);
  }

  async joinToken(cluster: string, ttl?: string) {
    return (await this.call(`/v1/clusters/${cluster}/join-tokens`, { ttl })).body.token;
  }

  /** `probe` is only for a fleet whose addresses are all on loopback. */
  edge(name: string, token: string, { hub = this.grpc, env = {}, probe = false } = {}) {
    const folders = ["--data", this.sandbox.path("edges", name), "--out", this.sandbox.path("out")];
    return this.sandbox.daemon(
      ["edge", "--hub", hub, "--join-token", token, ...folders, ...(probe ? ["--probe"] : [])],
      env,
    );
  }

  async startEdges(clusters: string[], options?: Parameters<TestHub["edge"]>[2]) {
    for (const cluster of clusters)
      this.edges.set(cluster, this.edge(cluster, await this.joinToken(cluster), options).start());
    await until(async () => {
      const { clusters: all } = await this.status();
      return clusters.every((cluster) => all.some(({ name, edge }) => name === cluster && edge === "connected"));
    });
  }

  pathOf(cluster: string) {
    return this.sandbox.path("out", `${cluster}.yaml`);
  }

  fileOf(cluster: string) {
    return readFileSync(this.pathOf(cluster), "utf8");
  }

  /** Of the edge's file. It changes with every write, also one of the same bytes. */
  stampOf(cluster: string) {
    const { ino, mtimeNs } = statSync(this.pathOf(cluster), { bigint: true });
    return `${ino} ${mtimeNs}`;
  }

  /** Waits until the edge's file has these next hops, as `address@tier`. */
  hasHops(cluster: string, host: string, hops: string[] | undefined) {
    return until(() => void expect(hopsTo(objectsIn(this.fileOf(cluster)), host)).toEqual(hops));
  }

  /** Waits until everything is planned, released and confirmed. */
  settled() {
    return until(async () => {
      const status = await this.status();
      expect(status.clusters.filter(({ state }) => state !== "in-sync")).toEqual([]);
      return status.plannedRevision === status.revision && status;
    });
  }

  close() {
    return this.sandbox.close();
  }
}

/** A hub that is cleared away after the test, and shows its processes' output if the test fails. */
export async function hubForTest(setup?: HubSetup) {
  const hub = await TestHub.create(setup);
  onTestFinished(() => hub.close());
  onTestFailed(() => showOutput(hub));
  return hub;
}

function showOutput(hub: TestHub) {
  for (const { args, output } of hub.sandbox.daemons)
    console.error(`--- ${args.slice(0, 5).join(" ")}\n${output.slice(-3000)}`);
}

/** One hub for all the tests of a block. Each of them must work alone, and whatever the others have left. */
export function shareHub(setup: HubSetup, take: (hub: TestHub) => unknown) {
  let hub: TestHub;
  beforeAll(async () => {
    hub = await TestHub.create(setup);
    await take(await hub.start());
  });
  beforeEach(() => onTestFailed(() => showOutput(hub)));
  afterAll(() => hub?.close());
}

export async function startHub(setup?: HubSetup) {
  return (await hubForTest(setup)).start();
}

const hasBrokers = await brokersAvailable();

function describeOnBrokers(name: string, getKafka, tests) {
  describe.skipIf(!hasBrokers)(name, () => {
    const brokers = {} as Brokers;
    beforeAll(async () => void ([brokers.kafka, brokers.redis] = await Promise.all([getKafka(), startRedis()])));
    afterAll(() => Promise.all([brokers.kafka?.stop?.(), brokers.redis?.stop()]));
    tests(brokers);
  });
}

async function sharedKafka() {
  const response = await fetch(inject("sharedKafkaUrl"));
  const text = await response.text();
  if (!response.ok) throw new Error(text);
  return { brokers: text.split(",") };
}

/** On the run's one Kafka, where each hub has topics of its own. */
export function describeOnKafka(name: string, tests: (brokers: Brokers<Pick<TestKafka, "brokers">>) => void) {
  describeOnBrokers(name, sharedKafka, tests);
}

/** For tests that kill or pause it. */
export function describeOnOwnKafka(name: string, tests: (brokers: Brokers) => void) {
  describeOnBrokers(name, startKafka, tests);
}

/** Runs the same tests on both logs. */
export function describeOnEachLog(tests: (setup: HubSetup) => void) {
  describe("on the embedded log", () => tests({}));
  describeOnKafka("on Kafka, with each service in its own process", (brokers) => tests({ brokers }));
}
