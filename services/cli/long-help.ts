import type { Command } from "commander";

/** Paragraphs for a command's own `--help`, and so for the reference. Lists of commands show only the summary. */
const PARAGRAPHS: Record<string, readonly string[] | undefined> = {
  plan: [
    "It takes READ on what the change writes. It exits with 1 if the change is invalid, or needs `--allow-loss` and lacks it. In `--without-link`, a cluster's name stands for its network, and the other direction stays.",
    "`-o json` gives the `revision` that it was compared with; `changes` and `findings`, as for `apply`; `clusters`, each with its `objects` `before` and `after`; `routes`, each with a `service`, a calling `cluster`, a `message` and a `change` (`gains`, `loses`, `changes` or `interrupted`); `access`, with each `caller` who `gains` or `loses` it and the `rule`; `needsAllowLoss` and `losses`; `forbidden`, why you could not write it yourself; and `notes` on roles, tokens and rollouts. A plan to undo also has `leftAlone`, the resources about access that stay, and `restores`, a rollback's revision.",
  ],
  delete: [
    "Where a name is ambiguous, or a resource does not exist, it changes nothing and exits with 1. With `--cascade` it takes DELETE on each resource that goes.",
  ],
  get: [
    "It takes `KIND[,KIND] [NAME...]`, `KIND/NAME...` or `all`, as do `describe`, `edit`, `label`, `wait` and `delete`. A name may leave out its parents. Flags may be spelt as for kubectl, such as `-o=yaml`, `--filename` and `-R`.",
    "A Cluster also has `status.edge` and `status.routes`. Lists have the built-in roles only as a table. With `-w`, JSON and YAML are the API's events.",
  ],
  edit: [
    "It runs `HOPWISE_EDITOR`, `KUBE_EDITOR`, `EDITOR` or `vi`, and again after a mistake. If somebody changes a resource meanwhile, it writes nothing.",
  ],
  wait: [
    "A resource is `Ready` once its change has passed every wave, the clusters have confirmed it, and it has no error. A GlobalService also needs a caller with a path, and a Cluster a `Connected` edge.",
  ],
  "auth can-i": [
    "The verbs are `get`, `create`, `update`, `apply`, `delete`, `set-policy` and `*`. With no name or parent, it asks about the whole organization. Some fields take more rights, which `apply --dry-run` shows.",
  ],
  check: [
    "A hop is `answered` if a provider's certificate came back, and `wrong-identity` if another did. It is `unreachable` with no TCP connection, and `no-answer` if the next hop took the connection but no provider answered. It is `unknown` if the edge is offline, busy, writes to a file, or does not hold the route yet.",
    "It exits with 0 only if every hop is `answered`. `-o json` gives `result` (`ok`, `failed`, `unknown` or `no-route`), `failedHop`, `reason`, and `paths` with their `hops`.",
  ],
  import: [
    "It only reads, and needs no hub. The fleet goes to standard output, and what was not carried over to standard error, or with `-o json` also into `findings`. Neither changes the exit code. A cluster is named as Istio names it, or else after its file or context.",
    "A cluster's files are what `kubectl get -A -o yaml` prints of namespaces, nodes, pods and services, and of Istio's gateways, serviceentries, destinationrules, virtualservices and sidecars, with the configmaps of Istio's namespace. For Admiral, add deployments, Argo's rollouts and Admiral's own kinds.",
    "Of a remote secret it keeps only the names of its keys, which say who watches whom. Leave those secrets out of files: with none, every cluster is taken to call every other.",
  ],
  confirm: ["It takes DELETE on that Cluster."],
  "rollout status": [
    "A team sees its own clusters and halts. With a revision, it also shows what an abort would take back. The commands that steer take a revision too, and then do nothing unless that rollout is still there.",
  ],
  "rollout pause": ["The open wave still takes the change, and nothing halts it. It takes WRITE on RolloutPolicy."],
  "rollout resume": [
    "After a halt, the wave is judged and soaks afresh. It takes WRITE on RolloutPolicy. After a halt, and without `--skip-wave`, WRITE on one of the rollout's resources will do.",
  ],
  "rollout abort": [
    "It acts in every wave at once, and keeps later commits, except their changes to the same resources. It takes WRITE on every kind at the organization, or after a halt on all of the rollout's resources.",
  ],
  "audit log": [
    "An author is `NAME` for an operator, `user:NAME`, `serviceaccount:NAME`, `oidc:LOGIN`, `edge:CLUSTER`, `system:hub` or `system:planner`. Besides those of resources, the kinds are Host, Token, Edge, Machine, Authority, Inventory and Service. Filters combine, and a span includes both ends. `--follow` with `-o json` prints a commit a line.",
  ],
  "audit show": ["A wave's confirmations stand under the commit that opened the wave."],
  "audit verify": [
    "At the first fault it names the revision or the plan, and exits with 1. A record that is set aside, and that the log does without, is only a note. A changed commit fails until `hopwise repair` has restored it, and a changed plan until the routes are computed again. `--data` and `--kafka` read the store itself, and change no record.",
    "The hub's audit service verifies 10 minutes after its start and then every 6 hours, against the head of the time before. It rests nine tenths of the time as it does so.",
  ],
  revert: ["It takes the rights to read and write all that the commit changed, so a team can undo its own."],
  "token join": ["It takes SET_POLICY on that Cluster, as revoking its edge does."],
  login: [
    "With no flag, it saves a token from `HOPWISE_TOKEN` or a pipe, and at a terminal opens the browser, or what `BROWSER` names. With an address, `--context` names what is saved, by default after the host. With none, it signs in to that context again.",
  ],
  console: ["The link lasts a day at most."],
  ratelimit: [
    "It serves Envoy's `envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit` for the domain `hopwise`. In a descriptor, `hopwise.rule` is an opaque id, and `hopwise.limit` is `COUNT/UNIT`, such as `100/MINUTE`, with the unit `SECOND`, `MINUTE`, `HOUR` or `DAY`. With `hopwise.only-address`, it counts only where `remote_address` is that address. Where a key repeats, its first entry gives the meaning. Each combination of all the entries, in order, has its own counter.",
    "A request is one hit, or its `hits_addend`, or the descriptor's, whose 0 only asks whether one hit would pass. Each status has `current_limit`, `limit_remaining` and `duration_until_reset`, rounded up to seconds. Where a limit of 0 refuses a request, the other statuses are a bare `OK`. A missing or malformed limit, a malformed address and another domain are `OK`, and logged once a minute.",
  ],
  "vip free": ["Addresses that the later waves of a rollout still route are not freed."],
  "vip range": [
    "The log holds the range, so the hub's `--vip-range` counts only until the first address is given out. A loopback, link-local, multicast or broadcast range is refused.",
  ],
  "host-agent": [
    "In an AgentConfiguration, `host.auto` (the default) and `host.aws.ec2` take the credential and addresses from EC2's metadata service, by IMDSv2. With a join token, `auto` reads the network interfaces instead. Each `host.custom.credential[].plugin` has a `name`, a `path` (by default `onboarding-agent-NAME-plugin` on the `PATH`), `args` and `env`, and they are tried in turn until one is admitted. `host.custom.hostinfo` is a `plugin`, or `basic.networkInterfaces`: those that match one `include` and no `exclude` (RE2), where private ranges count as `VPC`.",
    "`sidecar.istio.revision` chooses the istiod and mesh settings. `sidecar.stdout.filename` and `stderr.filename` are appended to, from the agent's working folder. `settings.connection.timeout` (30s) bounds one call of a plugin, and in `settings.connection.retryPolicy.exponentialBackoff`, `initialInterval` (1s) doubles up to `maxInterval` (15s).",
    "In a HostConfiguration, `hub`, `fingerprint`, `group`, `cluster` and `name` are as the flags, which win. `audience` is what credential plugins are asked for, by default the CA's fingerprint. `addressType` is `VPC` or `INTERNET`, and the first such address is used, IPv4 first. `ec2.endpoint` is the metadata service.",
    "Under its `sidecar`, `enabled: false` is for a machine that only runs instances. `pilotAgent`, `envoy`, `bootstrapTemplate`, `user` and `readinessPort` are by default as in Istio's package, and that user must be able to pass through `--data`. `capture` is `IPTABLES`, `NFTABLES` for an Istio that has it, or `NONE` for rules of your own. `outboundRanges` sends more through the sidecar, such as the cluster's Service range, or `\"*\"`.",
    "Under its `instances`, `mode` is `OFF`, `PULL` or `PUSH`, and the last two need the `user` who runs the scripts. The times are `statusInterval` (5s), `startTimeout` (2m), `stopTimeout` (30s) and `scriptTimeout` (10m), but `bin/status` gets at most 30s.",
  ],
  completion: [
    "Put `source <(hopwise completion bash)` in `~/.bashrc`, the same with `zsh` in `~/.zshrc` after `compinit`, or `hopwise completion fish | source` in `~/.config/fish/config.fish`. It asks no hub, so it knows no names of resources.",
  ],
  schema: [
    "It covers Hopwise's own documents and the host agent's whole, TSB's and Istio's in their `spec`, and no others. It has fields, types and ranges, and leaves the form of names and addresses, and whatever lies between resources, to `hopwise analyze -f`. It marks a few spellings that Hopwise still reads: `snake_case` fields, older names such as `namespaceSelectors`, fields with no value, and parents that only an annotation or `fqn` names.",
  ],
};

export function addLongHelp(parent: Command, prefix = ""): void {
  for (const command of parent.commands) {
    const path = prefix + command.name();
    const [summary, more] = [command.description(), PARAGRAPHS[path]];
    if (more) command.summary(summary).description([summary, ...more].join("\n\n"));
    addLongHelp(command, `${path} `);
  }
}
