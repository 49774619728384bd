import type { Directory, ProxyClaim, ProxyPod, TrafficSpan } from "#sync";

/** What passes between the edge and its thread for access logs. */

export interface WorkerSettings {
  readonly cluster: string;
  readonly port: number;
  readonly secretsFolder: string;
  readonly logLevel: string;
}

export interface KnownProxy {
  readonly pod: ProxyPod;
  readonly trustDomain: string | undefined;
}

export type ToWorker =
  | { readonly type: "directory"; readonly directory: Directory }
  | { readonly type: "rules"; readonly resources: readonly string[] }
  | { readonly type: "identified"; readonly id: number; readonly proxy: KnownProxy | undefined }
  | { readonly type: "endSpan"; readonly endsMinute: boolean }
  | { readonly type: "scrape"; readonly id: number };

export type FromWorker =
  | { readonly type: "identify"; readonly id: number; readonly claim: ProxyClaim }
  | { readonly type: "span"; readonly span: TrafficSpan }
  | { readonly type: "scraped"; readonly id: number; readonly text: string };

/** Questions to the other thread that have no answer yet. */
export class Questions<T> {
  readonly #open = new Map<number, (answer: T) => void>();
  #last = 0;

  ask(send: (id: number) => void): Promise<T> {
    return new Promise((resolve) => {
      this.#open.set(++this.#last, resolve);
      send(this.#last);
    });
  }

  answer(id: number, answer: T): void {
    this.#open.get(id)?.(answer);
    this.#open.delete(id);
  }

  answerAll(answer: T): void {
    for (const id of this.#open.keys()) this.answer(id, answer);
  }
}
