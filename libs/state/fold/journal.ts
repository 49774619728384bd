/** Changes maps. Folds go through one, so that a writer can try commits on its state and take them back. */
export interface MapEditor {
  /** An absent value deletes the key. */
  set<K, V>(map: Map<K, V>, key: K, value: NoInfer<V> | undefined): void;
}

export const directly: MapEditor = {
  set(map, key, value) {
    if (value === undefined) map.delete(key);
    else map.set(key, value);
  },
};

export class Journal implements MapEditor {
  readonly #undo: (() => void)[] = [];

  set<K, V>(map: Map<K, V>, key: K, value: V | undefined): void {
    const before = map.get(key);
    this.#undo.push(() => directly.set(map, key, before));
    directly.set(map, key, value);
  }

  get position(): number {
    return this.#undo.length;
  }

  undoTo(position: number): void {
    while (this.#undo.length > position) this.#undo.pop()?.();
  }
}

/** Sets a value in a map of maps, and leaves no inner map empty. */
export function setNested<Outer, Inner, V>(
  editor: MapEditor,
  maps: Map<Outer, Map<Inner, V>>,
  outer: NoInfer<Outer>,
  inner: NoInfer<Inner>,
  value: NoInfer<V> | undefined,
): void {
  const map = maps.get(outer) ?? new Map<Inner, V>();
  editor.set(map, inner, value);
  editor.set(maps, outer, map.size > 0 ? map : undefined);
}
