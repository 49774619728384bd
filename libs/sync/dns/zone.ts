// The CoreDNS zone that keeps names under the fleet's suffix from the upstream servers. A Corefile that does not load
// takes a cluster's DNS down at the next restart, so the zone goes in only where all of the file is understood.
import { sortedUnique } from "#base";
import { OWN_NAMESPACE } from "#model";
import { CATCH_ALL_NAMES } from "#istio";
import { parseCorefile, parseDirectives, parseKey, type Block } from "./corefile.ts";

/** The ConfigMaps `coredns` and `coredns-custom`. */
export interface DnsConfig {
  readonly corefile: string;
  readonly custom: Readonly<Record<string, string>>;
}

/** Tells Hopwise's blocks from others. A comment would not do, since kubeadm drops them when it upgrades CoreDNS. */
const MARK = "hopwise.invalid";
/** A block on the same port must repeat these. */
const LISTENING = ["bind", "multisocket"];
const CUSTOM_FILES = /(?:^|\/)custom\/\*(\.\w+)$/;
const DNS_NAME = /^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/;

/** A server block for one zone, with its imports put in. */
interface ZoneServer {
  readonly zone: string;
  readonly port: string;
  readonly directives: readonly (readonly string[])[];
}

export function isUnder(name: string, zone: string): boolean {
  return zone === "" || `.${name}`.endsWith(`.${zone}`);
}

/** All else stays as it is, to the byte. */
export function withoutZones({ corefile, custom }: DnsConfig): DnsConfig {
  const kept = Object.entries(custom).flatMap(([name, text]) => {
    const rest = stripped(text);
    return rest === "" && text !== "" ? [] : [[name, rest] as const];
  });
  return { corefile: stripped(corefile), custom: Object.fromEntries(kept) };
}

/** With a zone for each suffix that needs one and can have it, and no other. `needed` are names that must still resolve. */
export function withZones(
  current: DnsConfig,
  suffixes: readonly string[],
  needed: readonly string[] = [],
): { config: DnsConfig; obstacles: string[] } {
  const config = withoutZones(current);
  const servers = serversOf(config);
  if (typeof servers === "string") return { config, obstacles: [servers] };
  const obstacles: string[] = [];
  let text = "";
  for (const suffix of sortedUnique(suffixes).filter((each) => !isAnswered(servers, each))) {
    const obstacle = obstacleTo(servers, suffix, needed);
    if (obstacle) obstacles.push(obstacle);
    else text += blocksFor(servers, suffix);
  }
  if (text === "") return { config, obstacles };
  // Where the Corefile imports these, its platform undoes any edit of the file itself.
  const [ending] = parseCorefile(config.corefile)?.imports.flatMap((each) => CUSTOM_FILES.exec(each)?.[1] ?? []) ?? [];
  if (ending === undefined) return { config: { ...config, corefile: text + config.corefile }, obstacles };
  const name = `hopwise${ending}`;
  return { config: { ...config, custom: { ...config.custom, [name]: text + (config.custom[name] ?? "") } }, obstacles };
}

/** Why CoreDNS may pass a name under the suffix on, if it may. */
export function leakIn(config: DnsConfig, suffix: string): string | undefined {
  const servers = serversOf(config, { skipsUnknown: true });
  if (typeof servers === "string") return servers;
  if (!isAnswered(servers, suffix)) return `CoreDNS has no zone for ${suffix}`;
  const [own, roots] = [servers.filter(({ zone }) => zone === suffix), servers.filter(({ zone }) => zone === "")];
  const upstreams = argumentsOf(roots, "forward").filter((word) => /^[\d/]|:/.test(word) && /[.:]/.test(word));
  if (argumentsOf(own, "forward").some((word) => word.endsWith("resolv.conf") || upstreams.includes(word)))
    return `CoreDNS's zone for ${suffix} forwards to the upstream servers`;
  const reloads = servers.some(({ directives }) => directives.some(([name]) => name === "reload"));
  return own.some(isOurs) && !reloads
    ? "The Corefile has no `reload`, so CoreDNS may not have read its zone"
    : undefined;
}

/** The zones that others have given a server block. */
export function foreignZonesIn(text: string): string[] {
  const blocks = parseCorefile(text)?.blocks.filter((block) => !isOurs(block)) ?? [];
  return blocks.flatMap(({ keys }) => keys.map((key) => parseKey(key).zone)).filter(Boolean);
}

function isOurs({ directives }: Pick<Block, "directives">): boolean {
  return directives.some((words) => words[0] === "hosts" && words.at(-1) === MARK);
}

function stripped(text: string): string {
  const ours = parseCorefile(text)?.blocks.filter(isOurs) ?? [];
  return ours.reduceRight((rest, { start, end }) => rest.slice(0, start) + rest.slice(end).replace(/^\r?\n/, ""), text);
}

/** `hosts` answers SERVFAIL. `template` could say NXDOMAIN, but it is not among the plugins that kubeadm can migrate. */
function blocksFor(servers: readonly ZoneServer[], suffix: string): string {
  const blocks = servers
    .filter(({ zone }) => zone === "")
    .map(({ port, directives }) => {
      const lines = [
        "# Hopwise's edge keeps this block, and `hopwise leave` removes it.",
        ...directives.filter(([name = ""]) => LISTENING.includes(name)).map(directiveText),
        `hosts /dev/null ${suffix} ${MARK}`,
      ];
      return `${suffix}${port} {\n${lines.map((line) => `    ${line}\n`).join("")}}\n`;
    });
  return sortedUnique(blocks).join("");
}

function directiveText(words: readonly string[]): string {
  return words.join(" ").replaceAll(" { ", " {\n        ").replace(/ }$/, "\n    }");
}

function isAnswered(servers: readonly ZoneServer[], suffix: string): boolean {
  const clusterDomains = argumentsOf(servers, "kubernetes").filter((word) => word.includes("."));
  return (
    servers.some(({ zone }) => zone === suffix) ||
    clusterDomains.some((domain) => isUnder(suffix, domain.replace(/\.$/, "")))
  );
}

function obstacleTo(servers: readonly ZoneServer[], suffix: string, needed: readonly string[]): string | undefined {
  if (!DNS_NAME.test(suffix) || suffix.length > 253) return `${JSON.stringify(suffix)} is not a DNS name`;
  if (servers.every(({ zone }) => zone !== "")) return "The Corefile has no server block for the root zone";
  const mention = new RegExp(`(^|[.)])${suffix.replaceAll(".", "\\.")}(?![-\\w]|\\.\\w)`);
  const hidden = servers
    .filter(({ zone }) => isUnder(suffix, zone))
    .flatMap(({ directives }) => directives)
    .find((words) => words.slice(1).some((word) => mention.test(word.toLowerCase().replace(/[\\"]/g, ""))));
  if (hidden) return `The Corefile's \`${hidden[0]}\` names something under ${suffix}, which a zone would hide`;
  const hasOwnZone = (name: string): boolean =>
    servers.some(({ zone }) => isUnder(zone, suffix) && isUnder(name, zone));
  const lost = needed.find((name) => isUnder(name, suffix) && !hasOwnZone(name));
  return lost && `The edge must resolve ${lost}, which a zone for ${suffix} would hide`;
}

function argumentsOf(servers: readonly ZoneServer[], directive: string): string[] {
  return servers
    .flatMap(({ directives }) => directives.filter(([name]) => name === directive))
    .flatMap((words) => words.slice(1, words.includes("{") ? words.indexOf("{") : undefined));
}

/** Those for plain DNS, or why they are not all known. */
function serversOf({ corefile, custom }: DnsConfig, { skipsUnknown = false } = {}): ZoneServer[] | string {
  const unknown: string[] = [];
  const imported = (pattern: string): string[] => {
    const ending = CUSTOM_FILES.exec(pattern)?.[1];
    if (ending === undefined) unknown.push(pattern);
    return Object.entries(custom).flatMap(([name, text]) => (ending && name.endsWith(ending) ? text : []));
  };
  const main = parseCorefile(corefile);
  const others = (main?.imports ?? []).flatMap(imported).map(parseCorefile);
  if (!main || others.includes(undefined)) return "Hopwise cannot read the Corefile, or a file that it imports";
  unknown.push(...others.flatMap((file) => file?.imports ?? []));

  const blocks = [main, ...others].flatMap((file) => file?.blocks ?? []);
  const expanded = (directives: Block["directives"], depth: number): Block["directives"] =>
    directives.flatMap((words) => {
      const [name, pattern = ""] = words;
      if (name !== "import") return [words];
      if (depth === 0) unknown.push(pattern);
      const snippet = blocks.find(({ keys }) => keys[0] === `(${pattern})`);
      return depth === 0 ? [] : expanded(snippet?.directives ?? imported(pattern).flatMap(parseDirectives), depth - 1);
    });
  const servers = blocks.flatMap(({ keys, directives }) =>
    keys
      .map(parseKey)
      .filter(({ scheme, zone }) => scheme === "dns" && !zone.startsWith("("))
      .map(({ zone, port }) => ({ zone, port, directives: expanded(directives, 3) })),
  );
  unknown.push(...servers.map(({ zone }) => zone).filter((zone) => zone.includes("{")));
  return unknown.length === 0 || skipsUnknown
    ? servers
    : `The Corefile takes in ${unknown[0]}, which Hopwise cannot see`;
}

export const DNS_NAMESPACE = "kube-system";

export const CORE_DNS = { namespace: DNS_NAMESPACE, name: "coredns" } as const;

/** What AKS, k3s and others let a cluster's owner add to the Corefile. */
export const CORE_DNS_CUSTOM = { namespace: DNS_NAMESPACE, name: "coredns-custom" } as const;

/** The hub's entries for every name under a zone. */
export const CATCH_ALL_KEYS = CATCH_ALL_NAMES.map((name) => `ServiceEntry/${OWN_NAMESPACE}/${name}`);

export function suffixesOf(catchAllHosts: readonly string[]): string[] {
  return catchAllHosts.map((host) => host.replace(/^\*\./, ""));
}
