import { messageOf, Notifier, sameData, sleep } from "#base";
import { Informer, ONLY_IF_ABSENT, placeKey, type ApiResource, type KubeClient, type Logger } from "#platform";
import { serviceKey } from "#model";
import { objectKey, SERVICE_IMPORT, type IstioObject } from "#istio";
import {
  exportConditions,
  IMPORT_SOURCE,
  importIsCurrent,
  type DesiredSet,
  type LiveImport,
  type Warning,
} from "#sync";
import type { Discovery } from "./discovery/discovery.ts";

/** It also bounds a fight with a controller that keeps undoing the work. */
const PAUSE_MS = 200;
const RETRY_MS = 5000;

/**
 * Keeps the ServiceImports that the hub sends, and the conditions of the cluster's ServiceExports. No call depends on
 * either, so a failure is a warning, and holds up no route.
 */
export class McsController {
  readonly #client: KubeClient;
  readonly #discovery: Discovery;
  readonly #logger: Logger;
  readonly #imports: Informer<LiveImport>;
  readonly #applied = new Map<string, IstioObject>();
  readonly #stirred = new Notifier();
  #wanted: { imports: ReadonlyMap<string, IstioObject>; withheld: DesiredSet["withheld"] } | undefined;
  #isDue = false;

  constructor(client: KubeClient, discovery: Discovery, logger: Logger) {
    this.#client = client;
    this.#discovery = discovery;
    this.#logger = logger;
    this.#imports = new Informer(client, IMPORT_SOURCE);
    this.#imports.onChange(() => this.#stir());
    discovery.onLook(() => this.#stir());
  }

  follow({ objects, withheld }: DesiredSet): void {
    const imports = [...objects.values()].filter(({ kind }) => kind === SERVICE_IMPORT);
    this.#wanted = { imports: new Map(imports.map((each) => [placeKey(each.metadata), each])), withheld };
    this.#stir();
  }

  standDown(): void {
    this.#wanted = undefined;
  }

  async run(signal: AbortSignal): Promise<void> {
    const watching = this.#imports.run(signal);
    for (let last: string | undefined; !signal.aborted; await sleep(PAUSE_MS, signal)) {
      if (!this.#isDue) await this.#stirred.wait(last === undefined ? Infinity : RETRY_MS, signal);
      this.#isDue = false;
      const [problem] = signal.aborted ? [last] : await this.#pass();
      if (problem === last) continue;
      if (problem) this.#logger.warn({ reason: problem }, "cannot keep the objects of Multi-Cluster Services");
      this.#discovery.setWarning(problem === undefined ? undefined : warningOf(problem));
      last = problem;
    }
    await watching;
  }

  #stir(): void {
    this.#isDue = true;
    this.#stirred.ring();
  }

  /** Gives what has failed. */
  async #pass(): Promise<string[]> {
    const [wanted, live, problems] = [this.#wanted, this.#imports.items, [] as string[]];
    if (!wanted) return problems;
    const attempt = async (what: string, work: () => Promise<unknown>): Promise<void> => {
      if (this.#wanted) await work().catch((error: unknown) => problems.push(`${what}: ${messageOf(error)}`));
    };
    const { served } = this.#imports;
    if (served && live) {
      for (const [key, each] of wanted.imports) await attempt(`ServiceImport ${key}`, () => this.#write(served, each));
      for (const [key, { own, ...place }] of [...live]) {
        if (
          !own ||
          wanted.imports.has(key) ||
          wanted.withheld.has(objectKey({ kind: SERVICE_IMPORT, metadata: place }))
        )
          continue;
        this.#applied.delete(key);
        const { resourceVersion } = own;
        await attempt(`ServiceImport ${key}`, () => this.#client.delete(served, { ...place, resourceVersion }));
      }
    } else if (wanted.imports.size > 0 && (live ?? this.#imports.problem)) {
      problems.push(
        this.#imports.problem ?? "the cluster has no CRD for ServiceImports, or the edge may not list them",
      );
    }

    const { served: resource, items: exports = [] } = this.#discovery.exports;
    for (const [key, each] of [...exports]) {
      if (each.isAutomatic || !resource || !this.#discovery.hasLookedAt(each.namespace)) continue;
      const now = new Date().toISOString().replace(/\.\d+/, "");
      const service = this.#discovery.serviceAt(serviceKey(each.namespace, each.name));
      const conditions = exportConditions(each, service, wanted.imports.get(key), now);
      if (conditions.every((one) => each.conditions?.some((other) => sameData(one, other)))) continue;
      const metadata = { namespace: each.namespace, name: each.name };
      await attempt(`ServiceExport ${key}`, () => this.#client.applyStatus(resource, metadata, { conditions }));
    }
    return problems;
  }

  async #write(resource: ApiResource, wanted: IstioObject): Promise<void> {
    const { status = {}, ...object } = wanted;
    const key = placeKey(object.metadata);
    let live = this.#imports.items?.get(key);
    if (live && !live.own) throw new Error("it exists, and is another controller's");
    if (!live || !importIsCurrent(wanted, live, this.#applied.get(key))) {
      const metadata = { ...object.metadata, resourceVersion: live?.own?.resourceVersion ?? ONLY_IF_ABSENT };
      live = this.#imports.note(metadata, await this.#client.apply(resource, { ...object, metadata }));
      this.#applied.set(key, wanted);
    }
    if (Object.entries(status).every(([field, value]) => sameData(live?.own?.status?.[field] ?? null, value))) return;
    const { namespace, name } = object.metadata;
    const stored = await this.#client.applyStatus(resource, { namespace, name }, status);
    if (stored) this.#imports.note(object.metadata, stored);
  }
}

function warningOf(problem: string): Warning {
  return {
    code: "mcs-objects-behind",
    object: "ServiceImports",
    message: `The edge cannot keep ServiceImports and the status of ServiceExports, though calls work: ${problem}.`,
    fix: "Upgrade the edge's chart with serviceExports=true, and install the API's CRDs, such as with mcsCrds=true.",
  };
}
