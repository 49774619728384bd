import { randomInt } from "node:crypto";
import { VERSION } from "../../libs/base/version.ts";

const DIGEST_BYTES = 16;
/** An entry is a digest, the length of its key in four bytes, and the key. */
const HEADER_BYTES = DIGEST_BYTES + 4;
const FEWEST_PLACES = 16;
const SPARE_BYTES = 1024;
const [FREE, DELETED] = [0, 1];
/** So that no edge can choose keys that collide. */
const SEED = randomInt(2 ** 32);

/**
 * The digests of one edge's objects, by key, in a hash table outside V8's heap. A fleet has millions, which the collector
 * would trace again and again. And each reconnect replaces a table: on the heap, its gap fills with small objects, the
 * next table needs a new page, and the process grows.
 */
export class Holdings {
  /** All digests XORed, which follows each change without a look at the rest. Then the entries, oldest first. */
  #bytes: Buffer;
  #end = DIGEST_BYTES;
  /** The offsets of the entries, each at the first free place from its key's hash. */
  #places: Uint32Array;
  /** Deleted ones included. */
  #taken = 0;

  constructor(objects: readonly { readonly key: string; readonly digest: string }[] = []) {
    const bytes = objects.reduce((total, { key }) => total + HEADER_BYTES + key.length, DIGEST_BYTES);
    this.#bytes = Buffer.alloc(bytes + (bytes >>> 4) + SPARE_BYTES);
    this.#places = placesFor(objects.length);
    for (const { key, digest } of objects) this.set(key, digest);
  }

  /** Equal for equal objects, within one version of Hopwise. */
  get summary(): string {
    return `${VERSION} ${this.#bytes.toString("base64url", 0, DIGEST_BYTES)}`;
  }

  /** Of memory. */
  get byteLength(): number {
    return this.#bytes.length + this.#places.byteLength;
  }

  keys(): string[] {
    const bytes = this.#bytes;
    return Array.from(this.#entries(), (at) => bytes.toString("utf8", at + HEADER_BYTES, endOf(bytes, at)));
  }

  digestOf(key: string): string | undefined {
    const place = this.#seek(key);
    const at = this.#places[place];
    return at ? this.#bytes.toString("hex", at, at + DIGEST_BYTES) : undefined;
  }

  /** Text that is no digest, as for an object that the edge cannot vouch for, is kept as zeros and so matches nothing. */
  set(key: string, digest: string): void {
    const place = this.#seek(key);
    const at = this.#places[place] || this.#end;
    if (at === this.#end) {
      this.#places[place] = at;
      this.#end = endOf(this.#bytes, at);
      this.#taken++;
    } else this.#toggle(at);
    if (digest.length === 2 * DIGEST_BYTES && this.#bytes.write(digest, at, "hex") === DIGEST_BYTES) this.#toggle(at);
    else this.#bytes.fill(0, at, at + DIGEST_BYTES);
  }

  delete(key: string): void {
    const place = this.#seek(key);
    const at = this.#places[place];
    if (!at) return;
    this.#toggle(at);
    this.#places[place] = DELETED;
  }

  /** Gives the key's place, or the free one where it belongs. It leaves the key after the last entry, ready to be added. */
  #seek(key: string): number {
    // UTF-8 takes at most three bytes for each unit of a string.
    const room = HEADER_BYTES + 3 * key.length;
    if (this.#end + room > this.#bytes.length || 4 * this.#taken >= 3 * this.#places.length) this.#rebuild(room);
    this.#bytes.writeUInt32LE(this.#bytes.write(key, this.#end + HEADER_BYTES), this.#end + DIGEST_BYTES);
    return this.#placeOf(this.#end);
  }

  #placeOf(entry: number): number {
    const [bytes, places] = [this.#bytes, this.#places];
    const mask = places.length - 1;
    for (let place = hashOfKey(bytes, entry) & mask; ; place = (place + 1) & mask) {
      const other = places[place] ?? FREE;
      if (other === FREE || (other !== DELETED && haveSameKey(bytes, entry, other))) return place;
    }
  }

  /** Drops what was deleted, and leaves room in proportion to the rest. */
  #rebuild(room: number): void {
    const [old, entries] = [this.#bytes, this.#entries()];
    const bytes = entries.reduce((total, at) => total + endOf(old, at) - at, DIGEST_BYTES);
    this.#bytes = Buffer.alloc(bytes + (bytes >>> 1) + room + SPARE_BYTES);
    this.#end = old.copy(this.#bytes, 0, 0, DIGEST_BYTES);
    this.#places = placesFor(entries.length);
    this.#taken = entries.length;
    // Neighbours are copied together.
    let start: number | undefined;
    entries.forEach((at, index) => {
      start ??= at;
      if (entries[index + 1] === endOf(old, at)) return;
      this.#end += old.copy(this.#bytes, this.#end, start, endOf(old, at));
      start = undefined;
    });
    for (let at = DIGEST_BYTES; at < this.#end; at = endOf(this.#bytes, at)) this.#places[this.#placeOf(at)] = at;
  }

  /** In the order of their adding, so that nothing depends on the seed. */
  #entries(): Uint32Array {
    return this.#places.filter((at) => at > DELETED).sort();
  }

  /** Adds an entry's digest to the summary, or takes it out again. */
  #toggle(entry: number): void {
    const bytes = this.#bytes;
    for (let at = 0; at < DIGEST_BYTES; at++) bytes[at] = (bytes[at] ?? 0) ^ (bytes[entry + at] ?? 0);
  }
}

/** A power of two, and at most half full. */
function placesFor(entries: number): Uint32Array {
  return new Uint32Array(2 ** Math.ceil(Math.log2(Math.max(FEWEST_PLACES, 2 * entries))));
}

function endOf(bytes: Buffer, entry: number): number {
  return entry + HEADER_BYTES + bytes.readUInt32LE(entry + DIGEST_BYTES);
}

function hashOfKey(bytes: Buffer, entry: number): number {
  let hash = SEED;
  for (let at = entry + HEADER_BYTES, end = endOf(bytes, entry); at < end; at++) {
    hash = Math.imul(hash ^ (bytes[at] ?? 0), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** Keys mostly differ near their ends. */
function haveSameKey(bytes: Buffer, a: number, b: number): boolean {
  let at = endOf(bytes, a) - a;
  if (at !== endOf(bytes, b) - b) return false;
  while (--at >= HEADER_BYTES) if (bytes[a + at] !== bytes[b + at]) return false;
  return true;
}
