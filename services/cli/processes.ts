import { Option, type Command } from "commander";
import { listenAddress } from "#base";
import { commaList, count, DEFAULT_DATA, DEFAULT_GRPC_PORT, DEFAULT_PORT, durationArgument } from "./arguments.ts";
import { HUB_SERVICES, port, serviceList } from "./arguments.ts";
import { machineAccounts } from "./declare-machines.ts";
import { add, istioOptions, kafka, kubernetes, lazily, logLevel, output, vipRange } from "./declare.ts";

const api = (): Option[] => [
  new Option("--tls-cert <file>", "serve the API over TLS, with this certificate chain"),
  new Option("--tls-key <file>", "the key of --tls-cert"),
  new Option("--allow-plain-http", "serve the API without TLS, though not on loopback").conflicts("tlsCert"),
  new Option("--oidc-issuer <url>", "take this provider's tokens"),
  new Option("--oidc-audience <name>", "the audience that OIDC tokens must be for, if not a client's id"),
  new Option(
    "--oidc-client-id <id>",
    "the client by which people sign in; its secret, if any, goes in HOPWISE_OIDC_CLIENT_SECRET",
  ),
  new Option(
    "--oidc-cli-client-id <id>",
    "a client with no secret, for `login` (default: --oidc-client-id, if it has none)",
  ),
  new Option(
    "--oidc-scopes <names>",
    "what to ask for beside openid (default: profile, email, groups and offline_access, where offered)",
  ).argParser(commaList),
  new Option(
    "--oidc-auth-params <query>",
    "more for the authorization request, such as prompt=select_account for Entra (default: prompt=consent, with offline_access)",
  ),
  new Option("--oidc-jwks <url|file>", "the OIDC provider's keys (default: from its discovery document)"),
  new Option("--oidc-user-claim <name>", "the claim that is a User's loginName").default("sub"),
  new Option("--oidc-groups-claim <name>", "the claim whose values map to Teams").default("groups"),
  new Option("--max-body <MiB>", "the most that an apply may carry").argParser(count(256, 1)).default(64),
  new Option("--rate-limit <count>", "requests a second, for each caller").argParser(count(1_000_000, 1)).default(500),
];

const serviceExports = (): Option[] => [
  new Option(
    "--service-exports",
    "share each Service that has a ServiceExport: Hopwise is this cluster's MCS implementation",
  ),
  new Option("--no-service-exports", "ServiceExports are another implementation's, so do not warn of them"),
];

/** The commands that run in a cluster, or for good. */
export function declareProcesses(program: Command): void {
  add(program, "hub", "run the hub", vipRange(), api(), kafka(), logLevel())
    .option("--data <dir>", "where the log, the CA and the first token are kept", DEFAULT_DATA)
    .option("--listen <address>", "the address to listen on; :: for all", listenAddress, "127.0.0.1")
    .option("--port <port>", "for the console, the REST and gRPC APIs, health and metrics", port, DEFAULT_PORT)
    .option("--grpc-port <port>", "for edges and host agents", port, DEFAULT_GRPC_PORT)
    .option("--advertise <names>", "more names for the certificate that edges see", commaList)
    .option("--ca <dir>", "the CA's folder, the same for every distributor (default: ca in the data folder)")
    .option("--rule-secrets <dir>", "the keys and tokens that handlers name (default: secrets in the data folder)")
    .addOption(
      new Option("--redis <url>", "with --kafka: Redis, for leases, presence and snapshots").env("HOPWISE_REDIS"),
    )
    .option("--run <services>", `the services of this process (default: ${HUB_SERVICES.join(",")})`, serviceList)
    .addOption(
      new Option("--settle <duration>", "from an edge's answer until its proxies are taken to have a change")
        .argParser(durationArgument("0", "30s"))
        .default(500, "500ms"),
    )
    .addOption(
      new Option("--edge-cert-ttl <duration>", "how long an edge's certificate lasts")
        .argParser(durationArgument("5s", "365d"))
        .default(86_400_000, "24h"),
    )
    .addOption(
      new Option("--heartbeat <duration>", "how often each side of a stream shows that it is alive")
        .argParser(durationArgument("100ms", "5m"))
        .default(5000, "5s"),
    )
    .option(
      "--snapshot-every <records>",
      "with --redis: how many records to write between snapshots",
      count(1e9),
      10_000,
    )
    .option("--reset-admin-token", "replace the admin token, where every token is lost")
    .action(lazily(() => import("./commands/hub.ts"), "runHub"));
  add(
    program,
    "edge",
    "run a cluster's edge, writing to Kubernetes or to a file",
    kubernetes("the one that this pod runs in"),
    istioOptions(),
    serviceExports(),
    logLevel(),
  )
    .requiredOption(
      "--hub <host:port>",
      "the hub's gRPC address, or a TCP relay to it; several with commas between are tried in turn",
    )
    .addOption(
      new Option("--join-token <token>", "needed the first time, and after a revocation").env("HOPWISE_JOIN_TOKEN"),
    )
    .addOption(
      new Option(
        "--account-token-file <file>",
        "join with this service-account token, for the audience hopwise/CLUSTER/FINGERPRINT",
      ).conflicts("joinToken"),
    )
    .option("--cluster <name>", "with --account-token-file: the Cluster whose spec.join admits it")
    .option("--hub-fingerprint <sha256>", "with --account-token-file: the hub's CA, from `hopwise ca list`")
    .option("--data <dir>", "where the edge keeps its state (default: .hopwise/edges/<cluster>)")
    .addOption(
      new Option("--out <dir>", "write DIR/<cluster>.yaml, and not to Kubernetes").conflicts(["kubeconfig", "context"]),
    )
    .option("--probe", "with --out: dial next hops for `check` and rollouts, as an edge in Kubernetes does")
    .option(
      "--no-watch-hops",
      "in Kubernetes: dial neither next hops, to find dead ones, nor the gateway, to confirm routes",
    )
    .option("--no-dns-zone", "keep no zone for the fleet's suffix in CoreDNS")
    .addOption(machineAccounts())
    .addOption(
      new Option("--access-log-port <port>", "take the access logs of this cluster's proxies, on every address")
        .argParser(port)
        .conflicts("out"),
    )
    .option("--rule-secrets <dir>", "the keys and tokens that handlers name (default: secrets in the data folder)")
    .option("--health-port <port>", "serve /healthz, /readyz and /metrics on every address", port)
    .action(lazily(() => import("./commands/edge.ts"), "runEdgeCommand"));
  add(program, "ratelimit", "run the rate-limit service that gateways ask", logLevel())
    .option("--listen <address>", "the address to listen on; :: for all", listenAddress, "127.0.0.1")
    .option("--port <port>", "for Envoy's rate-limit API and gRPC health, without TLS", port, 8081)
    .addOption(
      new Option("--redis <url>", "keep the counters in Redis, which replicas share").env("HOPWISE_RATELIMIT_REDIS"),
    )
    .action(lazily(() => import("./commands/ratelimit.ts"), "runRateLimit"));
  add(
    program,
    "doctor",
    "check a cluster before it joins",
    kubernetes(),
    istioOptions(),
    serviceExports(),
    output(),
  ).action(lazily(() => import("./commands/doctor.ts"), "runDoctor"));
  add(program, "leave", "remove all that Hopwise made in a cluster", kubernetes())
    .option("--force", "though other clusters depend on it")
    .option("--dry-run", "only say which cluster it is, and fail if others depend on it")
    .action(lazily(() => import("./commands/leave.ts"), "runLeave"));
}
