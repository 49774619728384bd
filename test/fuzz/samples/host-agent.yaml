apiVersion: config.agent.onboarding.tetrate.io/v1alpha1
kind: AgentConfiguration
host:
  custom:
    credential: [{ plugin: { name: vault, path: /opt/bin/vault-jwt, args: [--role=db], env: [{ name: A, value: b }] } }]
    hostinfo: { basic: { networkInterfaces: { include: ["^ens"], exclude: ["9$"] } } }
settings:
  connection:
    timeout: 30s
    retryPolicy: { exponentialBackoff: { initialInterval: 1s, maxInterval: 15s } }
---
apiVersion: hopwise.io/v1
kind: HostConfiguration
hub: hub.example.com:8471
group: shop/db
sidecar: { enabled: true, readinessPort: 15021, outboundRanges: [10.0.0.0/8] }
instances: { mode: PULL, user: nobody, statusInterval: 5s }
