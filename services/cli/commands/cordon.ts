import { randomUUID } from "node:crypto";
import { Failure, roughDuration, sameData, sleep } from "#base";
import type { Cluster } from "#model";
import type { ChangePlan } from "#inspect";
import type { ChangeResult } from "../../api/changes.ts";
import { connectHub, type HubClient, type HubOptions } from "../hub-client.ts";
import { interruptibly } from "../lifetime.ts";
import { say } from "../terminal.ts";
import { waitForClusters } from "../wait.ts";

type Cordon = Cluster["spec"]["cordon"];

interface Options extends HubOptions {
  readonly only?: "provider" | "transit";
  readonly message?: string;
  readonly allowLoss?: boolean;
  readonly timeout: number;
}

export async function cordon(name: string, options: Options): Promise<void> {
  const hub = await connectHub(options);
  await commit(hub, under(await clusterNamed(hub, name), cordonAt("CORDONED", options)), options);
  say(`${name} is cordoned: other clusters' calls go there only as a last resort.`);
}

export async function uncordon(name: string, options: Options): Promise<void> {
  const hub = await connectHub(options);
  await commit(hub, under(await clusterNamed(hub, name), undefined), options);
  say(`${name} takes calls again.`);
}

export async function drain(name: string, options: Options & { grace: number; dryRun?: boolean }): Promise<void> {
  const hub = await connectHub(options);
  const [draining, drained] = [cordonAt("DRAINING", options), cordonAt("DRAINED", options)];
  let cluster = await clusterNamed(hub, name);
  const { losses, traffic } = await hub.ask<ChangePlan>("/v1/plan", {
    resources: [under(cluster, drained)],
    brief: true,
  });
  say(...(losses.length > 0 ? losses.map((each) => `It cuts off ${each}.`) : ["No caller loses its last path."]));
  if (traffic) say(...traffic.messages);
  if (options.dryRun) return;

  if (!sameData(cluster.spec.cordon ?? null, drained)) {
    await commit(hub, under(cluster, draining), options);
    say(`${name} gets no new calls. Open connections have ${roughDuration(options.grace)}.`);
    const fix = `Finish with \`hopwise drain ${name}\`, or take it back with: hopwise uncordon ${name}`;
    await interruptibly({ state: `${name} gets no new calls, and keeps its connections.`, fix }, () =>
      sleep(options.grace),
    );
    cluster = await clusterNamed(hub, name);
    if (!sameData(cluster.spec.cordon ?? null, draining))
      throw new Failure(
        "conflict",
        `Somebody has changed the cordon of ${name} meanwhile, so it may take calls again.`,
        {
          fix: `See who with: hopwise audit blame Cluster/${name}`,
        },
      );
  }
  await commit(hub, under(cluster, drained), options);
  say(options.only ? `${name} is drained as a ${options.only}.` : `${name} is drained. It is safe to switch it off.`);
}

function cordonAt(stage: NonNullable<Cordon>["stage"], { only }: Options): NonNullable<Cordon> {
  return { stage, ...(only && { only: only === "provider" ? "PROVIDER" : "TRANSIT" }) };
}

function clusterNamed(hub: HubClient, name: string): Promise<Cluster> {
  return hub.get<Cluster>(`/v1/resources/Cluster/${encodeURIComponent(name)}`);
}

/** It keeps its etag, so a change that somebody makes in between is not undone. */
function under({ apiVersion, kind, metadata, spec }: Cluster, cordon: Cordon): Cluster {
  return { apiVersion, kind, metadata, spec: { ...spec, cordon } };
}

async function commit(hub: HubClient, cluster: Cluster, { message, allowLoss, timeout }: Options): Promise<void> {
  const body = { resources: [cluster], message, allowLoss };
  await waitForClusters(hub, await hub.post<ChangeResult>("/v1/apply", body, randomUUID()), timeout);
}
