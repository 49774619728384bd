import { asResourceKey, resourceAt, SUPPRESS_ANNOTATION, type Finding, type Fleet, type Labels } from "#model";

export function suppressedBy(annotations: Labels | undefined): string[] {
  return annotations?.[SUPPRESS_ANNOTATION]?.split(/[\s,]+/).filter(Boolean) ?? [];
}

export function isSuppressedIn(fleet: Fleet, { code, object }: Finding): boolean {
  return suppressedBy(resourceAt(fleet, asResourceKey(object))?.metadata.annotations).includes(code);
}

/** A pattern is `CODE`, or `CODE=OBJECT`. An object that ends in `*` stands for all that begin so. */
export function matchesPattern(pattern: string, { code, object }: Finding): boolean {
  const [wanted, key = "*"] = pattern.split("=");
  return wanted === code && (key.endsWith("*") ? object.startsWith(key.slice(0, -1)) : key === object);
}
