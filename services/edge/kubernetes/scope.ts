import { OWN_NAMESPACE } from "../../../libs/istio/object.ts";
import type { Scope } from "./discovery/view.ts";

export type ScopeOptions = Partial<Scope>;

/** The defaults are those of Istio's multi-cluster guide. */
export function scopeOf(options: ScopeOptions): Scope {
  const selector = options.gatewaySelector ?? {};
  return {
    namespace: options.namespace ?? OWN_NAMESPACE,
    istioNamespace: options.istioNamespace ?? "istio-system",
    gatewaySelector: Object.keys(selector).length > 0 ? selector : { istio: "eastwestgateway" },
    serviceExports: options.serviceExports,
  };
}
