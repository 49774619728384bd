import { nearestName } from "#base";
import { asResourceKey, finding, isOwn, resourceAt, type Finding, type Fleet } from "#model";
import { networkCostsOf, topologyOf } from "#mesh";

/** Each guess goes through every name. */
const MOST_GUESSES = 100;

/**
 * An unknown name is only a warning, since it may be declared later or in other files. One that is nearly a known name, where
 * callers are cut off too, is a mistake.
 */
export function typoFindings(fleet: Fleet, found: readonly Finding[]): Finding[] {
  const { members } = topologyOf(fleet);
  const clusters = [...members.keys()];
  const declared = [...networkCostsOf(fleet).keys()];
  const networks = new Set([...declared, ...Array.from(members.values(), ({ network }) => network ?? []).flat()]);
  const withoutPath = new Set(
    found.filter(({ code, severity }) => code === "no-path" && severity !== "info").map(({ object }) => object),
  );

  const suspectsIn = (object: string): { names: readonly (string | undefined)[]; known: readonly string[] }[] => {
    const resource = resourceAt(fleet, asResourceKey(object));
    if (!resource || !isOwn(resource)) return [];
    if (resource.kind === "GlobalService") {
      const { providers = [], consumers = [] } = resource.spec;
      const namesNobody = (side: readonly { cluster?: string | undefined }[]): boolean =>
        withoutPath.has(object) || side.every(({ cluster }) => cluster !== undefined && !members.has(cluster));
      return [providers, consumers]
        .filter(namesNobody)
        .map((side) => ({ names: side.map(({ cluster }) => cluster), known: clusters }));
    }
    if (withoutPath.size === 0) return [];
    if (resource.kind === "Cluster") return [{ names: [resource.spec.network], known: declared }];
    if (resource.kind !== "Network") return [];
    return [{ names: resource.spec.reaches?.map(({ network }) => network) ?? [], known: [...networks] }];
  };

  const waiting = new Set(
    found.filter(({ code }) => /^unknown-(cluster|network)$/.test(code)).map(({ object }) => object),
  );
  return [...waiting]
    .slice(0, MOST_GUESSES)
    .flatMap((object) =>
      suspectsIn(object).flatMap(({ names, known }) =>
        names
          .filter((name) => name !== undefined && !known.includes(name) && nearestName(name, known) !== undefined)
          .map((name) =>
            finding(
              "cut-off-by-typo",
              object,
              `Callers are cut off, and ${name} looks like a misspelt name.`,
              `Correct it, or declare ${name}.`,
            ),
          ),
      ),
    );
}
