import type { Failure } from "#base";

/** More are not tried in combination, since that costs a request for each. */
const MOST_LEFT_OUT = 8;

/** Makes one commit of a batch, or gives why the hub refuses it. */
export type Attempt<T> = (batch: readonly T[]) => Promise<Failure | undefined>;

/**
 * Gets in all that the hub will take, in few commits. An item is given up only on a refusal of it alone: a batch's
 * refusal may name the innocent side of a clash.
 */
export async function isolate<T extends { readonly key: string }>(
  items: readonly T[],
  attempt: Attempt<T>,
): Promise<Map<T, Failure>> {
  for (let left = items; ;) {
    const refused = new Map<T, Failure>();
    await split(left, attempt, refused);
    // What has gone in may be what the others lacked.
    if (refused.size === left.length) {
      const taken = await allButOne(left, attempt);
      if (taken.length === 0) return refused;
      for (const item of taken) refused.delete(item);
    }
    left = [...refused.keys()];
  }
}

async function split<T extends { readonly key: string }>(
  batch: readonly T[],
  attempt: Attempt<T>,
  refused: Map<T, Failure>,
): Promise<void> {
  const [first] = batch;
  const failure = first && (await attempt(batch));
  if (!first || !failure) return;
  if (batch.length === 1) return void refused.set(first, failure);
  const named = new Set(failure.problems.map(({ object }) => object));
  const [suspects, others] = [true, false].map((is) => batch.filter(({ key }) => named.has(key) === is)) as [T[], T[]];
  const half = batch.length >> 1;
  const parts =
    suspects.length > 0 ? [others, ...suspects.map((each) => [each])] : [batch.slice(0, half), batch.slice(half)];
  for (const part of parts) await split(part, attempt, refused);
}

/** Some may be valid only together, as two services that swap their hosts are. */
async function allButOne<T>(items: readonly T[], attempt: Attempt<T>): Promise<readonly T[]> {
  for (const item of items.length > 2 && items.length <= MOST_LEFT_OUT ? items : []) {
    const others = items.filter((each) => each !== item);
    if (!(await attempt(others))) return others;
  }
  return [];
}
