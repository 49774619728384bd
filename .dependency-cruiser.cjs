/* global module */
/** The groups of libs/, and the folders of each. Both import only those before them. */
const GROUPS = {
  base: [],
  platform: ["os", "telemetry", "pki", "rpc", "kube", "log", "coordination", "ratelimit"],
  model: ["schema", "kinds", "fleet", "input", "teams", "expression", "rules", "machines", "routes"],
  istio: ["objects", "traffic", "security", "gateway", "render"],
  mesh: ["topology", "traffic", "routing", "authorization", "mcs", "desired"],
  state: ["fold", "stages", "goals"],
  release: ["order", "plans", "planning"],
  sync: ["updates", "cluster", "apply", "dns", "mcs", "discovery", "machines", "probes", "traffic"],
  hub: [
    "rbac",
    "operation",
    "decisions",
    "machines",
    "upgrade",
    "store",
    "history",
    "rules",
    "adapters",
    "checks",
    "v1",
  ],
  inspect: [
    "findings",
    "traffic",
    "analysis",
    "status",
    "explain",
    "preview",
    "probe",
    "doctor",
    "overview",
    "audit",
    "backup",
  ],
};
const tests = "\\.test\\.ts$";
const pureCore = "^libs/(base|model|istio|mesh|state|release)/";

const inOrder = (parent, names) =>
  names.map((name, place) => ({
    name: `${parent}/${name} imports only those before it`,
    severity: "error",
    from: { path: `^${parent}/${name}/`, pathNot: tests },
    to: { path: `^${parent}/`, pathNot: `^${parent}/(${names.slice(0, place + 1).join("|")})/` },
  }));

module.exports = {
  forbidden: [
    ...inOrder("libs", Object.keys(GROUPS)),
    ...Object.entries(GROUPS).flatMap(([group, folders]) => inOrder(`libs/${group}`, folders)),
    {
      name: "only-the-listed-groups",
      severity: "error",
      from: {},
      to: { path: "^libs/", pathNot: `^libs/(${Object.keys(GROUPS).join("|")})/` },
    },
    {
      name: "a-group-is-imported-by-its-entry-point",
      severity: "error",
      from: { path: "^((?:libs|services)/[^/]+)/", pathNot: tests },
      to: { path: "^libs/", pathNot: ["^$1/", "^libs/[^/]+/index\\.ts$"] },
    },
    { name: "no-cycles", severity: "error", from: {}, to: { circular: true } },
    { name: "resolvable", severity: "error", from: {}, to: { couldNotResolve: true } },
    { name: "libs-know-no-service", severity: "error", from: { path: "^libs/" }, to: { path: "^services/" } },
    {
      name: "only-the-cli-imports-other-services",
      severity: "error",
      from: { path: "^services/([^/]+)/", pathNot: "^services/cli/" },
      to: { path: "^services/", pathNot: "^services/$1/" },
    },
    {
      name: "source-knows-no-test",
      severity: "error",
      from: { path: "^(libs|services)/", pathNot: tests },
      to: { path: ["^(test|infra)/", tests] },
    },
    {
      name: "the-core-does-no-io",
      severity: "error",
      from: { path: pureCore, pathNot: [tests, "^libs/model/input/sources\\.ts$"] },
      to: { path: ["^(node:)?(fs|https?|tls|dns|child_process)", "^libs/platform/"] },
    },
    {
      name: "routing-knows-no-istio",
      severity: "error",
      from: { path: "^libs/(mesh|state|release)/", pathNot: [tests, "^libs/mesh/desired/"] },
      to: { path: "^libs/istio/" },
    },
    {
      name: "kafkajs-stays-behind-the-log",
      severity: "error",
      from: { pathNot: "^libs/platform/log/kafka/" },
      to: { path: "node_modules/kafkajs/" },
    },
  ],
  options: {
    doNotFollow: { path: "node_modules|^test/|^infra/" },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ["exports"], conditionNames: ["import", "require", "node", "default"] },
  },
};
