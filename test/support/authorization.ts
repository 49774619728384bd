export const SIDECAR = { "security.istio.io/tlsMode": "istio" };

const fits = (value, pattern) =>
  pattern === "*"
    ? value !== ""
    : pattern.startsWith("*")
      ? value.endsWith(pattern.slice(1))
      : pattern.endsWith("*")
        ? value.startsWith(pattern.slice(0, -1))
        : value === pattern;

/**
 * Istio's reading of a namespace's AuthorizationPolicies, written apart from the code that makes them. It knows only
 * conditions on the caller's certificate. An empty `principal` is a caller with none.
 */
export function policiesAdmit(policies, labels, principal) {
  const attributes = { "source.principal": principal, "source.namespace": principal.split("/")[2] ?? "" };
  const holds = ({ key, values, notValues = [] }) =>
    (!values || values.some((each) => fits(attributes[key] ?? "", each))) &&
    !notValues.some((each) => fits(attributes[key] ?? "", each));
  const own = policies.filter(({ spec }) =>
    Object.entries(spec.selector?.matchLabels ?? {}).every(([key, value]) => labels[key] === value),
  );
  const matches = ({ spec }) => (spec.rules ?? []).some(({ when = [] }) => when.every(holds));
  const [denying, allowing] = ["DENY", "ALLOW"].map((action) => own.filter(({ spec }) => spec.action === action));
  return !denying.some(matches) && (allowing.length === 0 || allowing.some(matches));
}
