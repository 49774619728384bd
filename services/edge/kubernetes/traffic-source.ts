import { Notifier } from "#base";
import type { IstioObject } from "#istio";
import { accessLogSetup, directoryOf, findMesh, proxyPodOf, type ClusterView, type Directory } from "#sync";
import type { DiscoveryScope, DnsAnswers, LoggingSetup, ProxyClaim, ProxyPod, TrafficSource } from "#sync";
import type { Discovery } from "./discovery/discovery.ts";

/** It works nothing out until it is asked, so an edge that takes no access logs pays nothing. */
export class ClusterTrafficSource implements TrafficSource {
  readonly #discovery: Discovery;
  readonly #scope: DiscoveryScope;
  readonly #changed = new Notifier();
  #routes: { objects: readonly IstioObject[]; answers: DnsAnswers; directory?: Directory } | undefined;
  #setup: { view: ClusterView; setup: LoggingSetup } | undefined;

  constructor(discovery: Discovery, scope: DiscoveryScope) {
    this.#discovery = discovery;
    this.#scope = scope;
  }

  follow(objects: readonly IstioObject[], answers: DnsAnswers): void {
    this.#routes = { objects, answers };
    this.#changed.ring();
  }

  changed(signal: AbortSignal): Promise<void> {
    return this.#changed.wait(Infinity, signal);
  }

  directory(): Directory | undefined {
    const routes = this.#routes;
    return routes && (routes.directory ??= directoryOf(routes.objects, routes.answers));
  }

  podOf(claim: ProxyClaim): ProxyPod | undefined {
    const { view } = this.#discovery;
    return view && proxyPodOf(view, claim);
  }

  setup(): LoggingSetup | undefined {
    const { view } = this.#discovery;
    if (view && view !== this.#setup?.view) {
      const mesh = findMesh(view, this.#scope);
      const { fault, unlogged } = accessLogSetup(view, mesh, this.#scope);
      const proxies = [...view.pods.values()].filter(({ hasSidecar }) => hasSidecar).length;
      const trustDomain = mesh.settings?.trustDomain;
      this.#setup = { view, setup: { problem: fault?.message, unlogged, proxies, trustDomain } };
    }
    return this.#setup?.setup;
  }
}
