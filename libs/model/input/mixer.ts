import { isRecord, quoted, type Fields } from "#base";
import { isRuleKind, RULE_KINDS } from "../fleet/resource.ts";
import type { Checked } from "../fleet/validate.ts";
import { camelKeys, MIXER_API } from "../kinds/rules/fields.ts";
import { ADAPTER_NAMES } from "../kinds/rules/handler.ts";
import { TEMPLATE_NAMES } from "../kinds/rules/instance.ts";
import { API_VERSION } from "../schema/kind.ts";

export function isMixerKind({ apiVersion, kind }: Fields): boolean {
  if (apiVersion === API_VERSION) return typeof kind === "string" && isRuleKind(kind);
  return typeof apiVersion === "string" && apiVersion.startsWith("config.istio.io/");
}

/** Rewrites one of Mixer's objects, in the newer form or the older, in the one form that Hopwise stores. */
export function fromMixer(document: Fields): Checked<Fields> {
  if (document.apiVersion !== MIXER_API && document.apiVersion !== API_VERSION) {
    const message = `${quoted(document.apiVersion)} is not allowed`;
    return { mistakes: [{ path: ["apiVersion"], message, fix: `Set it to ${MIXER_API}.` }] };
  }
  const word = typeof document.kind === "string" ? document.kind.toLowerCase() : "";
  const { metadata } = document;
  const spec = camelKeys(document.spec ?? {});
  const stored = (kind: string, body: unknown, suffix?: string): Checked<Fields> => ({
    value: {
      ...document,
      apiVersion: API_VERSION,
      kind,
      // The older form's names are unique only within their kind, and rules refer to them as NAME.KIND.
      metadata:
        suffix && isRecord(metadata) && typeof metadata.name === "string"
          ? { ...metadata, name: `${metadata.name}.${suffix}` }
          : metadata,
      spec: body,
    },
  });

  const kind = RULE_KINDS.find(({ name }) => name.toLowerCase() === word)?.name;
  if (kind === "Handler" && isRecord(spec)) return stored(kind, handlerSpec(spec));
  if (kind === "Instance" && isRecord(spec)) {
    const { template, ...rest } = spec;
    // Such as `istio.mixer.adapter.metric.Metric`.
    const short = typeof template === "string" && /^istio\.mixer\.adapter\.(\w+)\.\w+$/.exec(template)?.[1];
    return stored(kind, "compiledTemplate" in spec ? spec : { ...rest, compiledTemplate: short || template });
  }
  if (kind) return stored(kind, spec);

  // An attribute generator's parameters are the user's own names, so they are taken as they were written.
  const given = isRecord(document.spec) ? document.spec : {};
  const { attributeBindings, attribute_bindings, failPolicy, fail_policy, ...params } = given;
  const own = { attributeBindings: attributeBindings ?? attribute_bindings, failPolicy: failPolicy ?? fail_policy };
  const extra = Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined));
  const body = { ...extra, params: isRecord(spec) ? params : spec };
  if (TEMPLATE_NAMES.includes(word)) return stored("Instance", { compiledTemplate: word, ...body }, word);
  if (ADAPTER_NAMES.includes(word) || (word !== "" && "connection" in given))
    return stored("Handler", handlerSpec({ compiledAdapter: word, ...body }), word);
  const kinds = [...RULE_KINDS.map(({ name }) => name.toLowerCase()), ...ADAPTER_NAMES, ...TEMPLATE_NAMES];
  const message = document.kind ? `Hopwise has no kind ${quoted(document.kind)} of Mixer's` : "it is missing";
  return { mistakes: [{ path: ["kind"], message, fix: `Use one of ${kinds.join(", ")}, or remove the object.` }] };
}

/** With a connection it runs in another process, whichever field names it. That may stand inside `params`, beside `param`. */
function handlerSpec(spec: Fields): Fields {
  let flat = spec;
  if (!("connection" in spec) && isRecord(spec.params) && "connection" in spec.params) {
    const { param, params = param, ...rest } = spec.params;
    flat = { ...spec, ...rest, params };
  }
  if (!("connection" in flat) || ("adapter" in flat && "compiledAdapter" in flat)) return flat;
  const { compiledAdapter, adapter = compiledAdapter, params, ...rest } = flat;
  return { ...rest, adapter, params };
}

/** No schema here describes the parameters of an adapter in another process, so they get the types that kubectl gives. */
export function withTypedParams(stored: Checked<Fields>, typed: () => Checked<Fields>): Checked<Fields> {
  if (stored.mistakes) return stored;
  const { kind, spec } = stored.value;
  if (kind !== "Handler" || !isRecord(spec) || !("connection" in spec)) return stored;
  const other = typed();
  return other.mistakes
    ? other
    : { value: { ...stored.value, spec: { ...spec, params: (other.value.spec as Fields).params } } };
}
