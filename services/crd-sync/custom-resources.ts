import { Informer, listOnce, type InformerSource, type KubeClient, type KubeObject } from "#platform";
import { apiGroupOf } from "#platform";
import { CUSTOM_KINDS, type CustomKind } from "#model";
import type { CustomStatus } from "./conditions.ts";

const DEFINITIONS = {
  apiVersion: "apiextensions.k8s.io/v1",
  kind: "CustomResourceDefinition",
  plural: "customresourcedefinitions",
};

export interface CustomResource extends KubeObject {
  readonly spec?: unknown;
  readonly status?: CustomStatus;
}

/** The resources under one CRD. */
export interface KindListing {
  readonly kind: CustomKind;
  /** The CRD's uid. One that is deleted and installed again has another, and no resources. */
  readonly definition: string;
  /** By `placeKey`. */
  readonly items: ReadonlyMap<string, CustomResource>;
}

interface Watch {
  readonly definition: string;
  readonly informer: Informer<CustomResource>;
  readonly ending: AbortController;
}

const nameOf = (kind: CustomKind): string => `${kind.plural}.${apiGroupOf(kind)}`;
/** Kubernetes marks a CRD before it deletes its resources. */
const liveUid = ({ metadata }: KubeObject): string | undefined =>
  metadata.deletionTimestamp ? undefined : metadata.uid;

const sourceOf = (resource: CustomKind): InformerSource<CustomResource> => ({
  query: { resource },
  pick: ({ metadata: { managedFields, resourceVersion, ...metadata }, ...rest }) => ({ ...rest, metadata }),
});

/** The management cluster's resources of every kind whose CRD it has. */
export class CustomResources {
  readonly #client: KubeClient;
  readonly #onChange: () => void;
  readonly #definitions: Informer<string>;
  readonly #watches = new Map<CustomKind, Watch>();

  constructor(client: KubeClient, onChange: () => void) {
    this.#client = client;
    this.#onChange = onChange;
    const query = { resource: DEFINITIONS, labelSelector: "app.kubernetes.io/part-of=hopwise" };
    this.#definitions = new Informer(client, { query, pick: liveUid });
    this.#definitions.onChange(() => this.#followDefinitions());
  }

  async run(signal: AbortSignal): Promise<void> {
    await this.#definitions.run(signal);
    for (const { ending } of this.#watches.values()) ending.abort();
  }

  /** Only those that are known to be current. */
  get listings(): KindListing[] {
    return [...this.#watches].flatMap(([kind, { definition, informer }]) =>
      informer.items && informer.problem === undefined ? [{ kind, definition, items: new Map(informer.items) }] : [],
    );
  }

  /** Why the listings are not all that the cluster has. */
  get problem(): string | undefined {
    const informers = [...this.#watches].map(([kind, { informer }]) => [nameOf(kind), informer] as const);
    for (const [name, { items, problem }] of [[DEFINITIONS.plural, this.#definitions] as const, ...informers])
      if (!items || problem !== undefined) return `Cannot list ${name}: ${problem ?? "no answer has come yet"}`;
    return this.#watches.size === 0 ? "The cluster has none of Hopwise's CRDs." : undefined;
  }

  /** Asks the server itself. The CRD comes last, so it cannot have begun to go before the list was made. */
  async isUnchanged({ kind, definition, items }: KindListing): Promise<boolean> {
    const fresh = await listOnce(this.#client, sourceOf(kind));
    const present = await this.#client.get(DEFINITIONS, { name: nameOf(kind) });
    const isSame = fresh.size === items.size && [...fresh.keys()].every((place) => items.has(place));
    return isSame && present !== undefined && liveUid(present) === definition;
  }

  async writeStatus(kind: CustomKind, { metadata }: CustomResource, status: CustomStatus): Promise<void> {
    // The uid keeps it off a successor of the same name.
    const place = { name: metadata.name, namespace: metadata.namespace, uid: metadata.uid };
    const written = await this.#client.applyStatus(kind, place, status);
    if (written) this.#watches.get(kind)?.informer.note(place, written);
  }

  /** Each uid gets an informer of its own, so that no resource is ever taken for one of a later CRD. */
  #followDefinitions(): void {
    for (const kind of CUSTOM_KINDS) {
      const definition = this.#definitions.items?.get(`/${nameOf(kind)}`);
      if (definition === this.#watches.get(kind)?.definition) continue;
      this.#watches.get(kind)?.ending.abort();
      this.#watches.delete(kind);
      if (definition === undefined) continue;
      const [informer, ending] = [new Informer(this.#client, sourceOf(kind)), new AbortController()];
      informer.onChange(this.#onChange);
      this.#watches.set(kind, { definition, informer, ending });
      void informer.run(ending.signal);
    }
    this.#onChange();
  }
}
