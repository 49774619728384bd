import { indexBy, sameData } from "#base";
import { isKeyOf, placeOfKey, type ReleaseKey, type Resource, type ResourceKey } from "#model";

/** Resources also refer to each other by name, in ways that no comparison of routes shows. */

export interface Edit {
  readonly key: ResourceKey;
  readonly before: Resource | undefined;
  readonly after: Resource | undefined;
}

const NAMING_FIELDS = /^(hosts?|hostname|service|backend|gateways)$/;

/** Whether later edits use a name that earlier ones bring or reshape, or take away one that those stop using. */
export function isEntangled(later: readonly Edit[], earlier: readonly Edit[]): boolean {
  const byName = indexBy(earlier, namesOf);
  return later.some((edit) =>
    [...namesOf(edit)].some((name) => byName.get(name)?.some((other) => restsOn(edit, other, name))),
  );
}

export function namesService(edit: Edit, service: ReleaseKey): boolean {
  return namesOf(edit).has(service);
}

/** A caller that merely names another team's service never holds up that service's changes. */
function restsOn(edit: Edit, earlier: Edit, name: string): boolean {
  if (isService(earlier)) return isReshaped(earlier);
  if (isService(edit)) return isReshaped(edit) && !namesIn(earlier.key, earlier.after).includes(name);
  const [own, theirs] = [edit, earlier].map(({ key }) => placeOfKey(key).tenant);
  return own === theirs || own === undefined || theirs === undefined;
}

function isService({ key }: Edit): boolean {
  return isKeyOf(key, "GlobalService");
}

/** Its hosts or its ports differ, or it comes or goes. */
function isReshaped({ before, after }: Edit): boolean {
  const [was, is] = [before, after].map((each) => {
    const spec: Readonly<Record<string, unknown>> | undefined = each?.spec;
    return spec ? [spec.hosts ?? null, spec.ports ?? null] : null;
  });
  return !sameData(was, is);
}

function namesOf({ key, before, after }: Edit): Set<string> {
  return new Set([...namesIn(key, before), ...namesIn(key, after)]);
}

/** Hosts, and `namespace/name` for whatever may be a service or an Istio Gateway. */
function namesIn(key: ResourceKey, resource: Resource | undefined): string[] {
  if (!resource) return [];
  const { namespace = "", name } = resource.metadata;
  const own = isKeyOf(key, "GlobalService", "IstioGateway") ? [`${namespace}/${name}`] : [];
  const named = textsIn(resource.spec, false).flatMap((text) => {
    const [host = "", prefix = namespace] = text.toLowerCase().split("/").reverse();
    const [first, second] = host.split(".");
    if (host === "*" || host === "mesh") return [];
    return second === undefined ? [`${prefix === "." ? namespace : prefix}/${first}`] : [host, `${second}/${first}`];
  });
  return [...own, ...named];
}

function textsIn(value: unknown, isName: boolean): string[] {
  if (typeof value === "string") return isName ? [value] : [];
  if (Array.isArray(value)) return value.flatMap((each) => textsIn(each, isName));
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([field, each]) => textsIn(each, NAMING_FIELDS.test(field)));
}
