import { getOrCreate, type Problem } from "#base";
import { hostSuffixOf, resourcesOf, type Fleet } from "../fleet/fleet.ts";
import { hostsOf } from "../fleet/vips.ts";
import { covers, DEFAULT_SUFFIX, LOCAL_SUFFIX, parseServiceKey, serviceOfSharedHost } from "../schema/hosts.ts";
import { CLUSTERSET_ZONE, SHARE_SUFFIX, WIRE_SUFFIX } from "../schema/hosts.ts";
import { selects, type Pattern } from "../schema/selector.ts";
import type { WorkspaceNode } from "./hierarchy.ts";
import { soleOwnerOf } from "./ownership.ts";
import { isInTenant } from "./siblings.ts";
import type { ResourceKey } from "../fleet/resource.ts";

/** A resource that uses a host, in the clusters of its patterns. */
export interface HostUser {
  readonly key: ResourceKey;
  readonly workspace: WorkspaceNode;
  readonly patterns: readonly Pattern[];
}

/** The names of Kubernetes Services and of shared services say whose they are. */
export function namespaceOfHost(host: string, suffix: string): string | undefined {
  return /\.([^.*]+)\.svc\.cluster\.local$/.exec(host)?.[1] ?? namespaceOfSharedHost(host, suffix);
}

export function namespaceOfSharedHost(host: string, suffix: string): string | undefined {
  const service = serviceOfSharedHost(host, suffix);
  const namespace = service && parseServiceKey(service).namespace;
  return namespace?.includes("*") ? undefined : namespace;
}

export function ownsNamespace({ workspace, patterns }: HostUser, namespace: string): boolean {
  return patterns.every(({ cluster }) => selects(workspace.patterns, cluster, namespace));
}

type Boundary = "workspace" | "tenant";
type HostObjection = Pick<Problem, "message" | "rival"> | undefined;

interface HostClaim {
  readonly key: ResourceKey;
  readonly workspace: WorkspaceNode | undefined;
  readonly isShared: boolean;
}

/** Who owns which host: by its namespace where its name has one, and otherwise by whoever serves it. */
export class HostRegister {
  readonly #fleet: Fleet;
  #known: Map<string, HostClaim[]> | undefined;
  readonly suffix: string;

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
    this.suffix = hostSuffixOf(fleet);
  }

  /** It takes a look at every service, and teams that name no host ask for none. */
  get #claims(): Map<string, HostClaim[]> {
    if (this.#known) return this.#known;
    const claims = new Map<string, HostClaim[]>();
    for (const [name, service] of resourcesOf(this.#fleet, "GlobalService")) {
      const claim = {
        key: `GlobalService/${name}` as const,
        workspace: soleOwnerOf(this.#fleet, service),
        isShared: true,
      };
      for (const host of hostsOf(this.#fleet, name)) getOrCreate(claims, host, () => []).push(claim);
    }
    return (this.#known = claims);
  }

  /** For a host that a gateway serves. */
  claim(host: string, { key, workspace }: HostUser): void {
    if (!host.startsWith("*")) getOrCreate(this.#claims, host, () => []).push({ key, workspace, isShared: false });
  }

  /** The key of the GlobalService that has this host. */
  sharedBy(host: string): string | undefined {
    return this.#claims.get(host)?.find(({ isShared }) => isShared)?.key;
  }

  /** Why the user may not set rules for the host, or for all that a wildcard covers. */
  objection(user: HostUser, host: string, within: Boundary = "workspace"): HostObjection {
    if (host.endsWith(`.${WIRE_SUFFIX}`) || host.endsWith(`.${SHARE_SUFFIX}`))
      return { message: `the host ${host} is Hopwise's own` };
    const zones = [LOCAL_SUFFIX, `.svc.${CLUSTERSET_ZONE}`, `.${DEFAULT_SUFFIX}`, `.${this.suffix}`, `.${WIRE_SUFFIX}`];
    if (host.startsWith("*") && zones.some((zone) => covers(host, `any${zone}`)))
      return { message: `the host ${host} covers the services of other workspaces` };
    const namespace = namespaceOfHost(host, this.suffix);
    const claims = host.startsWith("*")
      ? [...this.#claims].flatMap(([name, each]) => (covers(host, name) ? each : []))
      : (this.#claims.get(host) ?? []);
    const isInside = (other: WorkspaceNode | undefined): boolean =>
      within === "workspace" ? other === user.workspace : other?.tenant === user.workspace.tenant;
    const foreign = claims.find(
      ({ workspace, isShared }) => !isInside(workspace) && !(isShared && namespace !== undefined),
    );
    if (foreign) return { message: `the host ${host} belongs to ${foreign.key}`, rival: foreign.key };
    return namespace === undefined ||
      (within === "workspace" ? ownsNamespace(user, namespace) : isInTenant(this.#fleet, user, namespace))
      ? undefined
      : {
          message: `the host ${host} is in the namespace ${namespace}, outside the workspace${within === "tenant" ? " and its tenant" : ""}`,
        };
  }

  /** Why the user may not send traffic to the host. Between a tenant's workspaces, that is a matter of the author's rights. */
  routingObjection(user: HostUser, host: string): HostObjection {
    if (user.workspace.privileged && !host.endsWith(`.${WIRE_SUFFIX}`)) return undefined;
    return this.objection(user, host, host.startsWith("*") ? "workspace" : "tenant");
  }
}
