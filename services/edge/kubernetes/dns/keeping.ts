import { sortedUnique } from "#base";
import type { KubeClient } from "#platform";
import { CATCH_ALL_KEYS, isUnder, namesToResolve, suffixesOf, withZones } from "#sync";
import type { ReconcileTask } from "../reconciler.ts";
import { changeCoreDns } from "./store.ts";

/** Keeps a zone in CoreDNS for the suffix of the catch-all entry. While there is no entry, the zone stays as it is. */
export function zoneDuty(
  client: KubeClient,
  hubHosts: readonly string[],
): ReconcileTask<{ suffixes: string[]; needed: string[] }> {
  return {
    subject: "CoreDNS's zone",
    wantedBy({ objects }) {
      const suffixes = suffixesOf(CATCH_ALL_KEYS.flatMap((key) => (objects.get(key)?.spec.hosts ?? []) as string[]));
      if (suffixes.length === 0) return undefined;
      const names = [...hubHosts, ...[...objects.values()].flatMap(namesToResolve)].map((name) =>
        name.toLowerCase().replace(/\.$/, ""),
      );
      return { suffixes, needed: sortedUnique(names.filter((name) => suffixes.some((each) => isUnder(name, each)))) };
    },
    async ensure({ suffixes, needed }) {
      const obstacles: string[] = [];
      const changed = await changeCoreDns(client, (current) => {
        const planned = withZones(current, suffixes, needed);
        obstacles.push(...planned.obstacles);
        return planned.config;
      });
      if (obstacles.length > 0) throw new Error(obstacles.join(". "));
      return changed.length > 0;
    },
  };
}
