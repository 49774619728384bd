import { sha256 } from "../../libs/base/canonical.ts";
import { Pool } from "../../libs/base/pool.ts";
import { objectKey } from "../../libs/istio/object.ts";
import { renderRoute } from "../../libs/istio/render.ts";
import type { Route } from "../../libs/routing/route.ts";

/** An object as it goes to an edge. */
export interface Piece {
  readonly key: string;
  readonly digest: string;
  readonly json: string;
}

/** The clusters that get one route get it at about the same time, so it is rendered once for them all. */
const recent = new Pool<readonly Piece[], Route>(4000);

export function piecesOf(route: Route): readonly Piece[] {
  return recent.get(route) ?? recent.share(route, renderRoute(route).map(toPiece));
}

function toPiece(object: ReturnType<typeof renderRoute>[number]): Piece {
  const json = JSON.stringify(object);
  return { key: objectKey(object), digest: sha256(json).slice(0, 32), json };
}
