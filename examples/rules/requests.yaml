# Counts and times the calls between clusters. Each edge serves its own callers' on /metrics.
apiVersion: config.istio.io/v1alpha2
kind: instance
metadata: { name: requests, namespace: platform }
spec:
  compiledTemplate: metric
  params:
    value: "1"
    dimensions:
      caller: source.workload.name
      service: destination.service.host
      code: response.code
---
apiVersion: config.istio.io/v1alpha2
kind: instance
metadata: { name: durations, namespace: platform }
spec:
  compiledTemplate: metric
  params:
    value: response.duration
    dimensions:
      service: destination.service.host
---
apiVersion: config.istio.io/v1alpha2
kind: handler
metadata: { name: requests, namespace: platform }
spec:
  compiledAdapter: prometheus
  params:
    metrics:
      - {
          namespace: fleet,
          name: requests_total,
          instanceName: requests,
          kind: COUNTER,
          labelNames: [caller, service, code],
        }
      - namespace: fleet
        name: request_duration_seconds
        instanceName: durations
        kind: DISTRIBUTION
        labelNames: [service]
        buckets: { explicitBuckets: { bounds: [0.005, 0.025, 0.1, 0.5, 2.5, 10] } }
---
apiVersion: config.istio.io/v1alpha2
kind: rule
metadata: { name: requests, namespace: platform }
spec:
  match: context.protocol != "tcp"
  actions:
    - { handler: requests, instances: [requests, durations] }
