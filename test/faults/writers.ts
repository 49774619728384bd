import { setTimeout as sleep } from "node:timers/promises";
import { ADMIN_TOKEN, FIVE, type TestHub } from "../support/hub.ts";
import { Random } from "../support/random.ts";

const WRITERS = 4;
const SERVICES = 6;
/** Short, so that a retry often races its own first attempt. */
const PATIENCE_MS = 3000;

export interface Write {
  /** Its idempotency key and its commit's message. */
  id: string;
  object: string;
  /** Absent: a deletion. */
  resource?: object;
  attempts: number;
  /** The last two are of a writer that gave up. */
  outcome: "committed" | "repeated" | "unchanged" | "not-written" | "unknown";
  revision?: number;
}

function changeAt(random: Random, id: string): Pick<Write, "object" | "resource"> {
  const resource = (kind: string, metadata: object, spec: object) => ({
    apiVersion: "hopwise.io/v1",
    kind,
    metadata: { ...metadata, labels: { write: id } },
    spec,
  });
  if (random.chance(0.1)) {
    const reaches = random.pick([["dmz"], ["west"], ["dmz", { network: "west", cost: random.int(2, 5) }]]);
    return { object: "Network/office", resource: resource("Network", { name: "office" }, { reaches }) };
  }
  const name = `service-${random.int(1, SERVICES)}`;
  const object = `GlobalService/load/${name}`;
  if (random.chance(0.1)) return { object };
  const spec = {
    ports: [{ name: "http", number: random.int(80, 82), protocol: "HTTP" }],
    selector: { app: name },
    serviceAccounts: [name],
    providers: random.sample(FIVE.slice(1), random.int(1, 2)).map((cluster, priority) => ({ cluster, priority })),
  };
  return { object, resource: resource("GlobalService", { name, namespace: "load" }, spec) };
}

/** Clients that change the same few resources through any api, and note what they were told. */
export class Writers {
  readonly writes: Write[] = [];
  /** Answers that no fault excuses. */
  readonly surprises: string[] = [];
  attempts = 0;
  #stopping = false;
  readonly #running: Promise<unknown>;

  constructor(hub: TestHub, seed: number) {
    const urls = hub.running("api").map(({ url }) => url);
    this.#running = Promise.all(Array.from({ length: WRITERS }, (_, writer) => this.#run(urls, writer, seed)));
  }

  stop() {
    this.#stopping = true;
    return this.#running;
  }

  async #run(urls: string[], writer: number, seed: number) {
    // Apart, so that the changes do not depend on how many retries there were.
    const [changes, choices] = [0, WRITERS].map((more) => new Random(seed * 100 + writer + more));
    for (let count = 1; !this.#stopping; count++) {
      const id = `w${writer}-${count}`;
      const write: Write = { id, ...changeAt(changes, id), attempts: 0, outcome: "not-written" };
      const retries = changes.chance(0.7);
      this.writes.push(write);
      do {
        await this.#attempt(choices.pick(urls), write);
        write.attempts++;
        this.attempts++;
        await sleep(choices.int(0, 200));
      } while (write.revision === undefined && retries && !this.#stopping);
    }
  }

  async #attempt(url: string, write: Write) {
    const { id: message, object, resource } = write;
    try {
      const response = await fetch(`${url}/v1/${resource ? "apply" : "delete"}`, {
        method: "POST",
        headers: {
          authorization: `Bearer ${ADMIN_TOKEN}`,
          "content-type": "application/json",
          "idempotency-key": message,
          connection: "close",
        },
        body: JSON.stringify(
          resource
            ? { message, resources: [resource], allowLoss: true }
            : { message, objects: [object], allowLoss: true },
        ),
        signal: AbortSignal.timeout(PATIENCE_MS),
      });
      const { status, revision, error } = await response.json();
      if (response.ok) Object.assign(write, { outcome: status, revision });
      else if (error.outcome === "unknown") write.outcome = "unknown";
      else if (error.outcome !== "not-written") this.surprises.push(`${message}: ${JSON.stringify(error)}`);
    } catch (error) {
      if (error.cause?.code !== "ECONNREFUSED") write.outcome = "unknown";
    }
  }
}
