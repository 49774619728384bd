import { sortedBy } from "#base";
import { matchesLabels, placeKey } from "#platform";
import type { Finding, Labels, ServiceFacts } from "#model";
import type { Found } from "./objects.ts";
import { importedOtherwise } from "./plan.ts";
import type { MemberCluster } from "./member-cluster.ts";

/** The settings of Admiral's controller that its hosts depend on. */
export interface AdmiralNaming {
  readonly identityKey: string;
  readonly envKey: string;
  readonly hostSuffix: string;
}

/** A Deployment or an Argo Rollout that has an identity. */
export interface AdmiralWorkload {
  readonly member: MemberCluster;
  readonly object: string;
  readonly namespace: string;
  /** In lower case, as in its host. */
  readonly identity: string;
  readonly env: string;
  readonly host: string;
  readonly account: string;
  /** Absent: it only calls. */
  readonly service: ServiceFacts | undefined;
  /** The Service's port that Admiral would offer. */
  readonly meshPort: number | undefined;
}

const IGNORE = "admiral.io/ignore";
const INJECT = "sidecar.istio.io/inject";
const INBOUND_PORTS = "traffic.sidecar.istio.io/includeInboundPorts";
/** Argo adds it to the selectors of a Rollout's Services, and changes it at each release. */
export const ROLLOUT_HASH = "rollouts-pod-template-hash";

export function admiralWorkloadsIn(
  member: MemberCluster,
  naming: AdmiralNaming,
  findings: Finding[],
): AdmiralWorkload[] {
  const ignored = member.all("Namespace").filter(({ metadata }) => metadata.annotations?.[IGNORE] === "true");
  const workloadOf = (kind: string, { metadata, spec }: Found<"Deployment">): AdmiralWorkload[] => {
    const { namespace = "default" } = metadata;
    const { labels = {}, annotations = {} } = spec?.template?.metadata ?? {};
    const identity = (labels[naming.identityKey] || annotations[naming.identityKey])?.toLowerCase();
    const isIgnored =
      labels["admiral-ignore"] === "true" ||
      metadata.annotations?.[IGNORE] === "true" ||
      ignored.some((each) => each.metadata.name === namespace);
    if (!identity || isIgnored) return [];
    const object = `${kind}/${placeKey(metadata)}`;
    if (annotations[INJECT] !== "true") {
      const message = `In ${member.name} its pods lack the annotation ${INJECT}, so Admiral passes over it, and so does the import.`;
      findings.push(importedOtherwise(object, message, "To share it, write a GlobalService."));
      return [];
    }
    const ofNamespace = namespace.includes("-") ? namespace.split("-").at(-1) : undefined;
    const env = (
      annotations[naming.envKey] ||
      labels[naming.envKey] ||
      labels.env ||
      ofNamespace ||
      "default"
    ).toLowerCase();
    const service = serviceFor(member, namespace, labels);
    const ports = (service && member.view.services.get(placeKey(service))?.ports) ?? [];
    const inbound = annotations[INBOUND_PORTS]?.split(",").map(Number) ?? [];
    const isInbound = ({ port }: (typeof ports)[number]): boolean =>
      service?.ports.some(({ number, targetPort }) => number === port && inbound.includes(targetPort)) ?? false;
    const [host, account] = [
      `${env}.${identity}.${naming.hostSuffix}`,
      spec?.template?.spec?.serviceAccountName || "default",
    ];
    return [
      {
        member,
        object,
        namespace,
        identity,
        env,
        host,
        account,
        service,
        meshPort: (ports.find(isInbound) ?? ports[0])?.port,
      },
    ];
  };
  return (["Deployment", "Rollout"] as const).flatMap((kind) =>
    member.all(kind).flatMap((each) => workloadOf(kind, each)),
  );
}

/** Of several, the one that leads to the released version. */
function serviceFor({ services }: MemberCluster, namespace: string, labels: Labels): ServiceFacts | undefined {
  const matching = [...services.values()].flatMap(({ facts }) => {
    if (facts?.namespace !== namespace || facts.unshareable) return [];
    return matchesLabels(facts.selector, { ...labels, [ROLLOUT_HASH]: facts.selector[ROLLOUT_HASH] ?? "" })
      ? [facts]
      : [];
  });
  const rank = ({ name, headless }: ServiceFacts): number =>
    /(stable|active|root)(-service)?$/.test(name)
      ? 0
      : /(canary|preview)(-service)?$/.test(name)
        ? 3
        : headless
          ? 2
          : 1;
  return sortedBy(matching, (each) => `${rank(each)} ${each.name}`)[0];
}
