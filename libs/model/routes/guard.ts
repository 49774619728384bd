// Access policy as plans hold it: who may call some pods, with nothing left to look up.
import type { Labels } from "../schema/fields.ts";
import type { Security } from "../teams/settings.ts";
import type { ServiceKey } from "../schema/hosts.ts";
import type { ResourceKey } from "../fleet/resource.ts";

/** Some callers, by all that a certificate says. Any part may be `*`. One caller is a party with none. */
export interface Party {
  readonly trustDomain: string;
  readonly namespace: string;
  readonly account: string;
}

export interface Clause {
  /** Such as `mode WORKSPACE`, or `rules.deny[0]`. */
  readonly name: string;
  readonly parties: readonly Party[];
}

/** What one setting says about the callers of one namespace. */
export interface AccessGate {
  readonly key: ResourceKey;
  readonly deny: readonly Clause[];
  /** Absent: whoever is not denied. */
  readonly allow: readonly Clause[] | undefined;
  /** A caller with no certificate might be one of those that are denied. */
  readonly needsCertificate: boolean;
  /** What denies a caller that no clause names. */
  readonly otherwise: string;
  readonly identityMatch: "PEER_CERTIFICATE" | "PERMISSIVE" | "SOURCE_IDENTITY";
  /** The trust domains whose clusters it cannot tell apart, and so admits none of. */
  readonly blurred: readonly string[];
}

/** All that is in force for some pods: those of a namespace, of a service in it, or of a subset of that. */
export interface PodPolicy extends Security {
  readonly service: ServiceKey | undefined;
  readonly subset: string | undefined;
  /** Empty: the whole namespace. */
  readonly selector: Labels;
  readonly gates: readonly AccessGate[];
}

/** A service with no setting of its own, and no pod in common with one that has. */
export interface Bystander {
  readonly service: ServiceKey;
  readonly selector: Labels;
}
