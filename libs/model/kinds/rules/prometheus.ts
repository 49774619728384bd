import { z } from "zod";
import { checked, checkedText, choice, distinctList, duration, mistake, oneOf } from "../../schema/fields.ts";
import { shortText, wholeNumber } from "../../schema/fields.ts";
import { description } from "../../schema/kind.ts";
import { anyCaseFields, dottedName } from "./fields.ts";

const MOST_BUCKETS = 200;

const real = z.preprocess(
  (value) => (typeof value === "string" && /^[-+]?[\d.]+(e[-+]?\d+)?$/i.test(value) ? Number(value) : value),
  z.number(),
);
const above = (least: number): z.ZodType<number> =>
  real.refine((value) => value > least, mistake(`it is not greater than ${least}`, "Give a larger number."));
const numFiniteBuckets = wholeNumber(1, MOST_BUCKETS);

const anyBuckets = anyCaseFields({
  linearBuckets: anyCaseFields({ numFiniteBuckets, width: above(0), offset: real.optional() })
    .optional()
    .describe("The upper bounds are `offset + width * i`, for i from 0 to `numFiniteBuckets`, and then `+Inf`."),
  exponentialBuckets: anyCaseFields({ numFiniteBuckets, growthFactor: above(1), scale: above(0) })
    .optional()
    .describe("Likewise, with `scale * growthFactor ^ i`."),
  explicitBuckets: anyCaseFields({ bounds: z.array(real).min(1).max(MOST_BUCKETS) }).optional(),
});

/** The upper bound of each bucket but the last, which has none. */
export function boundsOf({
  linearBuckets: linear,
  exponentialBuckets: exponential,
  explicitBuckets: explicit,
}: z.infer<typeof anyBuckets>): number[] {
  const each = (finite: number, bound: (index: number) => number): number[] =>
    // Fifteen digits make 0.3 of 0.1 * 3, which is what a query's `le` will say.
    Array.from({ length: Math.min(finite, MOST_BUCKETS) + 1 }, (_, index) => Number(bound(index).toPrecision(15)));
  if (linear) return each(linear.numFiniteBuckets, (index) => (linear.offset ?? 0) + linear.width * index);
  if (exponential)
    return each(exponential.numFiniteBuckets, (index) => exponential.scale * exponential.growthFactor ** index);
  return explicit?.bounds ?? [];
}

const buckets = checked(
  oneOf(anyBuckets, ["linearBuckets", "exponentialBuckets", "explicitBuckets"]),
  (value, complain) => {
    const bounds = boundsOf(value);
    if (!bounds.every((bound, index) => Number.isFinite(bound) && bound > (bounds[index - 1] ?? -Infinity)))
      complain([], "its bounds are not finite and rising", "Make each bound greater than the one before.");
  },
);

const labelName = checkedText(
  (text) => /^[A-Za-z]\w{0,127}$/.test(text) && text !== "le" && text !== "quantile",
  "a name that Prometheus takes for a label",
  "Start with a letter, and use letters, digits and underscores. le and quantile are Prometheus's own.",
);

const metric = checked(
  anyCaseFields({
    namespace: shortText.optional(),
    name: shortText
      .optional()
      .describe(
        "The metric is `NAMESPACE_NAME`, by default `istio` and the instance's name. Names under `hopwise_`, `nodejs_` and `process_` are the hub's. Durations count in seconds.",
      ),
    instanceName: dottedName,
    description: description.optional(),
    kind: choice("COUNTER", "GAUGE", "DISTRIBUTION"),
    buckets: buckets.optional(),
    labelNames: distinctList(labelName, { label: (each) => each })
      .max(32)
      .optional()
      .describe("Some of the instance's dimensions. A value is cut at 128 characters."),
    maxSeries: wholeNumber(1, 100_000)
      .optional()
      .describe("The default is 2,000. Further events go to a series whose labels are all `_overflow_`."),
  }),
  ({ kind, buckets }, complain) => {
    if (kind === "DISTRIBUTION" && !buckets)
      complain(["buckets"], "a distribution needs them", "Give linearBuckets, exponentialBuckets or explicitBuckets.");
  },
);

export type MetricInfo = z.infer<typeof metric>;

export function metricName({ namespace, name, instanceName }: MetricInfo): string {
  return `${namespace || "istio"}_${name || instanceName}`.replace(/\W/g, "_").replace(/^(?=\d)/, "_");
}

export const prometheusParams = anyCaseFields({
  metrics: z.array(metric).min(1).max(200),
  metricsExpirationPolicy: anyCaseFields({
    metricsExpiryDuration: duration("1s").describe("A series goes after this long with no event."),
    expiryCheckIntervalDuration: duration("100ms").optional(),
  }).optional(),
});
