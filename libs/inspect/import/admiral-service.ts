import { isIPv4 } from "node:net";
import { listed, sameData, sortedUnique } from "#base";
import { placeKey } from "#platform";
import { inferProtocol, localHost, serviceKey, type Finding, type ServedPort, type ServiceFacts } from "#model";
import type { ProviderRank } from "./admiral-policies.ts";
import { ROLLOUT_HASH, type AdmiralWorkload } from "./admiral-workloads.ts";
import type { Found } from "./objects.ts";
import { draft, notImported, type Draft } from "./plan.ts";
import { asLabel, type MemberCluster } from "./member-cluster.ts";

export type Serving = AdmiralWorkload & { readonly service: ServiceFacts };

/** One of Admiral's hosts, with all that is known of it. */
export interface AdmiralHost {
  readonly host: string;
  /** At least one. */
  readonly serving: readonly [Serving, ...Serving[]];
  /** Those that Admiral has generated for it, in any cluster. */
  readonly entries: readonly NonNullable<Found<"ServiceEntry">["spec"]>[];
  readonly ranks: ReadonlyMap<MemberCluster, ProviderRank>;
  /** Absent: every cluster. */
  readonly consumers: readonly string[] | undefined;
}

/** Admiral offers every service on this port, whatever its Service's is. */
const ADMIRAL_PORT = 80;

/**
 * Under the Service's own name, edges follow its selector, accounts and readiness. `isFree` says whether a GlobalService
 * may still take a name. Undefined, with a finding, where it cannot be described.
 */
export function admiralService(
  { host, serving, entries, ranks, consumers }: AdmiralHost,
  isFree: (key: string) => boolean,
  findings: Finding[],
): Draft | undefined {
  const [first] = serving;
  const { namespace, selector } = first.service;
  const inAll = (test: (each: Serving) => boolean): boolean => serving.every(test);
  const isOneNamespace = inAll((each) => each.namespace === namespace);
  const isOneService =
    isOneNamespace && inAll(({ service }) => service.name === first.service.name) && isFree(placeKey(first.service));
  const isOneSelector =
    isOneNamespace && inAll(({ service }) => sameData(service.selector, selector)) && !(ROLLOUT_HASH in selector);
  const hasBackends = !isOneService && !isOneSelector;

  const ports = offeredPorts(first, entries).map(({ behind, ...port }) => {
    const targets = serving.map((each) => behind(each)?.[hasBackends ? "number" : "targetPort"]);
    return { ...port, targetPort: new Set(targets).size === 1 ? targets[0] : undefined };
  });
  const unclear = ports.filter(({ targetPort }) => targetPort === undefined).map(({ number }) => String(number));
  if (unclear.length > 0) {
    const message = `Its port ${listed(unclear)} does not lead to one known port in all of its clusters.`;
    findings.push(notImported(`Host/${host}`, message, "Give the Services the same ports, and import their pods too."));
    return undefined;
  }
  if (!isOneNamespace) {
    const message = `It runs in the namespaces ${listed(sortedUnique(serving.map((each) => each.namespace)))}, so its gateways hand calls to each Service's name, and callers take any certificate of the mesh.`;
    findings.push(
      notImported(
        `Host/${host}`,
        message,
        "For checked identities and access policy, use one namespace in all clusters.",
      ),
    );
  }
  const addresses = sortedUnique(entries.flatMap((entry) => entry.addresses ?? []).filter((each) => isIPv4(each)));
  if (addresses.length > 1) {
    const message = `It has the addresses ${listed(addresses)}, and only the first is kept.`;
    findings.push(notImported(`Host/${host}`, message, "Restart callers that keep a resolved address for good."));
  }
  const name = isOneService ? first.service.name : asLabel(host);
  const providers = [...new Map(serving.map((each) => [each.member, each])).values()].map(({ member, service }) => {
    const entry = {
      ...ranks.get(member),
      backend: hasBackends ? localHost(serviceKey(service.namespace, service.name)) : undefined,
    };
    return Object.values(entry).some(Boolean) ? { cluster: member.name, ...entry } : member.name;
  });
  return draft(
    "GlobalService",
    { name, namespace },
    {
      hosts: [host],
      address: addresses[0],
      ports,
      selector: isOneService || hasBackends ? undefined : selector,
      serviceAccounts:
        isOneService || !isOneNamespace ? undefined : sortedUnique(serving.map(({ account }) => account)),
      providers,
      consumers,
    },
  );
}

interface OfferedPort {
  readonly number: number;
  readonly protocol: string;
  readonly behind: (serving: Serving) => ServedPort | undefined;
}

/** The generated entries say what callers dial. Without them, it is what Admiral would generate. */
function offeredPorts(first: Serving, entries: AdmiralHost["entries"]): OfferedPort[] {
  const portOf = ({ service }: Serving, wanted: number | undefined): ServedPort | undefined =>
    service.ports.find(({ number }) => number === wanted);
  const stated = portOf(first, first.meshPort)?.protocol ?? "";
  const usual = { number: ADMIRAL_PORT, name: undefined, protocol: /^(GRPC|HTTP2)/.test(stated) ? stated : "HTTP" };
  const endpoints = entries.flatMap((entry) => entry.endpoints ?? []);
  return (entries.find(({ ports }) => ports?.length)?.ports ?? [usual]).map(({ number, name, protocol }) => ({
    number,
    protocol: inferProtocol({ name, appProtocol: protocol }),
    behind: (serving) => {
      const local = endpoints.find(({ address }) =>
        address?.startsWith(`${serving.service.name}.${serving.namespace}.svc.`),
      );
      return portOf(serving, local?.ports?.[name ?? ""] ?? (number === ADMIRAL_PORT ? serving.meshPort : number));
    },
  }));
}
