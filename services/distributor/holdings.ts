import { VERSION } from "../../libs/base/version.ts";

const DIGEST_BYTES = 16;
const FIRST_PLACES = 16;

/**
 * The digests of one edge's objects, by key. A fleet has millions, and an edge brings its own copy of each when it
 * connects. So digests are bytes outside the heap, and keys are property names, of which V8 keeps one copy for all edges.
 */
export class Holdings {
  readonly #offsets = Object.create(null) as Record<string, number>;
  /** The first place holds all the others, XORed: it follows each change without a look at the rest. */
  #bytes = Buffer.alloc(FIRST_PLACES * DIGEST_BYTES);
  #end = DIGEST_BYTES;
  readonly #vacant: number[] = [];

  /** Equal for equal objects, within one version of Hopwise. */
  get summary(): string {
    return `${VERSION} ${this.#bytes.toString("base64url", 0, DIGEST_BYTES)}`;
  }

  keys(): string[] {
    return Object.keys(this.#offsets);
  }

  digestOf(key: string): string | undefined {
    const offset = this.#offsets[key];
    return offset === undefined ? undefined : this.#bytes.toString("hex", offset, offset + DIGEST_BYTES);
  }

  /** Text that is no digest, as for an object that the edge cannot vouch for, is kept as zeros and so matches nothing. */
  set(key: string, digest: string): void {
    const offset = (this.#offsets[key] ??= this.#vacant.pop() ?? this.#newPlace());
    this.#clear(offset);
    if (digest.length === 2 * DIGEST_BYTES && this.#bytes.write(digest, offset, "hex") === DIGEST_BYTES)
      this.#xor(offset, 0);
    else this.#bytes.fill(0, offset, offset + DIGEST_BYTES);
  }

  delete(key: string): void {
    const offset = this.#offsets[key];
    if (offset === undefined) return;
    this.#clear(offset);
    this.#vacant.push(offset);
    Reflect.deleteProperty(this.#offsets, key);
  }

  #newPlace(): number {
    if (this.#end === this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 2 * this.#end);
    return (this.#end += DIGEST_BYTES) - DIGEST_BYTES;
  }

  #clear(offset: number): void {
    this.#xor(offset, 0);
    this.#xor(offset, offset);
  }

  #xor(from: number, into: number): void {
    const bytes = this.#bytes;
    for (let at = 0; at < DIGEST_BYTES; at++) bytes[into + at] = (bytes[into + at] ?? 0) ^ (bytes[from + at] ?? 0);
  }
}
