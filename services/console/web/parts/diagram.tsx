import { useEffect, useLayoutEffect, useMemo, useRef, useState } from "react";
import type { CSSProperties, PointerEvent, ReactNode, RefObject } from "react";
import { arrange, LEGIBLE, scaleToFit } from "./arrange.ts";
import type { BoxSize, DiagramShape, Layout, Point } from "./layout.ts";

/** As in styles/page.css. There the page scrolls, and fingers zoom it. */
const NARROW = "(width < 900px)";
/** The buttons have a strip of their own, so that they cover nothing of a drawing that fits. */
const ZOOM_ROOM = 54;
const EMPTY: Layout = { width: 1, height: 1, boxes: new Map(), lines: [] };

interface Room extends BoxSize {
  readonly windowWidth: number;
}

export interface FramedLayout extends Layout {
  readonly frame: RefObject<HTMLDivElement | null>;
  readonly room: Room | undefined;
}

/**
 * A layout for the room that its Diagram has. One that `hugs` is as high as its drawing, where others fill their place.
 * Boxes stay where they are when an edge's state changes, and when a panel opens and leaves them legible.
 */
export function useLayout(shape: DiagramShape, { hugs = false } = {}): FramedLayout {
  const frame = useRef<HTMLDivElement>(null);
  const [room, setRoom] = useState<Room>();
  useLayoutEffect(() => {
    const element = frame.current as HTMLDivElement;
    const measure = (): void => {
      const isNarrow = matchMedia(NARROW).matches;
      const width = element.offsetWidth - (isNarrow ? 2 : ZOOM_ROOM);
      const height = hugs || isNarrow ? Infinity : element.offsetHeight - 2;
      setRoom((was) =>
        was?.width === width && was.height === height ? was : { width, height, windowWidth: innerWidth },
      );
    };
    const observer = new ResizeObserver(measure);
    observer.observe(element, { box: "border-box" });
    measure();
    return () => observer.disconnect();
  }, [hugs]);

  const [basis, setBasis] = useState<Room>();
  const text = JSON.stringify(shape);
  const layout = useMemo(() => (basis ? arrange(JSON.parse(text) as DiagramShape, basis) : EMPTY), [text, basis]);
  if (room && room !== basis && (room.windowWidth !== basis?.windowWidth || scaleToFit(layout, room) < LEGIBLE))
    setBasis(room);
  return useMemo(() => ({ ...layout, frame, room }), [layout, room]);
}

export function placed(box: (Point & Partial<BoxSize>) | undefined): CSSProperties {
  return { left: box?.x, top: box?.y, width: box?.width, height: box?.height };
}

interface Props {
  readonly label: string;
  readonly layout: FramedLayout;
  /** The id of a box to keep in view. */
  readonly focus?: string | undefined;
  /** SVG, under the boxes. */
  readonly lines: ReactNode;
  readonly children: ReactNode;
}

/** A drawing that fits its frame, and can be zoomed and dragged. It scrolls as any box does, so keys move it too. */
export function Diagram({ label, layout, focus, lines, children }: Props): ReactNode {
  const { frame, room, width, height, boxes } = layout;
  const [zoom, setZoom] = useState<number | "all">();
  const hugs = room?.height === Infinity;
  const fit = room ? scaleToFit(layout, room) : 1;
  // What is too large to be read whole begins scrolled, until the user asks for all of it.
  const scale = zoom === "all" ? fit : (zoom ?? (hugs ? fit : Math.max(LEGIBLE, fit)));
  const target = focus === undefined ? undefined : boxes.get(focus);
  useEffect(() => {
    const element = frame.current as HTMLDivElement;
    const box = target ?? { x: 0, y: 0, width, height };
    element.scrollTo(
      (box.x + box.width / 2) * scale - element.clientWidth / 2,
      (box.y + box.height / 2) * scale - element.clientHeight / 2,
    );
  }, [frame, target, scale, width, height]);

  const drag = ({ buttons, pointerType, movementX, movementY, currentTarget }: PointerEvent): void => {
    if (buttons === 1 && pointerType === "mouse") currentTarget.scrollBy(-movementX, -movementY);
  };
  return (
    <div
      className={hugs ? "diagram hugs" : "diagram"}
      style={hugs ? { height: Math.ceil(height * fit) + 8 } : undefined}
    >
      <div ref={frame} className="frame" role="group" aria-label={label} tabIndex={0} onPointerMove={drag}>
        <div className="extent" style={{ width: width * scale, height: height * scale }}>
          <div className="sheet" style={{ width, height, transform: `scale(${scale})` }}>
            <svg width={width} height={height} aria-hidden>
              <marker id="arrow" viewBox="0 0 10 10" refX="9" refY="5" {...ARROW}>
                <path d="M0 .5L10 5L0 9.5z" />
              </marker>
              {lines}
            </svg>
            {children}
          </div>
        </div>
      </div>
      <div className="zoom">
        <button aria-label="Zoom out" onClick={() => setZoom(Math.max(0.1, scale / 1.25))}>
          −
        </button>
        <button aria-label="Zoom in" onClick={() => setZoom(Math.min(2, scale * 1.25))}>
          +
        </button>
        <button onClick={() => setZoom("all")}>Fit</button>
      </div>
    </div>
  );
}

const ARROW = { markerWidth: 10, markerHeight: 10, markerUnits: "userSpaceOnUse", orient: "auto-start-reverse" };

interface LineProps {
  readonly path: string | undefined;
  readonly className: string;
  readonly isTwoWay?: boolean;
  /** For the mouse. The keyboard has a link or a button elsewhere. */
  readonly onClick?: (() => void) | undefined;
}

export function DiagramLine({ path, className, isTwoWay, onClick }: LineProps): ReactNode {
  return (
    <g className={`line ${className}`} onClick={onClick}>
      {onClick && <path className="grip" d={path} />}
      <path d={path} markerEnd="url(#arrow)" markerStart={isTwoWay ? "url(#arrow)" : undefined} />
    </g>
  );
}
