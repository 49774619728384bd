import { randomUUID } from "node:crypto";
import http from "node:http";
import { text } from "node:stream/consumers";
import { KubeClient } from "../../../libs/platform/kube/client.ts";

const PLURALS = {
  ServiceEntry: "serviceentries",
  Telemetry: "telemetries",
  WorkloadEntry: "workloadentries",
  NetworkPolicy: "networkpolicies",
  AuthorizationPolicy: "authorizationpolicies",
  RolloutPolicy: "rolloutpolicies",
};
const pluralOf = (kind) => PLURALS[kind] ?? `${kind.toLowerCase()}s`;
const keyOf = (plural, { namespace = "", name }) => `${plural}/${namespace}/${name}`;
const PATH =
  /^\/(?:api\/v1|apis\/[^/]+\/[^/]+)(?:\/namespaces\/([^/]+)(?=\/))?\/([^/]+)(?:\/([^/]+))?(?:\/(scale|token|status))?$/;

/**
 * As much of a Kubernetes API server as the edge uses, on loopback: paged lists, watches, preconditions, and an apply
 * that leaves another manager's fields in place. The mesh tests hold the edge to a real one.
 */
export class FakeApiServer {
  /** Every request, as `{ method, plural, namespace, name, parameters, sent, body }`. */
  requests = [];
  /** Return `{ status, message, headers }` to answer a request with that instead. */
  intercept = () => undefined;
  /** Changes an object on its way into storage, as a mutating webhook does. */
  mutate = (object) => object;
  /** Answers access reviews. */
  allows = () => true;
  /** Plurals that the server does not know. */
  unknown = new Set(["serviceexports"]);
  /** The life of the tokens that it gives for service accounts. */
  tokenSeconds = 3600;
  port = 0;

  #objects = new Map();
  #events = [];
  #watchers = new Set();
  #version = 100;
  #oldestVersion = 0;
  #clients = [];
  #server = http.createServer((request, response) => void this.#handle(request, response));

  async start() {
    await new Promise((resolve) => this.#server.listen(this.port, "127.0.0.1", resolve));
    this.port = this.#server.address().port;
    return this;
  }

  async close() {
    for (const client of this.#clients) client.close();
    const closed = new Promise((resolve) => this.#server.close(resolve));
    this.#server.closeAllConnections();
    await closed;
  }

  client() {
    const client = new KubeClient({ server: `http://127.0.0.1:${this.port}`, requestOptions: async () => ({}) });
    this.#clients.push(client);
    return client;
  }

  /** Drops every connection and answers 503, until the returned function is called. */
  goDown() {
    const before = this.intercept;
    this.intercept = () => ({ status: 503, message: "the server is down" });
    this.#server.closeAllConnections();
    return () => (this.intercept = before);
  }

  /** Ends all watches cleanly. */
  endWatches() {
    for (const { response } of this.#watchers) response.end();
    this.#watchers.clear();
  }

  /** Makes changes that no watch sees, and forgets them, so that a watch from before gets 410. */
  compactAfter(change) {
    this.endWatches();
    change();
    this.#oldestVersion = this.#version;
  }

  get writes() {
    return this.requests
      .filter(({ method }) => ["PATCH", "PUT", "DELETE"].includes(method))
      .map(({ method, plural, name }) => `${method} ${plural}/${name}`);
  }

  get(kind, namespace, name) {
    return this.#objects.get(keyOf(pluralOf(kind), { namespace, name }));
  }

  names(kind) {
    return this.#all(pluralOf(kind)).map(({ metadata }) => metadata.name);
  }

  /** Stores objects as a user's write would. */
  put(...objects) {
    for (const object of objects) {
      const before = this.get(object.kind, object.metadata.namespace, object.metadata.name);
      const managedFields = [
        ...(before?.metadata.managedFields ?? []),
        { manager: "kubectl", operation: "Update", fieldsV1: { "f:spec": {} } },
      ];
      this.#store(pluralOf(object.kind), { ...object, metadata: { ...object.metadata, managedFields } });
    }
  }

  remove(kind, namespace, name) {
    this.#remove(pluralOf(kind), this.get(kind, namespace, name));
  }

  #all(plural) {
    return [...this.#objects.keys()]
      .filter((key) => key.startsWith(`${plural}/`))
      .sort()
      .map((key) => this.#objects.get(key));
  }

  #store(plural, object) {
    const key = keyOf(plural, object.metadata);
    const before = this.#objects.get(key);
    const uid = before?.metadata.uid ?? randomUUID();
    const stored = { ...object, metadata: { ...object.metadata, uid, resourceVersion: String(++this.#version) } };
    this.#objects.set(key, stored);
    this.#publish({ plural, type: before ? "MODIFIED" : "ADDED", object: stored });
    return stored;
  }

  #remove(plural, object) {
    this.#objects.delete(keyOf(plural, object.metadata));
    const metadata = { ...object.metadata, resourceVersion: String(++this.#version) };
    this.#publish({ plural, type: "DELETED", object: { ...object, metadata } });
  }

  #publish(event) {
    this.#events.push(event);
    for (const watcher of this.#watchers) send(watcher, event);
  }

  async #handle(incoming, response) {
    const url = new URL(incoming.url, "http://fake");
    if (/^\/(api\/v1|apis\/[^/]+\/[^/]+)$/.test(url.pathname)) {
      const known = [...new Set(this.requests.map(({ plural }) => plural))].filter((each) => !this.unknown.has(each));
      return response.end(JSON.stringify({ resources: known.map((name) => ({ name })) }));
    }
    const [, namespace, plural, name, subresource] = PATH.exec(url.pathname);
    const sent = await text(incoming).catch(() => "");
    const parameters = Object.fromEntries(url.searchParams);
    const request = {
      method: incoming.method,
      path: url.pathname,
      plural,
      namespace,
      name,
      parameters,
      sent,
      body: sent && JSON.parse(sent),
    };
    this.requests.push(request);
    const reply = (status, body, headers) => response.writeHead(status, headers).end(JSON.stringify(body));

    const refusal = await this.intercept(request);
    if (refusal) return reply(refusal.status, { message: refusal.message }, refusal.headers);
    if (this.unknown.has(plural)) return response.writeHead(404).end("404 page not found");
    if (parameters.watch) return this.#watch(request, response);
    if (subresource === "token") {
      const token = `token-of-${namespace}-${name}-for-${request.body.spec.audiences}-${randomUUID()}`;
      return reply(201, { spec: { expirationSeconds: this.tokenSeconds }, status: { token } });
    }
    if (request.method === "POST") return reply(201, { status: { allowed: this.allows(request.body.spec) } });
    reply(...(name ? this.#act(request, subresource) : this.#list(request)));
  }

  #list(request) {
    const all = this.#all(request.plural).filter((object) => isSelected(request, object));
    const from = Number(request.parameters.continue ?? 0);
    const to = from + Number(request.parameters.limit);
    const metadata = { resourceVersion: String(this.#version), continue: to < all.length ? String(to) : "" };
    return [200, { metadata, items: all.slice(from, to) }];
  }

  #watch(request, response) {
    const from = Number(request.parameters.resourceVersion);
    response.writeHead(200).flushHeaders();
    if (from < this.#oldestVersion) {
      return response.end(`${JSON.stringify({ type: "ERROR", object: { code: 410, message: "too old" } })}\n`);
    }
    const watcher = { request, response };
    for (const event of this.#events) if (Number(event.object.metadata.resourceVersion) > from) send(watcher, event);
    this.#watchers.add(watcher);
    response.on("close", () => this.#watchers.delete(watcher));
  }

  #act({ method, plural, namespace, name, body }, subresource) {
    const stored = this.#objects.get(keyOf(plural, { namespace, name }));
    const version = body?.metadata?.resourceVersion ?? body?.preconditions?.resourceVersion;
    if (!stored && (method !== "PATCH" || subresource === "status"))
      return [404, { message: `${plural} "${name}" not found` }];
    if (stored && version && version !== stored.metadata.resourceVersion) {
      return [409, { message: "the object has been modified" }];
    }
    if (method === "GET") return [200, stored];
    if (method === "DELETE") {
      this.#remove(plural, stored);
      return [200, { status: "Success" }];
    }
    if (subresource === "status") return [200, this.#store(plural, { ...stored, status: body.status })];
    if (subresource) return [200, this.#store(plural, { ...stored, spec: { ...stored.spec, ...body.spec } })];
    if (method === "PUT") return [200, this.#store(plural, this.mutate(body))];

    const others = (stored?.metadata.managedFields ?? []).filter(({ manager }) => manager !== "hopwise");
    const managedFields = [...others, { manager: "hopwise", operation: "Apply", fieldsV1: { "f:spec": {} } }];
    const spec = others.length > 0 ? { ...stored.spec, ...body.spec } : body.spec;
    return [200, this.#store(plural, this.mutate({ ...body, metadata: { ...body.metadata, managedFields }, spec }))];
  }
}

function send({ request, response }, { plural, type, object }) {
  if (plural === request.plural && isSelected(request, object)) response.write(`${JSON.stringify({ type, object })}\n`);
}

function isSelected({ namespace, parameters }, { metadata }) {
  const [label, value] = parameters.labelSelector?.split("=") ?? [];
  const name = /^metadata\.name=(.*)/.exec(parameters.fieldSelector ?? "")?.[1];
  return (
    (!namespace || metadata.namespace === namespace) &&
    (!label || metadata.labels?.[label] === value) &&
    (!name || metadata.name === name)
  );
}
