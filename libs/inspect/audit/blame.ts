import { isRecord, sameData, sortedUnique } from "#base";
import { asResourceKey, formatPath, hostsOf, parseObjectName, type FieldPath, type Resource } from "#model";
import { mayRenderAs, objectKey, renderRoute, type IstioObject } from "#istio";
import { commitsOf, redacted, type Access, type History, type LoggedRevision } from "#hub";
import { changeOf, type ObjectDifference } from "../preview/difference.ts";
import { ClusterWatch } from "./cluster-watch.ts";
import { logEntryOf, type LogEntry } from "./entries.ts";

export interface BlameEntry extends Omit<LogEntry, "events" | "hash">, Pick<ObjectDifference, "object" | "change"> {
  /** Of an update. */
  readonly fields: readonly string[];
  /** What the commit itself changed. */
  readonly causes: readonly string[];
}

/** `Kind/name` stands for that name in any namespace. */
function matches(wanted: string, key: string): boolean {
  const [asked, found] = [parseObjectName(wanted), parseObjectName(key)];
  return (
    asked.kind.toLowerCase() === found.kind.toLowerCase() &&
    (found.name === asked.name || found.name.endsWith(`/${asked.name}`))
  );
}

export async function blameResource(history: History, wanted: string, access: Access): Promise<BlameEntry[]> {
  const entries: BlameEntry[] = [];
  const current = new Map<string, Resource | undefined>();
  for await (const each of commitsOf(history)) {
    for (const { body } of each.commit.events) {
      if ((body.case !== "resourcePut" && body.case !== "resourceDeleted") || !matches(wanted, body.value.key))
        continue;
      const after = body.case === "resourcePut" ? (JSON.parse(body.value.json) as Resource) : undefined;
      if (!access.canRead(asResourceKey(body.value.key), after ?? current.get(body.value.key))) continue;
      entries.push(...blamed(redacted(each, access), changeOf(body.value.key, current.get(body.value.key), after)));
      current.set(body.value.key, after);
    }
  }
  return entries;
}

/** Every commit after which the cluster should have had the object in another form, whatever the commit was about. */
export async function blameObject(
  history: History,
  cluster: string,
  wanted: string,
  access: Access,
): Promise<BlameEntry[]> {
  const name = wanted.slice(wanted.lastIndexOf("/") + 1);
  const watch = new ClusterWatch(
    cluster,
    (service, fleet) => access.canReadRelease(service) && mayRenderAs(name, service, hostsOf(fleet, service)),
  );
  const entries: BlameEntry[] = [];
  const byService = new Map<string, IstioObject[]>();
  let before = new Map<string, IstioObject>();
  for await (const each of commitsOf(history)) {
    const changed = watch.advance(each);
    if (changed.length === 0) continue;
    for (const service of changed) {
      const objects = (watch.routes.get(service) ?? [])
        .filter((route) => access.canReadRoute(route))
        .flatMap((route) => renderRoute(route, cluster))
        .filter((object) => matches(wanted, objectKey(object)));
      if (objects.length > 0) byService.set(service, objects);
      else byService.delete(service);
    }
    const after = new Map([...byService.values()].flat().map((object) => [objectKey(object), object]));
    for (const key of sortedUnique([...before.keys(), ...after.keys()]))
      entries.push(...blamed(redacted(each, access), changeOf(key, before.get(key), after.get(key))));
    before = after;
  }
  return entries;
}

function blamed(each: LoggedRevision, found: ObjectDifference | undefined): BlameEntry[] {
  if (!found) return [];
  const { events, hash, ...commit } = logEntryOf(each);
  const { object, change, before, after } = found;
  const causes = sortedUnique(
    events.map((event) => event.object).filter((cause) => !/^(Host|Addresses)\//.test(cause)),
  );
  return [{ ...commit, object, change, fields: change === "updated" ? changedFields(before, after, []) : [], causes }];
}

function changedFields(before: unknown, after: unknown, path: FieldPath): string[] {
  if (sameData(before ?? null, after ?? null)) return [];
  if (isRecord(before) && isRecord(after)) {
    return sortedUnique([...Object.keys(before), ...Object.keys(after)]).flatMap((key) =>
      changedFields(before[key], after[key], [...path, key]),
    );
  }
  if (Array.isArray(before) && Array.isArray(after) && before.length === after.length) {
    return before.flatMap((item, index) => changedFields(item, after[index], [...path, index]));
  }
  return [formatPath(path)];
}
