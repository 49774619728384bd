import { DIRECT_KINDS, formatPath, NO_SUCH_FIELD } from "#model";
import type { z } from "zod";
import type { Diagnosis } from "../diagnosis.ts";
import { about, partOf, type AnalyzedObject } from "./analyzed-object.ts";
import type { ClusterObjects } from "./cluster-objects.ts";
import { policiesOf } from "./traffic-policies.ts";
import { refusalsIn } from "./webhook/refusals.ts";

/** What the API server or Istio's webhook would refuse, or warn of. */

/** A hub asks more of these in a team's object than Istio does. */
const STRICTER = /(\b(hosts?|sniHosts|gateways|subset|selector)(\[\d+\])?|subsets\[\d+\]\.name|\.port\.number)$/;

/** The only two that Istio still takes in snake_case. */
const OLD_SPELLINGS = /\.(jwks_uri|mirror_percent)$/;

const SPECS = new Map(
  DIRECT_KINDS.map(({ documentKind, schema }) => [
    documentKind,
    (schema as unknown as z.ZodObject).shape.spec as z.ZodType,
  ]),
);

function* schemaMistakes(subject: AnalyzedObject): Generator<Diagnosis> {
  const schema = SPECS.get(subject.kind);
  // A team's object was held to the schema when it was read.
  if (!schema || !subject.placeOf || !subject.document) return;
  for (const { path, message, fix } of partOf(schema, subject.document, ["spec"]).mistakes ?? []) {
    const field = formatPath(path);
    if (OLD_SPELLINGS.test(field)) continue;
    if (message === NO_SUCH_FIELD) {
      const outcome = "kubectl refuses the object, and other clients drop the field";
      yield about(subject, field, { code: "unknown-field", message: `Istio 1.31 has no ${field}: ${outcome}.`, fix });
    } else if (!STRICTER.test(field)) {
      yield about(subject, field, { code: "invalid-object", message: `Istio refuses ${field}: ${message}.`, fix });
    }
  }
}

export function* invalidObjects(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const subject of clusterObjects.written) {
    yield* schemaMistakes(subject);
    for (const [field, why, fix] of refusalsIn(subject))
      yield about(subject, field, { code: "invalid-object", message: `Istio refuses ${field}: ${why}.`, fix });
  }
}

export function* deprecatedFields(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const uses: (readonly [AnalyzedObject, string, unknown, string])[] = [
    ...clusterObjects.routings.flatMap(({ owner, field, rule }) => [
      [owner, `${field}.fault.delay.percent`, rule.fault?.delay?.percent, "percentage.value"] as const,
      [owner, `${field}.mirrorPercent`, rule.mirrorPercent, "mirrorPercentage.value"] as const,
    ]),
    ...clusterObjects.all("DestinationRule").flatMap((rule) =>
      policiesOf(rule).map(({ field, policy: { outlierDetection } }) => {
        const at = `${field}.outlierDetection.consecutiveErrors`;
        return [rule, at, outlierDetection?.consecutiveErrors, "consecutive5xxErrors"] as const;
      }),
    ),
  ];
  for (const [subject, field, value, successor] of uses) {
    if (value === undefined || subject.isGenerated) continue;
    yield about(subject, field, {
      code: "deprecated-field",
      message: `${field} is deprecated.`,
      fix: `Use ${successor}.`,
    });
  }
}
