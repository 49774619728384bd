import { isRecord, quoted, type Fields } from "#base";
import { DIRECT_KINDS } from "../fleet/resource.ts";
import type { Checked, Mistake } from "../fleet/validate.ts";
import { GROUP_ANNOTATIONS, TSB_ANNOTATION } from "../kinds/istio/fields.ts";
import { isDnsLabel } from "../schema/fields.ts";
import { SUPPRESS_ANNOTATION } from "../schema/finding.ts";
import { APPLY_SET_ANNOTATION, SOURCE_ANNOTATION } from "../schema/kind.ts";
import { GROUP_TYPES } from "../schema/kind.ts";
import { plainName } from "../schema/scope.ts";

const PARENTS = ["tenant", "workspace"].map((parent) => `${TSB_ANNOTATION}${parent}`);

/** Whether the object is of a kind that a group takes, or claims to stand in one. */
export function isForGroup({ apiVersion, metadata }: Fields): boolean {
  if (typeof apiVersion !== "string" || !apiVersion.includes(".istio.io/")) return false;
  const annotations = isRecord(metadata) && isRecord(metadata.annotations) ? metadata.annotations : {};
  return (
    /^(networking|security)\./.test(apiVersion) ||
    Object.keys(annotations).some((key) => key.startsWith(TSB_ANNOTATION))
  );
}

/** Checks that an Istio object names a group that may hold it. Istio's versions of a kind all have the same fields. */
export function fromIstio(document: Fields): Checked<Fields> {
  const [apiGroup, version = ""] = String(document.apiVersion).split("/");
  const kind = DIRECT_KINDS.find((each) => each.documentKind === document.kind && each.apiGroup === apiGroup);
  if (!kind || !/^v1(alpha3|beta1)?$/.test(version)) {
    const message = `no group takes a ${quoted(document.kind)} of ${quoted(document.apiVersion)}`;
    return {
      mistakes: [
        { path: ["kind"], message, fix: "Correct it, or apply it with kubectl. docs/tasks/teams.md lists the kinds." },
      ],
    };
  }
  const metadata = isRecord(document.metadata) ? document.metadata : {};
  const annotations = isRecord(metadata.annotations) ? { ...metadata.annotations } : {};
  const mistakes: Mistake[] = [];
  const refuse = (key: string | undefined, message: string, fix: string): void =>
    void mistakes.push({ path: ["metadata", "annotations", ...(key ? [key] : [])], message, fix });

  const allowed = [...kind.groupTypes, "istiointernal" as const];
  const choices = allowed.map((type) => GROUP_ANNOTATIONS[type]).join(" or ");
  const [type, second] = GROUP_TYPES.filter((each) => annotations[GROUP_ANNOTATIONS[each]] !== undefined);
  if (!type) {
    refuse(
      undefined,
      "it names no group",
      `Annotate it with ${PARENTS.join(", ")} and ${choices}, or apply it with kubectl.`,
    );
    return { mistakes };
  }
  if (second) refuse(GROUP_ANNOTATIONS[second], "it names two groups", "Remove one of the two.");
  else if (!allowed.includes(type))
    refuse(GROUP_ANNOTATIONS[type], `a ${type} group takes no ${kind.documentKind}`, `Use ${choices}.`);
  for (const key of [...PARENTS, GROUP_ANNOTATIONS[type]]) {
    const value = annotations[key];
    const name = typeof value === "string" || typeof value === "number" ? plainName(String(value)) : undefined;
    if (name !== undefined && isDnsLabel(name)) annotations[key] = name;
    else
      refuse(
        key,
        value === undefined ? "it is missing" : `${quoted(value)} is not a valid name`,
        "Give the name, as a DNS label.",
      );
  }
  for (const field of ["labels", "annotations"]) {
    const keys = Object.keys(isRecord(metadata[field]) ? metadata[field] : {});
    for (const key of keys.filter(
      (each) =>
        each.startsWith("hopwise.io/") &&
        ![SUPPRESS_ANNOTATION, APPLY_SET_ANNOTATION, SOURCE_ANNOTATION].includes(each),
    ))
      mistakes.push({
        path: ["metadata", field, key],
        message: "keys under hopwise.io/ are Hopwise's own",
        fix: "Remove it.",
      });
  }
  return mistakes.length > 0
    ? { mistakes }
    : { value: { ...document, apiVersion: kind.apiVersion, metadata: { ...metadata, annotations } } };
}
