version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # These methods share their answers with REST, where a resource has one shape whichever route gives it.
  ignore_only:
    RPC_REQUEST_RESPONSE_UNIQUE:
      &shared [
        proto/hopwise/v1/access.proto,
        proto/hopwise/v1/api.proto,
        proto/hopwise/v1/applications.proto,
        proto/hopwise/v1/audit.proto,
        proto/hopwise/v1/console.proto,
        proto/hopwise/v1/rollout.proto,
      ]
    RPC_RESPONSE_STANDARD_NAME: *shared
breaking:
  use: [FILE]
