import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { ReflectionService } from "@grpc/reflection";
import { afterAll, expect, it, onTestFinished } from "vitest";
import { startCollector } from "../support/collector.ts";
import { linked, service } from "../support/fleets.ts";
import { ADMIN_TOKEN, describeOnEachLog, describeOnKafka, shareHub, startHub, type TestHub } from "../support/hub.ts";
import { healthOf, metricsOf, probeClient } from "../support/monitoring.ts";
import { until } from "../support/processes.ts";

const CLUSTERS = ["a", "b", "c"];

/** The package gives its service's definition only to a server. */
function reflectionDefinition() {
  const definitions = [];
  new ReflectionService({}).addToServer({ addService: (definition) => definitions.push(definition) });
  return definitions[0];
}

const collector = await startCollector();
const env = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, HOPWISE_LOG_LEVEL: "debug" };
afterAll(collector.close);

describeOnEachLog((setup) => {
  let hub: TestHub;
  shareHub({ ...setup, env }, async (started) => {
    hub = started;
    await hub.startEdges(CLUSTERS, { env });
    await hub.apply([...linked("a>b b>c", "b"), service("reviews", { providers: ["c"] })], "--wait");
  });

  const metrics = (service: string) => metricsOf(hub.running(service)[0].url);

  it("counts commits, deliveries, edges and lag, and names no resource", async () => {
    const [api, distributor] = [await metrics("api"), await metrics("distributor")];
    const { revision } = await hub.apply([service("ratings", { providers: ["c"], consumers: ["a"] })], "--wait");
    await hub.settled();
    expect((await metrics("api")).hopwise_commit_seconds_count).toBe(api.hopwise_commit_seconds_count + 1);
    const after = await metrics("distributor");
    expect(after.hopwise_delivery_seconds_count).toBe(distributor.hopwise_delivery_seconds_count + CLUSTERS.length);
    expect(after.hopwise_delivery_seconds_sum).toBeGreaterThan(distributor.hopwise_delivery_seconds_sum);
    for (const { url } of hub.processes) {
      await until(async () =>
        expect(await metricsOf(url)).toMatchObject({
          hopwise_revision: revision,
          hopwise_log_up: 1,
          hopwise_planning_lag_revisions: 0,
          hopwise_held_services: 0,
          'hopwise_log_lag_records{topic="changes"}': 0,
        }),
      );
      expect(Object.keys(await metricsOf(url)).join()).not.toMatch(/reviews|shop/);
    }

    await hub.edges.get("c")!.stop();
    await hub.apply([service("held", { providers: ["c"] })]);
    await until(async () =>
      expect(await metrics("distributor")).toMatchObject({ hopwise_connected_edges: 2, hopwise_held_services: 1 }),
    );
    hub.edges.get("c")!.start();
    await hub.settled();
    expect((await metrics("distributor")).hopwise_connected_edges).toBe(3);
  });

  it("answers gRPC health checks and reflection", async () => {
    await until(async () => (await healthOf(hub.grpc)) === "SERVING");
    expect(await healthOf(hub.grpc, "hopwise.v1.EdgeService")).toBe("SERVING");

    const client = probeClient(hub.grpc, reflectionDefinition());
    const stream = client.serverReflectionInfo().on("error", () => undefined);
    onTestFinished(() => (stream.cancel(), client.close()));
    const ask = async (request) => (stream.write(request), (await once(stream, "data"))[0]);
    const { listServicesResponse } = await ask({ listServices: "*" });
    expect(listServicesResponse.service).toContainEqual({ name: "hopwise.v1.EdgeService" });
    const { fileDescriptorResponse } = await ask({ fileContainingSymbol: "hopwise.v1.EdgeService" });
    const files = fileDescriptorResponse.fileDescriptorProto.map((bytes) =>
      fromBinary(FileDescriptorProtoSchema, Buffer.from(bytes, "base64")),
    );
    expect(files[0].service[0].method.map(({ name }) => name)).toEqual(expect.arrayContaining(["Join", "Sync"]));
    expect(files.map(({ name }) => name)).toEqual(expect.arrayContaining(files[0].dependency));
  });

  it("traces a change from the caller through api, planner and distributor to every edge", async () => {
    await hub.settled();
    const [trace, caller] = [16, 8].map((size) => randomBytes(size).toString("hex"));
    const resources = [service("traced", { providers: ["c"], consumers: ["a"] })];
    await hub.call("/v1/apply", { resources }, { headers: { traceparent: `00-${trace}-${caller}-01` } });
    await until(() => {
      const spans = collector.spans.filter((span) => span.trace === trace);
      const ancestry = (id?: string) => {
        const span = spans.find((each) => each.id === id);
        return span
          ? [...ancestry(span.parent), [span.name, span.attributes["hopwise.cluster"]].join(" ").trim()]
          : [id];
      };
      const atEdges = spans.filter(({ service }) => service === "hopwise-edge");
      expect(atEdges.map(({ id }) => ancestry(id)).sort()).toEqual(
        CLUSTERS.map((cluster) => [
          caller,
          "api.commit",
          "planner.plan",
          `distributor.deliver ${cluster}`,
          "edge.apply",
        ]),
      );
    });
  });

  it("logs JSON that carries the revision, and no secret", async () => {
    const { token } = await hub.json("token", "create", "dana", "--operator");
    const wrong = `${token.slice(0, -4)}zzzz`;
    expect((await hub.run(["status"], { env: { HOPWISE_TOKEN: wrong } })).code).toBe(1);
    const { revision } = await hub.apply([service("logged", { providers: ["c"] })], "--wait");
    const lines = { api: "committed", planner: "released routes", distributor: "sending an update" };
    for (const [service, message] of Object.entries(lines))
      await until(() =>
        hub
          .running(service)[0]
          .daemon.logged(message)
          .some((line) => line.revision === revision),
      );

    for (const { daemon } of hub.processes) {
      const sinceReady = daemon.output
        .split(/^The hub is ready.*\n/m)[1]
        .split("\n")
        .slice(0, -1);
      for (const line of sinceReady) expect(JSON.parse(line)).toMatchObject({ revision: expect.any(Number) });
    }
    const keyIn = (...path) =>
      /PRIVATE KEY-----\\n([\w+/]{64})/.exec(readFileSync(hub.sandbox.path(...path), "utf8"))![1];
    const joinTokens = [...hub.edges.values()].map(({ args }) => args[args.indexOf("--join-token") + 1]);
    const secrets = [
      ADMIN_TOKEN,
      ...[token, wrong, ...joinTokens].map((each) => each.slice(-48)),
      keyIn("hub/ca/authority.json"),
      keyIn("edges/a/identity.json"),
    ];
    const output = hub.sandbox.daemons.map(({ output }) => output).join();
    expect(secrets.filter((secret) => output.includes(secret))).toEqual([]);
  });
});

describeOnKafka("a hub with no planner", (brokers) => {
  it("shows the lag, and keeps a refused Redis password out of its log", async () => {
    const redis = brokers.redis.url.replace("//", "//nobody:not-for-logs@");
    const hub = await startHub({ brokers, services: ["api"], args: ["--redis", redis] });
    const { revision } = await hub.apply(linked("a>b"));
    expect((await metricsOf(hub.url)).hopwise_planning_lag_revisions).toBe(revision);
    expect(hub.processes[0].daemon.output).toContain("Cannot use Redis");
    expect(hub.processes[0].daemon.output).not.toContain("not-for-logs");
  });
});
