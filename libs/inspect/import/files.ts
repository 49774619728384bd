import { isRecord, type Problem } from "#base";
import { formatPath, readResources, type FieldPath, type FilePlace, type InputFile } from "#model";
import { readFound, type FoundObject } from "./objects.ts";

const DUMP_FIX = "Give what `kubectl get -o yaml` prints.";

/** The objects in one cluster's files. */
export function readDump(sources: readonly InputFile[]): { objects: FoundObject[]; problems: Problem[] } {
  const [objects, problems]: [FoundObject[], Problem[]] = [[], []];
  const take = (item: unknown, place: FilePlace, at: FieldPath, listed: object): void => {
    const complain = (path: FieldPath, problem: Omit<Problem, "file" | "line">): void =>
      void problems.push({ file: place.file, line: place.lineOf([...at, ...path]), ...problem });
    const { apiVersion, kind, items, metadata } = { ...listed, ...(isRecord(item) ? item : {}) };
    // The text is not quoted, since it may be a kubeconfig or a token.
    if (!isRecord(item) || typeof kind !== "string" || typeof apiVersion !== "string")
      return complain([], { message: "it is not a Kubernetes object, with an apiVersion and a kind", fix: DUMP_FIX });
    if (kind === "Config" && "contexts" in item)
      return complain([], { message: "it is a kubeconfig", fix: "Give it with --kubeconfig." });
    if (kind.endsWith("List") && Array.isArray(items)) {
      // In an API server's own lists, only the list says what its items are.
      const type = { apiVersion, kind: kind.slice(0, -"List".length) || undefined };
      return items.forEach((each, index) => take(each, place, [...at, "items", index], type));
    }
    const checked = readFound({ apiVersion, kind }, item);
    if (checked && !checked.mistakes) objects.push(checked.value);
    const object = isRecord(metadata) && typeof metadata.name === "string" ? `${kind}/${metadata.name}` : kind;
    for (const { path, message, fix } of checked?.mistakes ?? [])
      complain(path, { object, field: formatPath(path) || undefined, message, fix });
  };
  const input = readResources(sources, { take: (item, place) => (take(item, place, [], {}), true) });
  return { objects, problems: [...input.problems, ...input.doubts, ...problems] };
}
