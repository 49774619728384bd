import type { ClusterJson } from "../hub/wire.ts";

export interface ClusterTag {
  readonly text: string;
  readonly className: string;
}

/** What an operator has declared of a cluster, beside how its edge is. */
export function tagsOf({ transit, cordon }: Pick<ClusterJson, "transit" | "cordon">): ClusterTag[] {
  return [
    ...(transit ? [{ text: "transit", className: "transit" }] : []),
    ...(cordon ? [{ text: cordon.stage.toLowerCase(), className: "cordon" }] : []),
  ];
}

/** Of several clusters, each tag once with its count. */
export function countedTags(clusters: readonly ClusterJson[]): ClusterTag[] {
  const all = clusters.flatMap(tagsOf);
  return [...new Map(all.map((tag) => [tag.text, tag])).values()].map((tag) => {
    const { length } = all.filter(({ text }) => text === tag.text);
    return { ...tag, text: length > 1 ? `${length} ${tag.text}` : tag.text };
  });
}

export function widthOfTags(tags: readonly ClusterTag[]): number {
  return tags.reduce((width, { text }) => width + Math.ceil(text.length * 6.4) + 18, 0);
}
