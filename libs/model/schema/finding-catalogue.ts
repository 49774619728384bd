// Every finding, by its code. docs/reference/findings.md is generated from this file, so links are relative to that page.

/** The gravest first. */
export const SEVERITIES = ["error", "warning", "info"] as const;
export type Severity = (typeof SEVERITIES)[number];

interface Exceptions<Other> {
  /** Another severity that a check may give it, and when. */
  readonly otherwise?: readonly [Other, string];
  readonly inDoctor?: Severity;
}

/** What holds for all findings with one code. Each finding words its own cause and fix, with the names in it. */
export interface CatalogueEntry<Usual = Severity, Other = Severity> extends Exceptions<Other> {
  readonly severity: Usual;
  readonly cause: string;
  readonly fix: string;
}

const entryOf =
  <Usual extends Severity>(severity: Usual) =>
  <Other extends Severity = never>(
    cause: string,
    fix: string,
    exceptions?: Exceptions<Other>,
  ): CatalogueEntry<Usual, Other> => ({ severity, cause, fix, ...exceptions });
const [error, warning, info] = [entryOf("error"), entryOf("warning"), entryOf("info")];

const UNPROVEN = ["info", "unless the input is from a cluster, or has a like name"] as const;

const ISTIO = {
  "invalid-object": error("Istio's schema or its webhook refuses the object.", "As the message says."),
  "unknown-field": warning("A field is misspelt, misplaced, or newer than Istio 1.31.", "Correct it."),
  "deprecated-field": info("A field has a successor.", "Use that."),
  "unknown-gateway": warning(
    "A VirtualService is bound to a Gateway that is absent.",
    "Apply it, or correct the name.",
    { otherwise: UNPROVEN },
  ),
  "unknown-host": warning(
    "No Service or ServiceEntry has the host of a route or a rule.",
    "Apply one, or correct the name.",
    { otherwise: UNPROVEN },
  ),
  "unknown-delegate": warning("A route's delegate is absent, or has hosts.", "Apply it, or correct the name.", {
    otherwise: UNPROVEN,
  }),
  "unknown-credential": warning(
    "A server's Secret is not in the namespace of the gateway's pods.",
    "Create it there.",
    { otherwise: UNPROVEN },
  ),
  "unknown-namespace": warning("A policy names a namespace that is absent.", "Correct the name."),
  "unknown-provider": warning("The mesh lacks a CUSTOM policy's provider.", "Add it to `meshConfig`."),
  "unknown-port": error("A route names a port that its destination lacks.", "Correct the number."),
  "port-required": error("A route names none of its destination's ports, and calls come in on another.", "Name one.", {
    otherwise: ["warning", "if they may"],
  }),
  "unreachable-route": warning("An earlier route takes all that a route matches.", "Put the narrower one first.", {
    otherwise: ["info", "for one of its matches, or a repeat"],
  }),
  "claim-without-token": warning(
    "A route matches on a JWT claim where no token is checked.",
    "Add a RequestAuthentication.",
  ),
  "route-not-bound": warning("A VirtualService for a Gateway's host names no gateways.", "Name it."),
  "internal-gateway": warning("A route is bound to Istio's own copy of a Gateway API Gateway.", "Use an HTTPRoute."),
  "port-conflict": error(
    "Two servers on one port of the same pods are neither both HTTP nor both TLS.",
    "Use two ports.",
  ),
  "passthrough-overlap": error(
    "The hosts of two `AUTO_PASSTHROUGH` servers overlap, so Envoy rejects their listener.",
    "Keep one.",
  ),
  "host-on-two-servers": warning("Two HTTP servers of one port have the same host.", "Keep one."),
  "port-not-on-service": warning("The Service of a gateway's pods lacks a server's port.", "Add the port."),
  "bad-credential": error("A server's Secret is incomplete, malformed or expired.", "Renew it."),
  "no-trusted-root": warning("TLS toward a private name is checked against public roots.", "Set `caCertificates`."),
  "credential-for-gateways": info(
    "Sidecars ignore the `credentialName` of a rule that selects no pods.",
    "Add `workloadSelector`.",
  ),
  "failover-without-detection": warning("Locality failover is set, and outlier detection is not.", "Add it."),
  "rule-conflict": warning("Two DestinationRules of a namespace set one host's policy or subset.", "Merge them."),
  "protocol-conflict": warning(
    "Two ServiceEntries, or two Services of the same pods, disagree on a port's protocol.",
    "Align them.",
  ),
  "tcp-without-address": warning(
    "A ServiceEntry with no address takes every outside call to its TCP port.",
    "Set `addresses`.",
    { otherwise: ["info", "with `resolution: NONE`"] },
  ),
  "undialable-address": error("A ServiceEntry has a multicast or broadcast address.", "Use another."),
  "selects-nothing": warning("No pod has a selector's labels.", "Correct them."),
  "selector-conflict": error("Two Sidecars, PeerAuthentications or Telemetries are for the same pods.", "Merge them."),
  "policy-without-effect": warning(
    "A Sidecar is for ambient pods, or a selector for a waypoint.",
    "Remove it, or use `targetRefs`.",
  ),
  "value-never-matches": warning(
    "A policy or a route has a principal, path or method that no call can have.",
    "Correct it.",
  ),
  "identity-without-mtls": warning("A policy goes by callers' identities where mTLS is off.", "Turn it on."),
  "deny-closes-tcp": warning("A DENY rule has HTTP fields and no port, so it closes TCP ports.", "Name the ports.", {
    otherwise: ["info", "if the ports are unknown"],
  }),
  "patch-ignored": warning("Istio skips an EnvoyFilter's operation on that kind of target.", "Use `MERGE`."),
  "patch-order": warning(
    "A patch needs a filter that another EnvoyFilter may add later, or follows the router.",
    "Set `priority`.",
  ),
  "mtls-conflict": error(
    "A DestinationRule's TLS mode is one that the pods refuse, by their PeerAuthentication or for lack of a sidecar. Pods with no Service in the input are taken to have the label `app: NAME`.",
    "Make the two agree.",
  ),
  "mtls-implicit": info(
    "A traffic policy sets no TLS mode toward `STRICT` pods, and the input does not say whether automatic mTLS is on.",
    "If it is off, set `ISTIO_MUTUAL`.",
  ),
  "subset-policy-unused": warning(
    "No route names a subset that has a traffic policy, so the policy never applies.",
    "Route to it, or move the policy up.",
  ),
  "unknown-subset": error("A route names a subset that the host's DestinationRule lacks.", "Define it."),
  "empty-subset": warning(
    "No pod has the labels of a subset or version that gets traffic.",
    "Deploy it, or correct the labels.",
    { otherwise: ["info", "if it gets none"] },
  ),
  "gateway-skips-mesh-route": warning(
    "A gateway routes to a whole service, while mesh routes pick subsets of it.",
    "Name the subset at the gateway too.",
  ),
  "https-to-http-port": warning(
    "Port 443 is declared as HTTP, and nothing starts TLS toward it.",
    "Declare it as HTTPS.",
  ),
  "double-tls": error(
    "A DestinationRule starts TLS toward a port whose callers already send TLS.",
    "Declare the port as HTTP, or remove `tls`.",
    { otherwise: ["warning", "for a Service"] },
  ),
  "tls-route-after-termination": error(
    "A server ends TLS, and the VirtualService has only `tls` routes for it.",
    "Use `http` routes, or pass TLS through.",
  ),
  "http-route-on-passthrough": error(
    "A server passes TLS through, and the VirtualService has only `http` routes for it.",
    "Use `tls` routes, or end TLS.",
  ),
  "host-not-on-gateway": warning("No server of the Gateway admits the VirtualService's hosts.", "Add the host."),
  "shared-certificate": warning(
    "Two servers on one port of the same pods have one certificate. Browsers reuse a connection, and get 404.",
    "Use one server, or two certificates.",
  ),
  "sni-required": info(
    "A server with named hosts refuses clients that send no SNI.",
    "Call it by name, or use the host `*`.",
    { otherwise: ["warning", "for an IP address, or behind an AWS load balancer that ends TLS"] },
  ),
  "sni-outside-hosts": error(
    "A route's `sniHosts` are not among the VirtualService's hosts.",
    "Add or correct the name.",
  ),
  "host-conflict": error(
    "Two GlobalServices, two mesh VirtualServices, or two TLS servers of one port claim a host.",
    "Keep one.",
  ),
  "fault-with-retries": warning(
    "A route injects a fault, which its own retries and timeout do not act on.",
    "Inject it at the server's proxy.",
  ),
  "http-route-without-http-port": warning(
    "HTTP routes are for a service whose ports all have other protocols.",
    "Declare the port as HTTP.",
  ),
  "protocol-undeclared": info(
    "HTTP routes depend on Istio's detection of the protocol.",
    "Set `appProtocol`, or name the port `http-…`.",
  ),
  "proxy-user-id": warning("A container runs as user 1337, whose calls pass the sidecar by.", "Use another user."),
  "nginx-http10": warning(
    "A ConfigMap has a `proxy_pass` without `proxy_http_version 1.1`. Envoy refuses HTTP/1.0.",
    "Add the directive.",
  ),
  "citadel-drops-connections": warning(
    "A headless Service stands beside `istio-citadel`, whose renewals restart the proxies.",
    "Reconnect, or upgrade Istio.",
  ),
  "log-without-flags": warning("The mesh's access-log format lacks `%RESPONSE_FLAGS%`.", "Add it."),
};

const FILES = {
  "invalid-input": error(
    "A file or an object cannot be read. The rest is analysed without it.",
    "As the message says.",
  ),
  conflict: error(
    "Resources contradict each other, or one reaches outside its workspace. A hub would refuse them.",
    "As the message says.",
  ),
  redefined: warning(
    "An object is defined again, differently. The later one is analysed. `apply` takes such files only one by one.",
    "Keep one.",
  ),
};

const ROUTES = {
  "no-path": warning("A caller has no path to a service.", "Ask `hopwise explain`.", {
    otherwise: ["info", "if the service names no consumers, and some reach it"],
  }),
  "sole-transit": warning(
    "Without this transit cluster, callers would have no path, even once the hub had routed anew.",
    "Add a transit cluster, a link or a provider.",
  ),
  "uncalled-service": info(
    "For an hour or more, the access logs of every cluster that may call a shared service show no call to it.",
    "If that lasts, stop sharing it.",
  ),
  "unused-consumers": info(
    "For an hour or more, the access logs of some clusters that may call a service show no call to it.",
    "If that lasts, narrow `consumers`.",
  ),
  "no-failover": warning(
    "A workspace exposes Services for failover, and no edge has reported one in two clusters.",
    "Run the edges, or correct the labels.",
  ),
  "address-loop": warning(
    "A cluster has the address of a relay that comes before it, so no route dials it there.",
    "Correct one of the two addresses.",
  ),
  "no-gateway-address": warning(
    "The gateway address of a provider or transit cluster is not known.",
    "Declare it, or run an edge.",
  ),
  "roots-differ": error("A caller and a provider share no root certificate.", "Issue their CAs from one root."),
  "trust-domain-refused": error(
    "A provider does not accept a caller's trust domain.",
    "Add it to the mesh configuration.",
    { inDoctor: "warning" },
  ),
  "reserved-port": error("A port is one that Istio's proxy keeps for itself, such as 15021.", "Use another."),
  "ports-differ": warning("A provider lacks a port that others have.", "Align the Services, or set `spec.ports`."),
  "protocols-differ": warning(
    "Providers declare different protocols for a port.",
    "Align them, or declare the protocol.",
  ),
  "unknown-network": warning("Nothing declares a network that is named.", "Apply it, or correct the name."),
  "unknown-cluster": warning(
    "A service or an edge names a Cluster that does not exist.",
    "Apply it, or correct the name.",
  ),
  "set-aside": error(
    "The planner cannot plan a service, so clusters keep the routes that they have for it.",
    "Make it [smaller](../design/scale.md#what-a-service-may-cost), or delete it.",
  ),
  "no-host": warning(
    "A host belongs to another service, or got no address.",
    "Choose another, or see [Addresses](../tasks/addresses.md).",
  ),
  "cut-off-by-typo": error(
    "Callers are cut off, and an unknown cluster's or network's name is nearly one that exists. Only `analyze` finds it.",
    "Correct the name, or declare it.",
  ),
  "no-provider": warning("A service has no provider, or only expired ones.", "List them, or export the Service."),
  "no-ports": warning("A service's ports are not known.", "Set `spec.ports`, or run an edge."),
  "no-selector": warning("A provider's pods are not known.", "Set `spec.selector` or `backend`."),
  "all-drained": warning("Every provider has weight 0, or is drained.", "Give one a weight, or uncordon it."),
  withheld: warning("A setting keeps a provider from sharing the service.", "See that resource."),
  unshareable: warning("A Service selects no pods, or has no TCP port.", "Share another, or give a `backend`."),
  "provider-not-named": warning(
    "A cluster exports a service whose GlobalService names other providers.",
    "Add it, or remove the export.",
  ),
  "other-cluster-set": warning(
    "A consumer that is named has no provider in its [cluster set](../design/routing.md#cluster-sets).",
    "Name the providers.",
  ),
  "consumers-unenforced": warning(
    "Providers cannot refuse every caller that is no consumer.",
    "Give each cluster its own trust domain.",
  ),
  "identity-unchecked": warning(
    "Callers take any certificate of the mesh, since a provider's accounts are unknown.",
    "Set `spec.serviceAccounts`.",
    { otherwise: ["info", "until its edge reports"] },
  ),
  "upgrade-review": warning(
    "[An upgrade](../tasks/upgrade.md#reviews) wrote down what a former default implied.",
    "Change the resource, or acknowledge it.",
  ),
  headless: info("The pods of a headless Service have no names of their own.", "Run them as a StatefulSet."),
  "tiers-under-dns": warning(
    "In files, fallbacks have hostnames, for which Istio before 1.30 ignores tiers.",
    "Use addresses, or an edge.",
    { otherwise: ["info", "in `analyze`"] },
  ),
};

const TEAMS = {
  waiting: warning("A resource refers to one that is absent.", "Apply it, or correct the name."),
  "not-enforced": warning("A field is kept, and has no effect.", "See [TSB's kinds](tsb.md)."),
  "fails-closed": warning(
    "A guard cannot be enforced, so what it guards is not exposed.",
    "See [TSB's kinds](tsb.md).",
  ),
  "several-organizations": warning(
    "Resources name several organizations, and a hub is one.",
    "Use tenants, or several hubs.",
  ),
  "no-gateway": warning(
    "No Service is known for a gateway's pods. In `doctor`: there is no east-west gateway.",
    "Deploy it.",
  ),
  "no-mesh-port": warning("A gateway's Service lacks port 15443.", "Add the port."),
  "no-destination": warning(
    "A gateway's route leads to a Service or port that its cluster lacks.",
    "Correct the route.",
  ),
  "no-rate-limiter": warning(
    "A cluster has no service to count a gateway's rate limits.",
    "Set `rateLimit.enabled` in the edge's chart.",
  ),
  "needs-restart": warning("A gateway takes a setting only when it starts.", "Annotate its pods."),
  "no-default-version": warning("Other tenants' calls may reach a canary's pods.", "Name the usual version."),
  "direct-wins": warning(
    "A setting does nothing for a host that has Istio objects of its own.",
    "Keep one of the two.",
  ),
  "host-now-shared": warning("A team's object is for an outside host that Hopwise now routes too.", "Remove the host."),
  "empty-wave": warning(
    "A wave of the [RolloutPolicy](../tasks/rollout.md) has no cluster.",
    "Label one, or remove the wave.",
  ),
  "rule-waits": warning(
    "An action of a [rule](../tasks/rules.md) lacks its handler or its instance. A check refuses meanwhile.",
    "Apply that, or correct the name.",
  ),
  "outsiders-denied": warning(
    "Callers from outside the mesh call as the gateway, which the service does not admit.",
    "Admit the gateway.",
  ),
  "shared-trust-domain": warning(
    "A rule would have to tell apart clusters of one trust domain, so it denies those callers in all.",
    "Give each its own domain.",
  ),
  "deny-without-mtls": warning(
    "Under `trafficMode: OPTIONAL`, a caller with no certificate gets past deny rules.",
    "Remove the mode.",
  ),
  "allow-policies-add-up": warning(
    "An ALLOW policy of yours stands beside Hopwise's, and Istio admits whoever either does.",
    "Make it a DENY policy.",
  ),
  "gateway-identity-unknown": warning(
    "A gateway's service account is unknown, so a service behind it denies the callers that it lists.",
    "Set `spec.serviceAccounts`, or run an edge.",
  ),
  "root-namespace": warning(
    "A workspace's settings are left out of Istio's root namespace.",
    "Take it out of the workspace.",
  ),
  "outbound-unknown": warning(
    "A cluster is taken to have `REGISTRY_ONLY`, since nothing says whether it has.",
    "Set `spec.registryOnly`, or run an edge.",
  ),
  "foreign-host": warning(
    "A team's resource has a host outside its tenant's namespaces and domains.",
    "Remove it, or add the domain.",
  ),
  "needs-privilege": warning(
    "A stored EnvoyFilter is in a workspace that is not privileged.",
    "Delete it, or set `privileged`.",
  ),
  "no-tracing-provider": warning("A mesh lacks the tracing provider that is named.", "Add it to `meshConfig`."),
  "sticky-until-gateway": info("Sessions stick to a pod only inside the caller's cluster.", "Use an IngressGateway."),
};

const EDGES = {
  "stale-edge": warning("An edge that has joined is not connected.", "See its log."),
  "no-edge": info("No edge has joined for a Cluster.", "Start one.", {
    otherwise: ["warning", "if routes wait for it"],
  }),
  cordoned: info(
    "The cluster is [cordoned or drained](../tasks/operation.md#taking-a-cluster-out).",
    "Uncordon it when the work is done.",
  ),
  "dead-hop": warning(
    "A next hop's gateway has answered the cluster's edge, and [no longer does](../design/routing.md#dead-hops).",
    "Mend the gateway or the network. The hop returns by itself.",
  ),
  expired: warning(
    "An edge has been away for longer than `expireAfter`, so its cluster is withdrawn.",
    "Bring it back, or delete the Cluster.",
  ),
  "objects-refused": error("An edge could not apply objects.", "See `hopwise status`."),
  "deletion-held": warning(
    "An edge holds back a [mass deletion](../tasks/kubernetes.md#mass-deletions).",
    "Undo or confirm it.",
  ),
  "edge-ahead": error(
    "An edge has applied a commit that this hub's log lacks, and takes nothing from it.",
    "Stop a stale hub, or run `hopwise accept-restore`.",
  ),
  "edge-outdated": error(
    "An edge is older than this hub, or may not write WorkloadEntries. It keeps its objects, and is sent no change.",
    "Upgrade the edge, with its chart.",
  ),
  "edge-awaited": warning(
    "An edge has not dialled since a restore, so [new hosts get no address](../tasks/addresses.md#after-a-restore).",
    "Reinstate it, or go on without it.",
  ),
  "twin-edges": error("Two edges run with one identity.", "Stop one."),
  "inventory-refused": warning(
    "A cluster's report is past [a cap](../tasks/kubernetes.md#caps), or is not valid.",
    "Mend what it names.",
  ),
  "gateway-overlap": warning("A Gateway of yours overlaps `*.hopwise.internal` on port 15443.", "Narrow its hosts.", {
    inDoctor: "error",
  }),
  "host-claimed": warning("A ServiceEntry of yours competes with Hopwise's.", "Delete it."),
  "rule-claimed": warning("A DestinationRule of yours competes with Hopwise's.", "Delete it."),
  "route-claimed": warning("A VirtualService of yours competes with Hopwise's.", "Delete it."),
  "namespace-claimed": warning("A Sidecar or Telemetry of yours competes with Hopwise's.", "Delete it."),
  "access-logs-unsent": warning(
    "The edge takes access logs, and the mesh sends it none.",
    "Add [the provider and the Telemetry](../tasks/seeing-traffic.md).",
    { inDoctor: "error" },
  ),
  "access-logs-partial": warning(
    "A Telemetry or a Sidecar keeps a namespace's access logs from the edge.",
    "Name the edge's provider, or its namespace, there.",
  ),
  "sidecar-hides-hosts": warning("A Sidecar's egress list leaves out shared hosts.", "Add them."),
  "no-dns-capture": warning("Pods cannot resolve shared hosts.", "Turn on Istio's DNS capture.", { inDoctor: "error" }),
  "pods-without-dns-capture": warning(
    "Other sidecars have DNS capture, and these do not.",
    "Turn it on for them, and restart them.",
  ),
  "revisions-differ": warning(
    "Istio's revisions differ in trust domain or root namespace.",
    "Align them, or remove one.",
    { inDoctor: "error" },
  ),
  "ipv6-cluster": warning("The cluster's first IP family is IPv6.", "Use a cluster with IPv4 first.", {
    inDoctor: "error",
  }),
  "gateway-ipv6-only": warning("The east-west gateway has no IPv4 address.", "Make its Service dual-stack.", {
    inDoctor: "error",
  }),
  "names-leak": warning(
    "Names under the fleet's suffix would go to the upstream DNS servers.",
    "See [Names](../tasks/kubernetes.md#names-stay-in-the-cluster).",
    { inDoctor: "error" },
  ),
  "service-export-ignored": warning(
    "A ServiceExport shares nothing, since it may be another system's.",
    "Set `serviceExports` in the edge's chart.",
  ),
  "mcs-objects-behind": warning(
    "An edge cannot write ServiceImports, or the conditions of ServiceExports. Calls are not affected.",
    "Install the CRDs of Multi-Cluster Services, and upgrade the edge's chart.",
  ),
  "pods-unnamed": warning(
    "A headless service has more pods than [get a name](../tasks/mcs.md#a-name-for-each-pod).",
    "Split it into several Services, or name fewer consumers.",
  ),
  "rate-limiter-down": warning("The rate-limit service has no ready pod.", "See its Deployment."),
  "gateway-overreach": warning(
    "A team's Gateway has come to select pods outside its workspace.",
    "Select by a label of its own.",
  ),
  "ambient-mode": warning("Pods in ambient mode can neither call nor serve shared services.", "Use sidecars."),
  "namespace-not-discovered": warning(
    "Istio's `discoverySelectors` leave out a namespace with Hopwise's objects.",
    "Label it.",
    { inDoctor: "error" },
  ),
  "no-sidecar": warning("No pod of an exported Service has a sidecar.", "Turn on injection."),
  "target-port-unknown": warning(
    "No pod has the port that a Service's `targetPort` names.",
    "Name the port, or give a number.",
  ),
  "target-port-differs": warning("Pods give one named port different numbers.", "Align them."),
  "mesh-config-unknown": warning("Istio's ConfigMap could not be read.", "Give `--istio-namespace`."),
  "fact-left-out": warning("A fact about the cluster is malformed or too large.", "Correct or declare it."),
  "service-left-out": warning("A Service is beyond the inventory's limits.", "Describe it in a GlobalService."),
};

const DOCTOR = {
  "istio-elsewhere": error(
    "istiod runs in another namespace than the one that was given.",
    "Give `--istio-namespace`.",
  ),
  "istio-crds-missing": error("The cluster does not serve Istio's kinds.", "Install Istio."),
  "permissions-missing": error("The edge lacks rights.", "Install or upgrade its chart."),
  "not-checked": error("Your credentials cannot read the cluster.", "Use others."),
  "gateway-not-ready": warning("The east-west gateway has no ready pod.", "See its pods' events."),
  "gateway-port-closed": warning("No Service offers its port 15443.", "Add the port."),
  "gateway-has-no-address": warning("Its Service has no address for other clusters.", "Give it one, or declare one."),
  "root-unknown": warning("Istio has published no root certificate.", "Check istiod."),
  "fleet-not-compared": info("No hub was there to compare roots with.", "Set `HOPWISE_HUB`."),
};

const IMPORT = {
  "needed-first": warning(
    "Something in a cluster would cost calls in [the move](../tasks/import.md).",
    "See to it before you apply the services.",
  ),
  "not-imported": warning(
    "A name, a rule or a setting has no counterpart in the printed fleet.",
    "Do what the finding says before you turn the former set-up off.",
  ),
  "imported-otherwise": info(
    "The fleet does something in another way, or rests on an assumption.",
    "Check that it fits.",
  ),
};

/** By the headings of the reference page. */
export const FINDING_SECTIONS = {
  "Istio objects": ISTIO,
  Files: FILES,
  "Routes between clusters": ROUTES,
  "Teams, gateways and settings": TEAMS,
  "Edges and their clusters": EDGES,
  "Only in `doctor`": DOCTOR,
  "Only in `import`": IMPORT,
};

export const CATALOGUE = { ...ISTIO, ...FILES, ...ROUTES, ...TEAMS, ...EDGES, ...DOCTOR, ...IMPORT };

export type FindingCode = keyof typeof CATALOGUE;

export type SeverityOf<Code extends FindingCode> = Severity &
  ((typeof CATALOGUE)[Code] extends CatalogueEntry<infer Usual, infer Other> ? Usual | Other : never);
