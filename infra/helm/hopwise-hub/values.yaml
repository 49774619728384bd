image:
  # Required. Build the image from infra/Dockerfile and push it where the cluster can pull it.
  repository: ""
  # By default the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Required. The names or addresses by which edges reach the hub. They go into its certificate.
advertise: []

# Required. The name of a Secret with the first admin token under the key `token`.
adminTokenSecret: ""

# Where hosts get their addresses, as a CIDR. Empty: 240.1.0.0/16, or the range that the log already holds.
vipRange: ""

api:
  # A kubernetes.io/tls Secret for REST and gRPC. A renewed certificate is picked up without a restart.
  tlsSecret: ""
  # Without a certificate the chart needs this, for a port-forward or a proxy that ends TLS.
  allowPlainHttp: false
  serviceType: ClusterIP
  # A Secret whose keys are the files that handlers name, such as a webhook's signing key.
  rulesSecret: ""
  # `hopwise hub --help` describes these, as its --oidc-* flags.
  oidc:
    # With an issuer and a clientId, people sign in at that provider. With an audience alone, the hub only takes its tokens.
    issuer: ""
    clientId: ""
    # A Secret with that client's secret under `clientSecret`. The command line then needs a cliClientId, which has none.
    clientSecret: ""
    cliClientId: ""
    audience: ""
    scopes: []
    authParams: ""
    jwks: ""
    userClaim: ""
    groupsClaim: ""
    # A Secret with the issuers' CA under `ca.crt`, where the system's roots do not cover them.
    caSecret: ""

# embedded: one pod, with the log on a volume. kafka: a Deployment for each service, on Kafka and Redis.
mode: embedded

embedded:
  size: 10Gi
  storageClassName: ""

kafka:
  # HOST:PORT of some of the brokers.
  brokers: []
  tls: false
  # A Secret with the brokers' CA under `ca.crt`, where the system's roots do not cover them.
  caSecret: ""
  # A kubernetes.io/tls Secret, where the brokers ask for a client certificate.
  clientSecret: ""
  # plain, scram-sha-256 or scram-sha-512, with a Secret that has `username` and `password`.
  sasl: ""
  saslSecret: ""
  # The hub refuses `plain` without TLS, which sends the password in the clear, unless this is set.
  allowPlainPassword: false
  # The hub refuses topics that one broker's loss could take acknowledged commits from, unless this is set.
  allowSingleCopy: false
  # A Secret with Redis's URL under `url`.
  redisSecret: ""
  # A Secret with `authority.json`, from `hopwise ca init --ca DIR`. Only distributors mount it.
  authoritySecret: ""
  replicas: { api: 2, planner: 2, distributor: 2, audit: 1 }

# Where edges connect, over mTLS. Whatever stands in front of it must pass TCP through.
edgeService:
  type: LoadBalancer
  port: 8471
  annotations: {}
  loadBalancerSourceRanges: []

# `hopwise sync`, which mirrors this cluster's custom resources into the hub. It is a pod of its own, and only it has rights here.
sync:
  enabled: false
  # Required. A Secret with the token of a ServiceAccount of the hub, under the key `token`. An admin's is refused.
  # A new one is picked up without a restart.
  tokenSecret: ""
  # The namespaces that count, each with the node where its rights end, such as `shop: tenants/shop`. With `organization`,
  # whoever may write there has the token's whole role, as has whoever may write the cluster-wide kinds.
  namespaces: {}
  # Installs the CRDs. They stay when the chart is uninstalled.
  crds: true
  applySet: crds
  # The API's URL, by default that of its Service. With api.tlsSecret, the certificate must have that name.
  hub: ""
  # A Secret with that certificate's CA under `ca.crt`, where the system's roots do not cover it.
  caSecret: ""

# A PodMonitor and a PrometheusRule, for the Prometheus Operator.
monitoring:
  enabled: false
  # Those by which your Prometheus selects them.
  labels: {}
  # Where you keep Hopwise's source, ending in a slash. Each alert's runbook_url starts with it.
  sourceUrl: ""
  # A Secret with a token that reads everything, under the key `token`. With it, alerts name clusters and services.
  tokenSecret: ""
  # With api.tlsSecret: the PodMonitor's tlsConfig, such as `serverName` and `ca`.
  tlsConfig: {}

env: []
resources:
  requests: { cpu: 100m, memory: 256Mi }
  limits: { memory: 2Gi }
podAnnotations: {}
# Fields over the usual ones: user, group and fsGroup 1000, which are left to the cluster on OpenShift.
podSecurityContext: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
