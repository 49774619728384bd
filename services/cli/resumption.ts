import { isoTime } from "#base";

export type QueryParameters = Readonly<Record<string, string | number | boolean | readonly string[] | undefined>>;

interface StreamItem {
  readonly type?: string;
  readonly revision?: number;
}

/** Follows a stream's items, and knows the query that goes on after the last of them with no gap and no repeat. */
export class Resumption {
  /** Undefined: the stream cannot be taken up from here. */
  query: QueryParameters | undefined;
  readonly #path: string;
  readonly #first: QueryParameters;

  constructor(path: string, query: QueryParameters, now: number) {
    this.#path = path;
    this.#first = query;
    if (path === "/v1/audit/log")
      this.query = { ...query, limit: undefined, ...(query.limit === 0 && { since: isoTime(now) }) };
  }

  saw({ type, revision = 0 }: StreamItem): void {
    if (this.#path === "/v1/audit/log") this.query = { ...this.#first, limit: undefined, since: revision + 1 };
    if (this.#path === "/v1/watch") this.query = type === "synced" ? { ...this.#first, after: revision } : undefined;
  }
}
