import type { ReactNode } from "react";
import type { RoutePath } from "#mesh";
import type { TrafficTop } from "#inspect";
import type { FleetJson } from "../hub/wire.ts";
import { ClusterName } from "../map/fleet-map.tsx";
import { tagsOf, widthOfTags } from "../map/tags.ts";
import { Diagram, DiagramLine, placed, useLayout } from "../parts/diagram.tsx";
import { sizeOfName } from "../parts/name-size.ts";
import { StatusIcon } from "../parts/status-icon.tsx";
import { percent } from "../parts/words.ts";
import { failuresOf, hasData, together } from "../traffic/observed.ts";
import { Band } from "../traffic/parts.tsx";
import { drawnHopsOf, type DrawnHop } from "./hops.ts";
import { useOutage } from "./outage.ts";

interface Props {
  readonly fleet: FleetJson;
  readonly paths: readonly RoutePath[];
  /** With no outage supposed. */
  readonly usual: readonly RoutePath[];
  /** By path. */
  readonly traffic: TrafficTop | undefined;
}

export function RouteGraph({ fleet, paths, usual, traffic }: Props): ReactNode {
  const { without, withoutLinks, toggle } = useOutage();
  const all = [...usual, ...paths];
  const names = [...new Set(all.flatMap(({ clusters }) => clusters))];
  const known = new Map(fleet.clusters.map((each) => [each.name, each]));
  const providers = new Set(all.map(({ clusters }) => clusters.at(-1)));
  const captionOf = (name: string): string => {
    const role = name === names[0] ? (providers.has(name) ? "calls, serves" : "calls") : "relays";
    const network = known.get(name)?.network;
    return `${role === "relays" && providers.has(name) ? "serves" : role}${network ? ` · on ${network}` : ""}`;
  };
  const rows = traffic?.rows ?? [];
  const { calls } = together(rows);
  const hops = drawnHopsOf(paths, usual).map((hop) => {
    const [from, to] = [hop.from, hop.to].map((name) => known.get(name)?.network);
    // Within a network there is no link to lose.
    const link = fleet.links.some((each) => each.from === from && each.to === to) ? `${from}:${to}` : undefined;
    const isDead = known.get(hop.from)?.deadHops?.includes(hop.to) ?? false;
    const seen = together(
      rows.filter(({ path = [] }) => path.some((at, n) => at === hop.from && path[n + 1] === hop.to)),
    );
    return { ...hop, seen, link, isDead, isCut: link !== undefined && withoutLinks.includes(link) };
  });
  const layout = useLayout(
    {
      boxes: names.map((id) => {
        const name = sizeOfName(id);
        const width = name.width + 46 + widthOfTags(tagsOf({ ...known.get(id), transit: false }));
        return {
          id,
          width: Math.max(110, width, Math.min(200, captionOf(id).length * 6.4 + 24)),
          height: name.height + 37,
        };
      }),
      lines: hops.map(({ from, to }) => ({
        from,
        to,
        label: hasData(traffic) ? { width: 84, height: 54 } : { width: 60, height: 22 },
      })),
      isOrdered: true,
      gaps: [76, 18],
    },
    { hugs: true },
  );

  return (
    <Diagram
      label="Paths of the route"
      focus={names[0]}
      layout={layout}
      lines={hops.map(({ from, to, tier, link, isCut, isDead, seen }, index) => (
        <g key={`${from} ${to}`}>
          <Band path={layout.lines[index]?.path} seen={seen} />
          <DiagramLine
            path={layout.lines[index]?.path}
            className={isCut || isDead ? "lost" : tier === undefined ? "unused" : tier === 0 ? "strong" : "fallback"}
            onClick={link === undefined ? undefined : () => toggle("withoutLinks", link)}
          />
        </g>
      ))}
    >
      {names.map((name) => {
        const isOut = without.includes(name);
        // Its edge's real state would contradict the supposition.
        const cluster = isOut ? undefined : known.get(name);
        return (
          <button
            key={name}
            className={`stop${isOut ? " lost" : ""}`}
            style={placed(layout.boxes.get(name))}
            title={isOut ? `Bring ${name} back` : `Suppose that ${name} is lost`}
            aria-pressed={isOut}
            // A team sees the relays on its path, and may suppose nothing of them.
            disabled={!known.has(name)}
            onClick={() => toggle("without", name)}
          >
            <span className="row">
              {isOut && <StatusIcon tone="bad" label="lost" />}
              <ClusterName {...cluster} name={name} transit={false} expired={!!cluster?.expired} />
            </span>
            <span className="caption" title={captionOf(name)}>
              {isOut ? "supposed lost" : captionOf(name)}
            </span>
          </button>
        );
      })}
      {hops.map(({ link, isCut, isDead, seen, ...hop }, index) => {
        const words = isCut ? "cut" : isDead ? "dead" : wordsFor(hop);
        const observed = calls > 0 ? `seen ${seen.estimated ? "~" : ""}${percent(seen.calls / calls)}` : undefined;
        return (
          <button
            key={`${hop.from} ${hop.to}`}
            className={`pill${isCut || isDead ? " lost" : hop.tier === 0 ? " strong" : ""}`}
            style={placed(layout.lines[index]?.middle)}
            aria-label={`Link from ${hop.from} to ${hop.to}: ${[words, observed, failuresOf(seen)].filter(Boolean).join(", ")}`}
            title={`${hop.from} → ${hop.to}${!link ? "" : isCut ? ": mend this link" : ": suppose that this link is cut"}`}
            aria-pressed={isCut}
            disabled={link === undefined}
            onClick={() => toggle("withoutLinks", link ?? "")}
          >
            {words}
            {observed && <span className="seen">{observed}</span>}
            {seen.errors > 0 && <span className="failing">{failuresOf(seen)}</span>}
          </button>
        );
      })}
    </Diagram>
  );
}

function wordsFor({ tier, share }: DrawnHop): string {
  return tier === undefined ? "unused" : tier === 0 ? percent(share) : `tier ${tier}`;
}
