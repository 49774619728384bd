import type { KubeCredentials } from "./credentials.ts";
import { KubeError, statusOf } from "./errors.ts";
import { apiGroupOf, apiPathOf, rootOf, SERVICE_ACCOUNTS, type ApiResource, type KubeObject } from "./resources.ts";
import type { ListQuery, NamespacedName, ObjectMeta } from "./resources.ts";
import { Transport } from "./transport.ts";

export const FIELD_MANAGER = "hopwise";

/**
 * As the version in an apply, this makes it a create that fails with 409 where the object exists: the server ignores
 * the version of a new object, and no stored one has this version.
 */
export const ONLY_IF_ABSENT = "1";

/** A page is parsed whole, and a pod can take 20 KB. */
const PAGE_SIZE = 100;
/** Up to twice this. A quiet watch may get no bookmark, so only its end shows that the server is there. */
const WATCH_SECONDS = 45;
const WATCH_LATE_SECONDS = 15;

const OWN_ACCESS = {
  apiVersion: "authorization.k8s.io/v1",
  kind: "SelfSubjectAccessReview",
  plural: "selfsubjectaccessreviews",
};

export interface KubeWatchEvent<T> {
  readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK";
  readonly object: T;
}

interface WatchError {
  readonly type: "ERROR";
  readonly object: { readonly code?: number; readonly message?: string };
}

interface ListPage<T> {
  readonly items: readonly T[] | null;
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
}

/** Objects travel as raw JSON: a typed client drops the fields that it does not know. */
export class KubeClient {
  readonly server: string;
  /** The cluster, for a person: by its context, where it has one. */
  readonly title: string;
  readonly #transport: Transport;

  constructor(credentials: KubeCredentials) {
    const { server, context } = credentials;
    this.server = server;
    this.title =
      context === undefined ? `the cluster at ${server}` : `the cluster of the context ${context} (${server})`;
    this.#transport = new Transport(credentials);
  }

  async get<T extends KubeObject>(resource: ApiResource, place: NamespacedName): Promise<T | undefined> {
    return this.#transport.json<T>({ method: "GET", path: apiPathOf(resource, place) }).catch(ignoreNotFound);
  }

  /** Shows each object to `visit`, page by page, and returns the version to watch from. */
  async list<T extends KubeObject>(
    query: ListQuery,
    visit: (object: T) => void,
    signal?: AbortSignal,
  ): Promise<string> {
    const { resource, namespace, ...selectors } = query;
    let next: string | undefined;
    for (;;) {
      const page: ListPage<T> = await this.#transport.json({
        method: "GET",
        path: apiPathOf(resource, { namespace }),
        parameters: { ...selectors, limit: String(PAGE_SIZE), continue: next },
        signal,
      });
      for (const object of page.items ?? []) visit(object);
      next = page.metadata.continue;
      if (!next) return page.metadata.resourceVersion;
    }
  }

  /** Resolves once the server has taken the watch. The events end when the server ends it. */
  async watch<T extends KubeObject>(
    query: ListQuery,
    resourceVersion: string,
    signal: AbortSignal,
  ): Promise<AsyncIterable<KubeWatchEvent<T>>> {
    const { resource, namespace, ...selectors } = query;
    const timeoutSeconds = Math.round(WATCH_SECONDS * (1 + Math.random()));
    const response = await this.#transport.open({
      method: "GET",
      path: apiPathOf(resource, { namespace }),
      parameters: {
        ...selectors,
        watch: "true",
        allowWatchBookmarks: "true",
        resourceVersion,
        timeoutSeconds: String(timeoutSeconds),
      },
      idleMs: (timeoutSeconds + WATCH_LATE_SECONDS) * 1000,
      signal,
    });
    return eventsIn<T>(response.setEncoding("utf8"));
  }

  /** Whether the server has the type, and lets us list it. Refused lists would fill its audit log. */
  async mayList({ resource, namespace, fieldSelector }: ListQuery, signal?: AbortSignal): Promise<boolean> {
    const { resources } =
      (await this.#transport
        .json<{ resources: { name: string }[] }>({ method: "GET", path: rootOf(resource), signal })
        .catch(ignoreNotFound)) ?? {};
    if (!resources?.some(({ name }) => name === resource.plural)) return false;
    const name = /^metadata\.name=(.*)/.exec(fieldSelector ?? "")?.[1];
    const resourceAttributes = {
      verb: "list",
      group: apiGroupOf(resource),
      resource: resource.plural,
      namespace,
      name,
    };
    return (await this.review<{ status: { allowed: boolean } }>(OWN_ACCESS, { resourceAttributes })).status.allowed;
  }

  /** Server-side apply. With a `resourceVersion` it fails with 409 if the object has changed since. */
  async apply<T extends KubeObject>(resource: ApiResource, object: T): Promise<T> {
    return this.#transport.json({
      method: "PATCH",
      path: apiPathOf(resource, object.metadata),
      parameters: { fieldManager: FIELD_MANAGER, force: "true" },
      contentType: "application/apply-patch+yaml",
      body: { ...object, apiVersion: resource.apiVersion, kind: resource.kind },
    });
  }

  /** Gives nothing where the object has gone. */
  async applyStatus(resource: ApiResource, metadata: NamespacedName, status: object): Promise<KubeObject | undefined> {
    const request = {
      method: "PATCH",
      path: `${apiPathOf(resource, metadata)}/status`,
      parameters: { fieldManager: FIELD_MANAGER, force: "true" },
      contentType: "application/apply-patch+yaml",
      body: { apiVersion: resource.apiVersion, kind: resource.kind, metadata, status },
    } as const;
    return this.#transport.json<KubeObject>(request).catch(ignoreNotFound);
  }

  /** Unlike an apply, this also removes the fields that others have set. */
  async replace<T extends KubeObject>(resource: ApiResource, object: T): Promise<T> {
    return this.#transport.json({
      method: "PUT",
      path: apiPathOf(resource, object.metadata),
      parameters: { fieldManager: FIELD_MANAGER, fieldValidation: "Strict" },
      body: object,
    });
  }

  /** For requests that are questions, such as an access review. */
  async review<T>(resource: ApiResource, spec: unknown): Promise<T> {
    const body = { apiVersion: resource.apiVersion, kind: resource.kind, spec };
    return this.#transport.json({ method: "POST", path: apiPathOf(resource), body });
  }

  /** The server may give the token a shorter life than was asked. */
  async requestToken(
    account: NamespacedName,
    audience: string,
    seconds: number,
  ): Promise<{ token: string; lifeMs: number }> {
    const spec = { audiences: [audience], expirationSeconds: seconds };
    const answer = await this.#transport.json<{ spec: typeof spec; status: { token: string } }>({
      method: "POST",
      path: `${apiPathOf(SERVICE_ACCOUNTS, account)}/token`,
      body: { apiVersion: "authentication.k8s.io/v1", kind: "TokenRequest", spec },
    });
    return { token: answer.status.token, lifeMs: answer.spec.expirationSeconds * 1000 };
  }

  async scale(resource: ApiResource, place: NamespacedName, replicas: number): Promise<void> {
    await this.#transport.json({
      method: "PATCH",
      path: `${apiPathOf(resource, place)}/scale`,
      contentType: "application/merge-patch+json",
      body: { spec: { replicas } },
    });
  }

  /** Says whether the object was there. With a `resourceVersion` it fails with 409 if the object has changed since. */
  async delete(resource: ApiResource, object: NamespacedName & Pick<ObjectMeta, "resourceVersion">): Promise<boolean> {
    const body = { preconditions: { resourceVersion: object.resourceVersion } };
    const request = { method: "DELETE", path: apiPathOf(resource, object), body } as const;
    return (await this.#transport.json<object>(request).catch(ignoreNotFound)) !== undefined;
  }

  close(): void {
    this.#transport.close();
  }
}

function ignoreNotFound(error: unknown): undefined {
  if (statusOf(error) !== 404) throw error;
  return undefined;
}

async function* eventsIn<T>(chunks: AsyncIterable<string>): AsyncIterable<KubeWatchEvent<T>> {
  let unfinished = "";
  for await (const chunk of chunks) {
    const lines = (unfinished + chunk).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines.filter(Boolean)) {
      const event = JSON.parse(line) as KubeWatchEvent<T> | WatchError;
      if (event.type === "ERROR") throw new KubeError(event.object.code ?? 500, event.object.message ?? "watch failed");
      yield event;
    }
  }
}
