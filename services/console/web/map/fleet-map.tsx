import { useMemo, type ReactNode } from "react";
import { groupBy, sum } from "#base";
import type { TrafficTop } from "#inspect";
import { go, PageLink } from "../address.tsx";
import type { ClusterJson, FleetJson } from "../hub/wire.ts";
import { Diagram, DiagramLine, placed, useLayout } from "../parts/diagram.tsx";
import type { BoxSize } from "../parts/layout.ts";
import { WholeName } from "../parts/name.tsx";
import { StatusIcon } from "../parts/status-icon.tsx";
import { amount, number } from "../parts/words.ts";
import { hasData, together, type Observed } from "../traffic/observed.ts";
import { Band, Rate } from "../traffic/parts.tsx";
import { drawingOf, nameOf, networkOf, type NetworkBox, type NetworkLine } from "./drawing.ts";
import { healthOf, HEALTHS, tally } from "./health.ts";
import { tagsOf, type ClusterTag } from "./tags.ts";

export interface MapSelection {
  readonly cluster?: string | undefined;
  readonly network?: string | undefined;
  /** `FROM:TO` */
  readonly link?: string | undefined;
}

export const NO_SELECTION = { cluster: undefined, network: undefined, link: undefined };

interface Props {
  readonly fleet: FleetJson;
  readonly selected?: MapSelection;
  /** The names of the clusters to point out. Networks with none of them step back. */
  readonly lit?: ReadonlySet<string> | undefined;
  /** Networks to point out, whatever clusters they have. */
  readonly litNetworks?: readonly string[] | undefined;
  /** Drawn although it does not exist. */
  readonly missing?: { readonly from: string; readonly to: string } | undefined;
  /** By link. */
  readonly traffic?: TrafficTop | undefined;
  readonly hrefFor: (selection: MapSelection) => string;
}

export function FleetDiagram(props: Props): ReactNode {
  const { fleet, selected = {}, lit, litNetworks = [], missing, traffic, hrefFor } = props;
  const chosen = fleet.clusters.find(({ name }) => name === selected.cluster);
  const firstLit = lit && fleet.clusters.find(({ name }) => lit.has(name));
  const current = chosen ? networkOf(chosen) : selected.network;
  const centre =
    current ?? selected.link?.split(":")[0] ?? missing?.from ?? (firstLit ? networkOf(firstLit) : litNetworks[0]);
  const { boxes, lines, isFolded, leftOut } = useMemo(
    () => drawingOf(fleet, [centre ?? [], missing?.to ?? []].flat()),
    [fleet, centre, missing?.to],
  );
  const gap = missing && [missing.from, missing.to].every((id) => boxes.some((box) => box.id === id)) && missing;
  const byLink = groupBy(traffic?.rows ?? [], ({ link }) => link);
  const seenOn = ({ from, to }: NetworkLine): Observed =>
    together([`${from}:${to}`, `${to}:${from}`].flatMap((link) => byLink.get(link) ?? []));
  // Each line has room for its calls, so that no box moves when they come and go.
  const labelOf = (line: NetworkLine): BoxSize | undefined => {
    const cost = costOf(line) ? { ...LABEL, width: 18 + 6.4 * costOf(line).length } : undefined;
    return hasData(traffic) ? { width: Math.max(76, cost?.width ?? 0), height: cost ? 54 : 38 } : cost;
  };
  const layout = useLayout({
    boxes: boxes.map(({ id, width, height }) => ({ id, width, height })),
    lines: [
      ...lines.map((line) => ({
        from: line.from,
        to: line.to,
        isTwoWay: line.costBack !== undefined,
        label: isFolded ? undefined : labelOf(line),
      })),
      ...(gap ? [{ from: gap.from, to: gap.to, label: { ...LABEL, width: 104 } }] : []),
    ],
    gaps: isFolded ? [80, 6] : [48, 32],
  });
  const gapLine = gap ? layout.lines.at(-1) : undefined;
  const isStrong = ({ from, to }: NetworkLine): boolean =>
    from === current || to === current || selected.link === `${from}:${to}` || selected.link === `${to}:${from}`;
  const networks = new Map(fleet.clusters.map((each) => [each.name, networkOf(each)]));
  const dead = new Set(
    fleet.clusters.flatMap((each) => (each.deadHops ?? []).map((hop) => `${networkOf(each)} ${networks.get(hop)}`)),
  );
  const classOf = (line: NetworkLine): string =>
    dead.has(`${line.from} ${line.to}`) || dead.has(`${line.to} ${line.from}`)
      ? "lost"
      : isStrong(line)
        ? "strong"
        : isFolded
          ? "thin"
          : "";
  // Lines may share a stretch, so those that say more are drawn last.
  const drawn = lines
    .map((line, index) => ({ ...line, path: layout.lines[index]?.path, className: classOf(line) }))
    .sort((a, b) => LAST_DRAWN.indexOf(a.className) - LAST_DRAWN.indexOf(b.className));

  return (
    <>
      {leftOut > 0 && (
        <p className="muted">
          {amount(leftOut, "more network")} would not fit. Search for one, or select one, to draw what is around it.
        </p>
      )}
      <Diagram
        label="Map of the fleet"
        layout={layout}
        focus={centre}
        lines={
          <>
            {drawn.map((line) => (
              <Band key={`${line.from} ${line.to}`} path={line.path} seen={seenOn(line)} />
            ))}
            {drawn.map((line) => (
              <DiagramLine
                key={`${line.from} ${line.to}`}
                path={line.path}
                className={line.className}
                isTwoWay={line.costBack !== undefined}
                onClick={() => go(hrefFor({ link: `${line.from}:${line.to}` }))}
              />
            ))}
            {gapLine && <DiagramLine path={gapLine.path} className="lost" />}
          </>
        }
      >
        {lines.map((line, index) => {
          const [cost, seen] = [isFolded ? "" : costOf(line), seenOn(line)];
          const showsCalls = seen.calls > 0 && (!isFolded || isStrong(line));
          return (
            (cost || showsCalls) && (
              <span key={index} className="pill" style={placed(layout.lines[index]?.middle)}>
                {cost} {showsCalls && <Rate {...seen} />}
              </span>
            )
          );
        })}
        {gapLine && (
          <span className="pill lost" style={placed(gapLine.middle)}>
            <StatusIcon tone="bad">missing link</StatusIcon>
          </span>
        )}
        {boxes.map((box) => {
          const isLit = litNetworks.includes(box.id) || box.clusters.some(({ name }) => lit?.has(name));
          const className = `network${isLit ? " lit" : lit ? " unlit" : ""}${box.id === current ? " current" : ""}`;
          const [style, href] = [placed(layout.boxes.get(box.id)), hrefFor({ network: box.id })];
          return isFolded ? (
            <PageLink key={box.id} to={href} className={`${className} folded`} style={style} draggable={false}>
              <Summary {...box} />
            </PageLink>
          ) : (
            <div key={box.id} className={className} style={style}>
              <PageLink to={href} className="title" aria-label={`Network ${nameOf(box.id)}`}>
                <WholeName name={nameOf(box.id)} />
              </PageLink>
              <TagRow tags={box.tags} />
              <div className="members" style={{ gridTemplateColumns: `repeat(${box.columns}, minmax(0, 1fr))` }}>
                {box.clusters.length === 0 && <span className="muted">no clusters</span>}
                {box.clusters.map((cluster) => (
                  <PageLink
                    key={cluster.name}
                    to={hrefFor({ cluster: cluster.name })}
                    className={`chip${lit?.has(cluster.name) ? " lit" : ""}`}
                    aria-current={cluster === chosen}
                  >
                    <ClusterName {...cluster} />
                  </PageLink>
                ))}
              </div>
            </div>
          );
        })}
      </Diagram>
    </>
  );
}

const LAST_DRAWN = ["strong", "lost"];
const LABEL = { width: 56, height: 22 };

function costOf({ cost, costBack = cost }: NetworkLine): string {
  return cost !== costBack ? `cost ${cost}, ${costBack}` : cost === 1 ? "" : `cost ${cost}`;
}

export function ClusterName(cluster: ClusterJson): ReactNode {
  const health = healthOf(cluster);
  return (
    <>
      {health && <StatusIcon tone={HEALTHS[health].tone} label={HEALTHS[health].label} />}
      <WholeName name={cluster.name} />
      <Tags tags={tagsOf(cluster)} />
    </>
  );
}

interface TagsProps {
  readonly tags: readonly ClusterTag[];
}

function Tags({ tags }: TagsProps): ReactNode {
  return tags.map(({ text, className }) => (
    <span key={text} className={`tag small ${className}`}>
      {text}
    </span>
  ));
}

function TagRow({ tags }: TagsProps): ReactNode {
  return (
    tags.length > 0 && (
      <span className="row">
        <Tags tags={tags} />
      </span>
    )
  );
}

function Summary({ id, clusters, tags }: NetworkBox): ReactNode {
  const counts = tally(clusters);
  // There is no room for words, so states that share a mark share a number.
  const byTone = [...groupBy(counts, ({ health }) => HEALTHS[health].tone)];
  return (
    <>
      <WholeName name={nameOf(id)} />
      <span className="row">
        {byTone.slice(0, 3).map(([tone, alike]) => (
          <StatusIcon key={tone} tone={tone} label={alike.map(({ health }) => HEALTHS[health].label).join(" or ")}>
            {number(sum(alike.map(({ count }) => count)))}
          </StatusIcon>
        ))}
        {counts.length <= 1 && (
          <span className="muted">
            {counts[0] ? HEALTHS[counts[0].health].label : amount(clusters.length, "cluster")}
          </span>
        )}
      </span>
      <TagRow tags={tags} />
    </>
  );
}
