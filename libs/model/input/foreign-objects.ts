import { isRecord, nearestName, type Fields } from "#base";
import { kindOfDocument } from "../fleet/resource.ts";
import { TSB_ANNOTATION } from "../kinds/istio/fields.ts";
import { API_VERSION } from "../schema/kind.ts";
import { isForGroup } from "./istio.ts";
import { isMixerKind } from "./mixer.ts";
import { tsbApiOf } from "./tsb.ts";

/** They install or list things, and act on traffic only through a field that Hopwise refuses or closes. */
const INERT_TSB_KINDS = new Set([
  "WasmExtension",
  "UIExtension",
  "Profile",
  "OIDC",
  "InstallGatewayTemplate",
  "ClusterOnboardingConfig",
  "Service",
  "Source",
  "Metric",
]);

/** Why an object that stands among Hopwise's resources is none, as a clause. A mistyped apiVersion is no reason. */
export function whyForeign(document: Fields): string | undefined {
  const { apiVersion, kind } = document;
  if (typeof apiVersion !== "string" || typeof kind !== "string" || kind === "List") return undefined;
  if (apiVersion === API_VERSION && kind === "HostConfiguration") return "for the host agent, not for the hub";
  if (tsbApiOf(apiVersion) && INERT_TSB_KINDS.has(kind)) return "for TSB alone, and not needed here";
  if (isForGroup(document) && annotationsOf(document)[`${TSB_ANNOTATION}config-mode`] === "bridged")
    return "what TSB made of another resource";
  return !isForGroup(document) && !isMixerKind(document) && isForKubectl(apiVersion, kind)
    ? "for kubectl, not for Hopwise"
    : undefined;
}

function annotationsOf({ metadata }: Fields): Fields {
  return isRecord(metadata) && isRecord(metadata.annotations) ? metadata.annotations : {};
}

function isForKubectl(apiVersion: string, kind: string): boolean {
  const group = apiVersion.slice(0, Math.max(0, apiVersion.indexOf("/")));
  if (/(^|\.)(install(\.xcp)?|onboarding)\.tetrate\.io$|\.(x-)?k8s\.io$/.test(group)) return true;
  if (!/^([-a-z0-9.]+\/)?v\d\w*$/.test(apiVersion) || /hopwise|tetrate|tsb/.test(group)) return false;
  if (nearestName(apiVersion, [API_VERSION])) return false;
  return group === "" ? kind === "ServiceAccount" || !kindOfDocument({ apiVersion, kind }) : kind !== "GlobalService";
}

/** One of Istio's, with no trace of a group. It may be for kubectl, or its author may have forgotten the annotations. */
export function isUngrouped(document: Fields): boolean {
  return (
    isForGroup(document) &&
    !isMixerKind(document) &&
    !Object.keys(annotationsOf(document)).some((key) => /(tetrate|tsb).*\/(org|tenant|workspace|\w*group)/i.test(key))
  );
}
