import { Failure, quoted } from "#base";
import type { Labels } from "#model";

export type LabelSelector = (labels: Labels | undefined) => boolean;

const TERM =
  /^(?:!\s*(?<absent>[\w./-]+)|(?<key>[\w./-]+)(?:\s*(?<sign>==?|!=)\s*(?<one>[\w.-]*)|\s+(?<set>in|notin)\s*\((?<many>[\w.,\s-]+)\))?)$/;

/** As Kubernetes reads one: all its terms must hold, and `!=` and `notin` hold where the label is absent. */
export function parseSelector(text: string): LabelSelector {
  const terms = text.split(/,(?![^(]*\))/).map((term) => {
    const groups: Record<string, string | undefined> | undefined = TERM.exec(term.trim())?.groups;
    if (!groups)
      throw new Failure("usage", `The selector has ${quoted(term.trim())}, which is no term.`, {
        fix: "Give KEY=VALUE, KEY!=VALUE, KEY, !KEY, KEY in (A,B) or KEY notin (A,B), with commas between.",
      });
    const { absent, key = absent ?? "", sign, one, set, many } = groups;
    const values = (one ?? many)?.split(",").map((each) => each.trim());
    const isNegated = absent !== undefined || sign === "!=" || set === "notin";
    return (labels: Labels): boolean =>
      (Object.hasOwn(labels, key) && (values?.includes(labels[key] ?? "") ?? true)) !== isNegated;
  });
  return (labels = {}) => terms.every((holds) => holds(labels));
}
