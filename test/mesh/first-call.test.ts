import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { inside, OUTER, PARTS, run, RUN, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { setName } from "../../infra/meshlab/network.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import { ownedObjects, startClusters, startReviews } from "./support/clusters.ts";
import * as hub from "./support/hopwise.ts";

afterAll(takeDown);

/** Runs shell text as in one terminal: a variable lasts from one call to the next. */
function terminalFor(clusters) {
  const bin = join(RUN, "bin");
  mkdirSync(bin);
  writeFileSync(join(bin, "hopwise"), `#!/bin/sh\nexec "${hub.HOPWISE.join('" "')}" "$@"\n`, { mode: 0o755 });
  const env = {
    PATH: [bin, PARTS, process.env.PATH].join(delimiter),
    KUBECONFIG: clusters.map(({ kubeconfig }) => kubeconfig).join(delimiter),
  };
  writeFileSync(join(RUN, "variables"), "");
  return (text) => {
    const script = `set -ea; . ~/variables; exec 2>&1\n${text}\nexport -p > ~/variables`;
    return run(inside(OUTER, ["bash", "-c", script]), { env, cwd: hub.inRepository("") });
  };
}

test("the commands of docs/first-call.md lead from two clusters to a call, and back", async () => {
  const { east, west } = (await startClusters({ east: [], west: ["east"] })).clusters;
  const client = await Pod.start(west, { name: "client", namespace: "web", host: 10, labels: { app: "client" } });
  await startReviews(east);
  // A new user's clusters do not have it.
  for (const cluster of [east, west]) {
    await cluster.kubectl("delete", "namespace", "hopwise-system", "--wait=false");
    const input = JSON.stringify({ metadata: { name: "hopwise-system" }, spec: { finalizers: [] } });
    await run(cluster.kubectlCommand("replace", "--raw", "/api/v1/namespaces/hopwise-system/finalize", "-f", "-"), {
      input,
    });
  }
  const type = terminalFor([east, west]);

  // Only what needs a container runtime is changed.
  const page = readFileSync(hub.inRepository("docs/first-call.md"), "utf8")
    .replace(/^(docker .*|kubectl .* port-forward .*)$/gm, "")
    .replace(/( install .*) --wait/g, "$1")
    .replace(/^kubectl .* exec \S+ --/m, `ip netns exec ${client.netns}`);
  const blocks = Array.from(page.matchAll(/```sh\n([^]*?)```/g), ([, text]) => text);
  const [doctor, image, installHub, reachHub, joinClusters, share, call, leave, ...rest] = blocks;
  expect(rest).toEqual([]);

  expect((await type(doctor)).match(/is ready for Hopwise/g)).toHaveLength(2);
  await type(image + installHub);
  await hub.startInstalledHub(east);
  setName("hub.example.com", east.subnet.ip(1));
  await type(reachHub + joinClusters);
  await hub.startEdge(east);
  await hub.startEdge(west);
  await type(share);
  const answer = await waitFor("an answer", async () => JSON.parse(await type(call)));
  expect(answer).toMatchObject({ pod: "east/reviews", caller: "spiffe://west.example/ns/web/sa/client" });
  expect(await type("hopwise explain reviews.shop.global --from west")).toContain(east.gatewayAddress);

  await Promise.all([type(leave), hub.runUninstallJobs(west)]);
  expect(await ownedObjects(west)).toEqual([]);
  await hub.killEdge(west);
  expect(await type("hopwise status")).not.toContain("west");

  // Without Helm. The lab has no controller to end the pod of a Deployment that is scaled to zero.
  await hub.killEdge(east);
  expect(await ownedObjects(east)).not.toEqual([]);
  expect(await type("hopwise leave --context east")).toContain("Stopped the edge");
  expect(await ownedObjects(east)).toEqual([]);
});
