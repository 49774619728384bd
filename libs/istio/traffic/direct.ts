import { sortKeys } from "#base";
import {
  ANY,
  APPLY_SET_ANNOTATION,
  SOURCE_ANNOTATION,
  completePort,
  namespaceOfHost,
  objectReachOf,
  type DirectObject,
  type ExternalService,
} from "#model";
import type { ReleaseKey } from "#model";
import { istio, OWNER_LABEL, REACH_ANNOTATION, SERVICE_ANNOTATION, type IstioObject } from "../objects/object.ts";

/**
 * A team's object as one cluster gets it. `namespaces` are its workspace's there. Rules for the workspace's own
 * services hold for every caller. Rules for any other host are shown to the workspace alone.
 */
export function renderDirect(
  key: ReleaseKey,
  object: DirectObject,
  namespaces: readonly string[],
  suffix: string,
): IstioObject {
  const { apiVersion, kind, metadata, spec } = object;
  const { configures, selector } = objectReachOf(object);
  const isPrivate =
    configures.some(([, host]) => namespaceOfHost(host, suffix) === undefined) ||
    (kind === "ServiceEntry" && configures.length > 0);
  // Istio reads an empty list as it does an absent one: every namespace.
  const exportTo =
    isPrivate && !(spec.exportTo as readonly string[] | undefined)?.length
      ? spec.workloadSelector && kind === "DestinationRule"
        ? ["."]
        : namespaces
      : spec.exportTo;
  // The revision `tsb` is TSB's own Istio. Any other istiod would ignore the object.
  const labels = Object.entries(metadata.labels ?? {}).filter(
    ([name, value]) => name !== "istio.io/rev" || value !== "tsb",
  );
  const { [APPLY_SET_ANNOTATION]: _, [SOURCE_ANNOTATION]: __, ...annotations } = metadata.annotations ?? {};
  return sortKeys({
    apiVersion,
    kind,
    metadata: {
      name: metadata.name,
      namespace: metadata.namespace,
      labels: { ...Object.fromEntries(labels), [OWNER_LABEL.key]: OWNER_LABEL.value },
      annotations: {
        ...annotations,
        [SERVICE_ANNOTATION]: key,
        ...(selector && !namespaces.includes(ANY) && { [REACH_ANNOTATION]: namespaces.join() }),
      },
    },
    spec: { ...spec, exportTo },
  });
}

export function renderExternal(
  key: ReleaseKey,
  { metadata, spec }: ExternalService,
  namespaces: readonly string[],
): IstioObject[] {
  const ports = spec.ports
    .map(completePort)
    .map(({ targetPort, ...port }) => (targetPort === port.number ? port : { ...port, targetPort }));
  return spec.hosts.map((host) =>
    istio(
      "ServiceEntry",
      { name: `external.${host}`, namespace: metadata.namespace ?? "", service: key },
      { hosts: [host], location: "MESH_EXTERNAL", resolution: "DNS", ports, exportTo: namespaces },
    ),
  );
}
