import { expect } from "vitest";
import { call, callDuring } from "../../../infra/meshlab/calls.ts";
import { inside, run, waitFor } from "../../../infra/meshlab/machine.ts";
import { HTTP, TCP } from "./clusters.ts";

/** Who answered, as clusters, beside any status or error. */
export const answerers = ({ answers }) => [...new Set(Object.keys(answers).map((each) => each.split("/")[0]))].sort();

export function shareOf({ answers, total }, cluster) {
  return (answers[`${cluster}/reviews`] ?? 0) / total;
}

/** Calls until one whole round is answered by exactly these clusters, and returns that round. */
export function answeredBy(pod, options, clusters) {
  return waitFor(`calls to ${options.host}:${options.port} to be answered by ${clusters}`, async () => {
    const calls = await call(pod, options);
    expect(answerers(calls)).toEqual(clusters);
    return calls;
  });
}

/** Makes the change under a stream of HTTP calls and one of TCP calls, which no sidecar retries. Only these clusters may answer. */
export async function losesNoCall(client, clusters, change, host = HTTP.host) {
  let tcp;
  const http = await callDuring(
    client,
    { ...HTTP, host },
    async () => (tcp = await callDuring(client, { ...TCP, host }, change)),
  );
  console.log(`HTTP ${JSON.stringify(http.answers)}, TCP ${JSON.stringify(tcp.answers)}`);
  expect([http, tcp].flatMap(answerers).filter((each) => !clusters.includes(each))).toEqual([]);
}

/** How many writes of Istio's networking objects the API server has been asked for, even those that changed nothing. */
export async function writeRequests(cluster) {
  const lines = (await cluster.kubectl("get", "--raw", "/metrics")).split("\n");
  return lines
    .filter((line) => /^apiserver_request_total.*group="networking.istio.io".*subresource=""/.test(line))
    .filter((line) => /verb="(APPLY|PATCH|PUT|POST|DELETE)"/.test(line))
    .reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}

/** How many TCP connections the pod has accepted, as its kernel counts them. */
export async function acceptedConnections(pod) {
  const table = await run(inside(pod.netns, ["cat", "/proc/net/snmp"]));
  const [names, values] = table.match(/^Tcp:.*/gm).map((line) => line.split(" "));
  return Number(values[names.indexOf("PassiveOpens")]);
}

/** Envoy's counters of the updates that it has rejected. The API server's consent says nothing about these. */
export async function rejectedUpdates(pod) {
  const counters = (await pod.admin("stats")).match(/^\w+_manager\.[cl]ds\.update_rejected.*/gm);
  expect(counters).toHaveLength(2);
  return counters.filter((line) => !line.endsWith(": 0"));
}
