image:
  # Required. Build the image from infra/Dockerfile and push it where the cluster can pull it.
  repository: ""
  # By default the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Required. HOST:PORT of the hub's gRPC port. The host must be one of the names that the hub advertises.
hub: ""

# From `hopwise token join CLUSTER`. It works once; after that the edge has its identity in a Secret.
joinToken: ""
# Or the name of a Secret of your own, with the token under the key `token`.
joinTokenSecret: ""
# Or no secret at all: with these two the edge shows its service account's token, which its Cluster's `spec.join` admits.
cluster: ""
# The first line of `hopwise ca list`. The edge sends its token to no other hub. Change it when you retire that CA.
hubFingerprint: ""

istioNamespace: istio-system
# The labels of the east-west gateway's pods. Empty: istio=eastwestgateway.
gatewaySelector: {}

# true: Hopwise is this cluster's implementation of Multi-Cluster Services, so a ServiceExport shares its Service, and
# the cluster gets ServiceImports and names under clusterset.local.
# false: they are another's. Unset, they share nothing either, and `hopwise status` warns of them.
serviceExports: null
# Installs the CRDs of ServiceExport and ServiceImport. They stay when the chart is uninstalled.
mcsCrds: false

# The Istio kinds that the edge may write for teams, besides the six that routes need. An object of a kind that you
# take out here is refused in this cluster, and `hopwise status` shows it.
teamKinds:
  networking.istio.io: [sidecars, workloadgroups, proxyconfigs]
  security.istio.io: [peerauthentications, requestauthentications]
  telemetry.istio.io: [telemetries]
# Lets the edge write EnvoyFilters, which can make any proxy of the mesh do anything. Gateways need them for a rate-limit
# service of your own, external authorizers, `topology` and wildcard egress hosts. rateLimit.enabled implies it.
envoyFilters: false

# Machines outside Kubernetes. By namespace, the service accounts that they may have, such as `shop: [db]`. The edge
# may then get tokens for exactly those. Their namespaces must exist.
machines:
  accounts: {}

# Lets the edge read the cluster's DNS configuration, in kube-system. Without it the edge has no rights there.
readCoreDns: true
# Has the edge keep a zone in CoreDNS, so that names under the fleet's suffix never go to the upstream servers.
dnsZone: true
# Has the edge dial its next hops, to put dead ones last, and its gateway's pods, to confirm routes. It needs port 15443 of both.
watchHops: true
# Makes `helm uninstall` run `hopwise leave`, and refuse while other clusters depend on this one.
leaveOnUninstall: true

# The service that counts for gateways' rate limits, as hopwise-ratelimit:8081. Its pods have the edge's image,
# resources and placement. It needs the release in hopwise-system. A NetworkPolicy admits only gateways that have a limit.
rateLimit:
  enabled: false
  # More than 1 needs redisSecret.
  replicas: 1
  # The name of a Secret with a Redis URL under the key `url`. Empty: the counters are in memory.
  redisSecret: ""

# Has the edge take its proxies' access logs, for `hopwise top` and for rules on requests. The notes that Helm prints
# say what the mesh then needs.
traffic:
  enabled: false
  # The name of a Secret with the files that those rules' handlers name.
  rulesSecret: ""

# A PodMonitor and a PrometheusRule, for the Prometheus Operator.
monitoring:
  enabled: false
  # Those by which your Prometheus selects them.
  labels: {}
  # Where you keep Hopwise's source, ending in a slash. Each alert's runbook_url starts with it.
  sourceUrl: ""

# More variables for the edge, such as HTTPS_PROXY.
env: []
resources:
  requests: { cpu: 50m, memory: 128Mi }
  limits: { memory: 512Mi }
podAnnotations: {}
# Fields over the usual ones: user, group and fsGroup 1000, which are left to the cluster on OpenShift.
podSecurityContext: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
