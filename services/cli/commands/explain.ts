import { Failure, groupBy, listed, sortedUnique, sum } from "#base";
import type { ExplanationAtHub, RouteExplanation } from "#inspect";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, type Format } from "../output.ts";

interface Options extends HubOptions {
  readonly from: string;
  readonly file?: readonly string[];
  readonly tenant?: string;
  readonly port?: number;
  readonly as?: string;
  readonly at?: string;
  readonly without?: readonly string[];
  readonly withoutLink?: readonly string[];
  readonly output: Format;
}

export async function runExplain(host: string, options: Options): Promise<void> {
  if (options.as !== undefined) {
    const { callerName } = await import("#model");
    if (!callerName.safeParse(options.as).success)
      throw new Failure("usage", "--as names no caller.", { fix: "Give NAMESPACE/ACCOUNT, such as web/client." });
  }
  const explanation = await ask(host, options);
  print(options.output, explanation, () => lines(draw(explanation)));
  const { reachable, access, delivery } = explanation;
  const isAwaited = delivery?.state === "pending" && !delivery.reachable;
  if (!reachable || isAwaited || access?.allowed === false) process.exitCode = 1;
}

async function ask(host: string, { from, file, tenant, port, as, at, ...options }: Options): Promise<ExplanationAtHub> {
  const { without, withoutLink: withoutLinks } = options;
  if (!file)
    return (await connectHub(options)).get("/v1/explain", { host, from, tenant, port, as, at, without, withoutLinks });
  if (at !== undefined) throw new Failure("usage", "Files have no past.", { fix: "Give -f or --at, not both." });
  const { readFleet } = await import("../input.ts");
  const { explainSupposing } = await import("#inspect");
  return explainSupposing(await readFleet(file), host, from, {
    offline: true,
    tenant,
    port,
    as,
    without,
    withoutLinks,
  });
}

function draw(explanation: ExplanationAtHub): string[] {
  const { host, from, reachable, unknown, paths, providers, assumes, reason, access, delivery } = explanation;
  const isPending = delivery?.state === "pending";
  const delivered = delivery ? drawDelivery(from, delivery) : [];
  if (!reachable) {
    const title = isPending ? `No route to ${host} is planned for ${from}.` : `${host} is not reachable from ${from}.`;
    return [...(unknown ? [] : [title, ""]), ...reason.split(/(?<=[.?]) (?=[A-Z])/), ...delivered];
  }
  const first = isPending ? "Planned:" : assumes ? "Traffic would take:" : "Traffic takes:";
  const tiers = [...groupBy(providers, ({ tier }) => tier)].flatMap(([tier, ends]) => {
    const group = paths.filter((path) => path.tier === tier);
    const isPlain = ends.length === group.length && sum(group.map(({ share }) => share)) > 0.999;
    const shares = ends.map(({ cluster, share }) => `${cluster} ${percent(share)}`);
    return [
      "",
      tier === 0 ? first : `Fallback ${tier}:`,
      ...(isPlain || (ends.length === 1 && group.length > 0) ? [] : [`  In all: ${shares.join(", ")}`]),
      ...group.flatMap(drawPath),
    ];
  });
  const notes = [...(reason ? ["", reason] : []), ...(access ? drawAccess(access) : [])];
  return [`${host} from ${from}`, ...tiers, ...notes, ...delivered];
}

function drawDelivery(from: string, { state, paths, waitsFor }: NonNullable<ExplanationAtHub["delivery"]>): string[] {
  const waits = waitsFor.flatMap(({ message, fix }) => (fix ? [message, fix] : [message]));
  if (state !== "pending") return state === "unknown" ? ["", `This is only what is planned. ${waits.join(" ")}`] : [];
  const taken = sortedUnique(paths.filter(({ tier }) => tier === 0).map(({ clusters }) => clusters.join(" -> ")));
  const now = taken.length > 0 ? `calls take ${listed(taken)}` : `${from} has no such route`;
  return ["", `Not delivered yet: for now, ${now}.`, ...waits.map((each) => `  ${each}`)];
}

function percent(share: number): string {
  return `${Number((share * 100).toFixed(1))}%`;
}

function drawAccess({ identity, allowed, rulings }: NonNullable<RouteExplanation["access"]>): string[] {
  const word = (isAllowed: boolean): string => (isAllowed ? "allowed" : "denied");
  const each = rulings.map(({ cluster, subset, at, allowed, setting, rule, alsoNeeds }) => {
    const why = setting
      ? `by ${rule} of ${setting}`
      : allowed
        ? "no rule denies it"
        : "by a setting that you may not read";
    const more = allowed && alsoNeeds.length > 0 ? `; a request must also pass ${alsoNeeds.join(" and ")}` : "";
    return `  ${cluster}${subset ? `, subset ${subset}` : ""}: ${word(allowed)} at the ${at}, ${why}${more}`;
  });
  return ["", `${identity} is ${word(allowed)}.`, ...each];
}

function drawPath({ clusters, share, addresses, subset, host }: RouteExplanation["paths"][number]): string[] {
  const title = `  ${clusters.join(" -> ")}  (${percent(share)}${host ? `, to ${host}` : ""}${subset ? `, subset ${subset}` : ""})`;
  if (clusters.length === 1) return [title, `    ${clusters[0]}  calls ${host ?? "its own pods"}`];
  const width = Math.max(...clusters.map(({ length }) => length));
  const steps = clusters.map((cluster, step) => {
    const next = clusters[step + 1];
    const where = addresses[step]?.join(", ") || "an address that is not known yet";
    return `    ${cluster.padEnd(width)}  ${next === undefined ? "hands the call to its pods" : `${step === 0 ? "dials" : "relays to"} ${next} at ${where}`}`;
  });
  return [title, ...steps];
}
