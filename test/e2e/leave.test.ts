import { expect, it, onTestFinished } from "vitest";
import { kubeconfigFor } from "../support/kube/edge.ts";
import { callObjects, istio, OWNED, startApiServer } from "../support/kube/objects.ts";
import { hopwise, Sandbox } from "../support/processes.ts";

const served = { labels: OWNED, annotations: { "hopwise.io/service": "shop/cart" } };

async function clusterWith(...objects) {
  const [api, sandbox] = [await startApiServer(...objects), new Sandbox()];
  onTestFinished(() => sandbox.close());
  return { api, leave: (...flags) => hopwise(["leave", "--kubeconfig", kubeconfigFor(api, sandbox), ...flags]) };
}

it("refuses to leave a cluster that others depend on, unless forced, and names the context", async () => {
  const { api, leave } = await clusterWith(istio("ServiceEntry", "shop", "wire.cart.shop", {}, served));
  for (const flags of [[], ["--dry-run"]])
    expect(await leave(...flags)).toMatchObject({ code: 1, stderr: expect.stringMatching(/context c \(.*shop\/cart/) });
  expect(api.writes).toEqual([]);
  expect(await leave("--force")).toMatchObject({ code: 0, stdout: expect.stringMatching(/^Leaving .* context c \(/) });
  expect(api.names("ServiceEntry")).toEqual([]);
});

it("leaves a cluster that only calls, but not in a dry run", async () => {
  const { api, leave } = await clusterWith(...callObjects("cart"));
  expect([(await leave("--dry-run")).code, api.writes]).toEqual([0, []]);
  expect([(await leave()).code, api.names("ServiceEntry")]).toEqual([0, []]);
});
