import { Option, type Command } from "commander";
import { commaList, labelPairs, links, moment, repeated } from "./arguments.ts";

/** Loads a command's code only when it runs, so that no command pays for another's imports. */
export function lazily<Name extends string>(
  load: () => Promise<Record<NoInfer<Name>, (...args: never[]) => unknown>>,
  name: Name,
): (...args: unknown[]) => Promise<void> {
  return async (...args) => {
    // Commander puts the command last, after the arguments and the options.
    await (await load())[name](...(args.slice(0, -1) as never[]));
  };
}

function addOptions(command: Command, ...groups: Option[][]): Command {
  for (const option of groups.flat()) command.addOption(option);
  return command;
}

export const files = (required: boolean): Option[] => [
  new Option("-f, --file <path>", "a file, a folder, or - for standard input; may be repeated")
    .argParser(repeated)
    .makeOptionMandatory(required),
  // As kubectl needs it, and folders are always read whole here.
  new Option("-R, --recursive").hideHelp(),
];

export const namespace = (): Option[] => [
  new Option("-n, --namespace <name>", "only in this namespace, which files that name none get too"),
];

export const selector = (): Option[] => [
  new Option("-l, --selector <labels>", "only those with these labels, such as 'tier=web,wave in (a,b),!old'"),
];

export const output = (...more: string[]): Option[] => [
  new Option("-o, --output <format>", "the form of the result").choices(["json", "yaml", "text", ...more]),
];

export const hub = (): Option[] => [
  new Option("--hub <url>", "the hub's HTTP address (default: HOPWISE_HUB, or the saved context)"),
  new Option("--context <name>", "a hub that `login` has saved (default: HOPWISE_CONTEXT, or the current one)"),
];

export const at = (): Option[] => [
  new Option("--at <revision|time>", "as it was then: a revision, a time, or how long ago").argParser(moment),
];

export const outage = (): Option[] => [
  new Option("--without <cluster>", "suppose that this cluster is out; may be repeated").argParser(commaList),
  new Option("--without-link <from:to>", "suppose that this link between networks is cut; may be repeated").argParser(
    links,
  ),
];

export const vipRange = (): Option[] => [
  new Option("--vip-range <cidr>", "where hosts get their addresses").default("240.1.0.0/16"),
];

export const logLevel = (): Option[] => [
  new Option("--log-level <level>", "the least that is logged")
    .choices(["debug", "info", "warn", "error", "silent"])
    .default("info")
    .env("HOPWISE_LOG_LEVEL"),
];

export const kafka = (): Option[] => [
  new Option("--kafka <brokers>", "keep the log on Kafka: HOST:PORT, with commas between").argParser(commaList),
  new Option("--kafka-topic-prefix <prefix>", "what the topics' names begin with").default("hopwise"),
  new Option("--kafka-tls", "use TLS to Kafka"),
  new Option("--kafka-ca <file>", "use TLS to Kafka, and trust this CA"),
  new Option("--kafka-cert <file>", "a client certificate for Kafka"),
  new Option("--kafka-key <file>", "the key of --kafka-cert"),
  new Option("--kafka-sasl <mechanism>", "log in as HOPWISE_KAFKA_USERNAME with HOPWISE_KAFKA_PASSWORD").choices([
    "plain",
    "scram-sha-256",
    "scram-sha-512",
  ]),
  new Option("--kafka-allow-single-copy", "take topics that can lose acknowledged commits with one broker"),
  new Option("--kafka-allow-plain-password", "use SASL PLAIN without TLS, though not on loopback"),
];

export const kubernetes = (usual = "the one that kubectl uses"): Option[] => [
  new Option("--kubeconfig <file>", `the cluster (default: ${usual})`),
  new Option("--context <name>", "a context of the kubeconfig"),
  new Option("--namespace <name>", "the edge's own namespace").default("hopwise-system"),
];

export const istioOptions = (): Option[] => [
  new Option("--gateway-selector <labels>", "the east-west gateway's pods (default: istio=eastwestgateway)").argParser(
    labelPairs,
  ),
  new Option("--istio-namespace <name>", "where istiod runs").default("istio-system"),
];

export function add(parent: Command, usage: string, description: string, ...options: Option[][]): Command {
  return addOptions(parent.command(usage).description(description), ...options);
}
