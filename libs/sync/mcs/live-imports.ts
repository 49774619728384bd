import { sameData } from "#base";
import { hasLabel, SERVICE_IMPORTS, type InformerSource, type KubeObject } from "#platform";
import type { Labels } from "#model";
import { OWNER_LABEL, type IstioObject } from "#istio";

export interface LiveImport {
  readonly namespace: string;
  readonly name: string;
  /** Absent: it is another controller's. */
  readonly own?: Pick<IstioObject, "spec" | "status"> & {
    readonly resourceVersion: string | undefined;
    readonly labels: Labels;
    readonly annotations: Labels;
  };
}

export const IMPORT_SOURCE: InformerSource<LiveImport> = {
  query: { resource: SERVICE_IMPORTS },
  noneOn: [403, 404],
  pick({ metadata, spec = {}, status }: KubeObject & Partial<Pick<IstioObject, "spec" | "status">>) {
    const { name, namespace = "", resourceVersion, labels = {}, annotations = {} } = metadata;
    const own = hasLabel(labels, OWNER_LABEL) ? { resourceVersion, labels, annotations, spec, status } : undefined;
    return { namespace, name, ...(own && { own }) };
  },
};

/** An apply takes away what Hopwise wrote before, and leaves what others have added. So `applied` stands for the former. */
export function importIsCurrent(wanted: IstioObject, { own }: LiveImport, applied: IstioObject | undefined): boolean {
  const has = (all: Labels | undefined, some: Labels = {}): boolean =>
    Object.entries(some).every(([key, value]) => all?.[key] === value);
  return (
    sameData(applied?.metadata ?? null, wanted.metadata) &&
    sameData(own?.spec ?? null, wanted.spec) &&
    has(own?.labels, wanted.metadata.labels) &&
    has(own?.annotations, wanted.metadata.annotations)
  );
}
