// What one edge spends on access logs: npm run bench:access-logs [-- ENTRIES_A_SECOND PODS]
// The edge and the hub are real. Kubernetes and the proxies are stand-ins, in this process.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../../infra/brokers/server.ts";
import { callerPod, logEntry, LOGGING_MESH, logMessage, streamAs } from "../support/access-logs.ts";
import { cluster, service } from "../support/fleets.ts";
import { startEdgeOn } from "../support/kube/edge.ts";
import { FakeApiServer } from "../support/kube/fake-api-server.ts";
import { hopwise, ROOT, Sandbox, until } from "../support/processes.ts";

const [RATE = 20_000, PODS = 200] = process.argv.slice(2).map(Number);
const [SERVICES, SECONDS] = [200, 30];
/** As many as fill Envoy's buffer of 16 KiB. */
const BATCH = 32;

const sandbox = new Sandbox();
const api = await new FakeApiServer().start();
const [port, grpcPort, logPort, healthPort] = [await freePort(), await freePort(), await freePort(), await freePort()];
const env = { HOPWISE_HUB: `http://127.0.0.1:${port}`, HOPWISE_TOKEN: "the-admin-token-of-this-benchmark" };

async function ok(args, input?) {
  const { code, stdout, stderr } = await hopwise(args, { env, input: input && JSON.stringify(input) });
  if (code !== 0) throw new Error(stderr);
  return stdout.trim();
}

const metrics = async () => (await fetch(`http://127.0.0.1:${healthPort}/metrics`)).text();

async function outcomes() {
  const found = (await metrics()).matchAll(/^hopwise_edge_access_log_entries_total\{outcome="(\w+)"\} (\d+)/gm);
  return Object.fromEntries(Array.from(found, ([, outcome, count]) => [outcome, Number(count)]));
}

const shared = (name) => service(name, { providers: [{ cluster: "east" }, { cluster: "west" }], consumers: ["web"] });
const gateway = (address) => ({ gateway: { addresses: [address] } });

try {
  const addressOf = (pod) => `127.1.${Math.floor(pod / 250)}.${(pod % 250) + 1}`;
  const pods = Array.from({ length: PODS }, (_, pod) => callerPod(`app${pod}`, addressOf(pod)));
  api.put(...LOGGING_MESH, ...pods);
  const hubArgs = ["hub", "--port", `${port}`, "--grpc-port", `${grpcPort}`, "--data", sandbox.path("hub")];
  sandbox.daemon(hubArgs, { HOPWISE_ADMIN_TOKEN: env.HOPWISE_TOKEN }).start();
  await until(async () => (await fetch(`${env.HOPWISE_HUB}/readyz`)).ok);
  const clusters = [
    cluster("web", { gateway: undefined }),
    cluster("east", gateway("192.0.2.1")),
    cluster("west", gateway("192.0.2.2")),
  ];
  await ok(["apply", "-f", "-"], [...clusters, ...Array.from({ length: SERVICES }, (_, each) => shared(`s${each}`))]);
  const joining = async (name) => [
    "--hub",
    `127.0.0.1:${grpcPort}`,
    "--join-token",
    await ok(["token", "join", name]),
    "--data",
    sandbox.path(name),
  ];
  for (const name of ["east", "west"])
    sandbox.daemon(["edge", ...(await joining(name)), "--out", sandbox.path("out")]).start();
  const edge = startEdgeOn(
    api,
    sandbox,
    ...(await joining("web")),
    `--access-log-port=${logPort}`,
    `--health-port=${healthPort}`,
  );
  await until(
    () => api.names("ServiceEntry").length > SERVICES && edge.logged("taking access logs").length > 0,
    300_000,
  );

  // Each pod calls five services, over two hops.
  const proxies = pods.map(({ metadata }, pod) => {
    const entries = Array.from({ length: BATCH }, (_, nth) =>
      logEntry({
        host: `s${(pod + (nth % 5)) % SERVICES}.shop.global`,
        upstream: `192.0.2.${1 + (nth % 2)}:15443`,
        status: nth === 0 ? 503 : 200,
        ms: 1 + nth ** 2 / 4,
      }),
    );
    return { stream: streamAs(`${metadata.name}.web`, addressOf(pod), logPort), message: logMessage(entries) };
  });
  for (const { stream } of proxies) await stream.send([]);

  const cpuSeconds = () => {
    const [user, system] = readFileSync(`/proc/${edge.pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 13);
    return (Number(user) + Number(system)) / 100;
  };
  const peakMiB = () =>
    Math.round(Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${edge.pid}/status`, "utf8"))[1]) / 1024);

  async function measure(title, rate, seconds) {
    const [before, cpuBefore, began] = [await outcomes(), cpuSeconds(), performance.now()];
    let batches = 0;
    for (let elapsed = 0; elapsed < seconds; elapsed = (performance.now() - began) / 1000) {
      const due = Math.min(PODS, Math.floor((elapsed * rate) / BATCH) - batches);
      const next = Array.from({ length: due }, () => proxies[batches++ % PODS]);
      await Promise.all(next.map(({ stream, message }) => stream.sendBytes(message)));
      await sleep(due < PODS ? 10 : 0);
    }
    const sent = batches * BATCH;
    const { counted, dropped } = await until(async () => {
      await sleep(500);
      const now = await outcomes();
      const [counted, dropped] = [now.counted - before.counted, now.dropped - before.dropped];
      return counted + dropped === sent && { counted, dropped };
    });
    const cpu = cpuSeconds() - cpuBefore;
    console.log(
      `${title}: ${Math.round(sent / seconds)} entries a second for ${seconds} s, ${counted} counted, ${dropped} dropped, ` +
        `${Math.round((100 * cpu) / seconds)}% of a core, ${((1e6 * cpu) / counted).toFixed(1)} µs for each counted, peak ${peakMiB()} MiB`,
    );
  }

  async function timeChange(title, name) {
    await ok(["apply", "-f", "-"], [shared(name)]);
    const began = performance.now();
    await until(() => api.names("ServiceEntry").includes(`call.${name}.shop.global`));
    console.log(`A new route ${title}: in the cluster ${Math.round(performance.now() - began)} ms after its commit`);
  }

  console.log(`With ${PODS} streams open: peak ${peakMiB()} MiB`);
  await measure("Sums", RATE, SECONDS);
  await ok(["apply", "-f", join(ROOT, "examples/rules/requests.yaml")]);
  await until(() => edge.logged("running the rules on requests").length > 0);
  await measure("Sums, a counter and a histogram", RATE, SECONDS);
  await timeChange("with no logs", "quiet");
  await Promise.all([measure("A flood", Infinity, 15), sleep(3000).then(() => timeChange("in the flood", "flooded"))]);
  for (const { stream } of proxies) stream.close();
} finally {
  await Promise.all([sandbox.close(), api.close()]);
}
