import { sortKeys } from "#base";
import { isServiceKey, type ServiceImport } from "#model";
import type { ConfigureRoute, DirectObject, ExternalService, PodPolicy, ReleaseKey, Tracing } from "#model";
import { renderDuties, type Duties } from "../gateway/duties.ts";
import { renderGatewaySetting, type GatewaySetting } from "../gateway/gateway.ts";
import { renderRoutes, type ServerRoutes } from "../gateway/routes.ts";
import { markMeshWide, renderSidecar, renderTelemetry, type SidecarSetting } from "../objects/namespace-settings.ts";
import type { IstioObject } from "../objects/object.ts";
import { renderAccess, type AccessContext } from "../security/access.ts";
import { renderCatchAll } from "../traffic/catch-all.ts";
import { renderDirect, renderExternal } from "../traffic/direct.ts";
import { renderHostRules, type HostRules } from "../traffic/host-rules.ts";
import { withOwnAddresses } from "../traffic/outside-addresses.ts";
import { renderServiceImport } from "./service-import.ts";
import { renderKept, type KeptGuard } from "./kept.ts";

/** The outside hosts that need an address of their own. One that has got none has none here. */
type Addresses = readonly { readonly host: string; readonly address?: string | undefined }[];

/** What teams ask of one cluster, with nothing left to look up. Plans store these, so they are part of the stored format. */
export type Setting =
  | { readonly type: "catch-all"; readonly suffix: string; readonly hasMcs?: true }
  | ({ readonly type: "service-import" } & ServiceImport)
  | ({ readonly type: "sidecar" } & SidecarSetting)
  | { readonly type: "tracing"; readonly namespace: string; readonly tracing: Tracing }
  | { readonly type: "access"; readonly site: Omit<AccessContext, "releaseKey">; readonly guards: readonly PodPolicy[] }
  | ({ readonly type: "duties" } & Duties)
  | ({ readonly type: "gateway" } & GatewaySetting)
  | ({ readonly type: "server-routes" } & ServerRoutes)
  | ({ readonly type: "host-rules" } & HostRules)
  | {
      readonly type: "external";
      readonly service: ExternalService;
      readonly namespaces: readonly string[];
      readonly addresses: Addresses;
    }
  | {
      readonly type: "direct";
      readonly object: DirectObject;
      readonly namespaces: readonly string[];
      readonly suffix: string;
      readonly addresses: Addresses;
    }
  /** One of a guard's objects. Guards may share it, so each has a route of its own. */
  | { readonly type: "kept"; readonly guard: KeptGuard; readonly name: string }
  /** Only read from plans of format 1, which have no other. */
  | { readonly type: "objects"; readonly objects: readonly IstioObject[] };

function render(releaseKey: ReleaseKey, setting: Setting): readonly IstioObject[] {
  const addressed = (objects: IstioObject[], addresses: Addresses): IstioObject[] =>
    withOwnAddresses(objects, new Map(addresses.map(({ host, address }) => [host, address])));
  switch (setting.type) {
    case "catch-all":
      return renderCatchAll(setting.suffix, setting.hasMcs);
    case "service-import":
      return isServiceKey(releaseKey) ? [renderServiceImport(releaseKey, setting)] : [];
    case "sidecar":
      return renderSidecar(releaseKey, setting);
    case "tracing":
      return [renderTelemetry(releaseKey, setting.namespace, setting.tracing)];
    case "access":
      return renderAccess({ ...setting.site, releaseKey }, setting.guards);
    case "duties":
      return renderDuties(releaseKey, setting);
    case "gateway":
      return renderGatewaySetting(releaseKey, setting);
    case "server-routes":
      return renderRoutes(releaseKey, setting);
    case "host-rules":
      return renderHostRules(releaseKey, setting);
    case "external":
      return addressed(renderExternal(releaseKey, setting.service, setting.namespaces), setting.addresses);
    case "direct":
      return addressed(
        [renderDirect(releaseKey, setting.object, setting.namespaces, setting.suffix)],
        setting.addresses,
      );
    case "kept":
      return renderKept(releaseKey, setting.guard).filter(({ metadata }) => metadata.name === setting.name);
    case "objects":
      return setting.objects;
  }
}

/** Of the settings in goals, whose objects are weighed. Those read from the log are rendered when they are sent, and not kept. */
const weighed = new WeakMap<object, readonly IstioObject[]>();

/** The setting as it would come back from the log, so that both render alike. Absent: it asks for no object. */
export function settle(releaseKey: ReleaseKey, given: Setting): Setting | undefined {
  const setting = sortKeys(given);
  const objects = render(releaseKey, setting);
  weighed.set(setting, objects);
  return objects.length > 0 ? setting : undefined;
}

export function objectsOfSetting(
  releaseKey: ReleaseKey,
  setting: ConfigureRoute["settings"][number],
): readonly IstioObject[] {
  return weighed.get(setting) ?? render(releaseKey, setting as Setting);
}

export function renderSettings({ service, settings, meshWide }: ConfigureRoute): IstioObject[] {
  const objects = settings.flatMap((setting) => objectsOfSetting(service, setting));
  return meshWide
    ? objects.map((each) => (meshWide.includes(each.metadata.namespace) ? markMeshWide(each) : each))
    : objects;
}
