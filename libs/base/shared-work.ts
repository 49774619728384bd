/** Those who ask for the same key share one piece of work, and its result for `restFactor` times as long as it took. */
export class SharedWork<T> {
  readonly #restFactor: number;
  readonly #results = new Map<string, Promise<T>>();

  constructor(restFactor: number) {
    this.#restFactor = restFactor;
  }

  of(key: string, work: () => Promise<T>): Promise<T> {
    const known = this.#results.get(key);
    if (known) return known;
    const [began, result] = [performance.now(), work()];
    this.#results.set(key, result);
    const forget = (): void => void this.#results.delete(key);
    result.then(() => setTimeout(forget, this.#restFactor * (performance.now() - began)).unref(), forget);
    return result;
  }
}
