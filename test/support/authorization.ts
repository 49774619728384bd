export const SIDECAR = { "security.istio.io/tlsMode": "istio" };

const fits = (value, pattern) =>
  pattern === "*"
    ? value !== ""
    : pattern.startsWith("*")
      ? value.endsWith(pattern.slice(1))
      : pattern.endsWith("*")
        ? value.startsWith(pattern.slice(0, -1))
        : value === pattern;

/** What Istio leaves out of a DENY rule on a connection that is not HTTP. */
const isOfHttp = (key) => key.startsWith("request.");
const OPERATIONS = {
  ports: "destination.port",
  hosts: "request.host",
  paths: "request.path",
  methods: "request.method",
};

function conditionsOf({ from: [{ source }] = [{ source: {} }], to: [{ operation }] = [{ operation: {} }], when = [] }) {
  const negated = (field) => `not${field[0].toUpperCase()}${field.slice(1)}`;
  const fields = [
    ...Object.entries(OPERATIONS).map(([field, key]) => [operation, field, key]),
    [source, "principals", "source.principal"],
  ];
  return [
    ...when,
    ...fields.map(([part, field, key]) => ({ key, values: part[field], notValues: part[negated(field)] })),
  ];
}

/**
 * Istio's reading of a namespace's AuthorizationPolicies, written apart from the code that makes them. An empty
 * `principal` is a caller with no certificate. A call with no `host` is not HTTP.
 */
export function policiesAdmit(policies, labels, principal, { port, sni, host, issuer } = { host: "any" }) {
  const attributes = {
    "source.principal": principal,
    "source.namespace": principal.split("/")[2],
    "destination.port": `${port}`,
    "connection.sni": sni,
    "request.host": host,
    "request.auth.claims[iss]": issuer,
  };
  const holds = ({ key, values, notValues = [] }) =>
    (host === undefined && isOfHttp(key)) ||
    ((!values || values.some((each) => fits(attributes[key] ?? "", each))) &&
      !notValues.some((each) => fits(attributes[key] ?? "", each)));
  const own = policies.filter(({ spec }) =>
    Object.entries(spec.selector?.matchLabels ?? {}).every(([key, value]) => labels[key] === value),
  );
  const matches = ({ spec }) => (spec.rules ?? []).some((rule) => conditionsOf(rule).every(holds));
  const [denying, allowing] = ["DENY", "ALLOW"].map((action) => own.filter(({ spec }) => spec.action === action));
  return !denying.some(matches) && (allowing.length === 0 || allowing.some(matches));
}
