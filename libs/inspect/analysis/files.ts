import type { Problem } from "#base";
import { CATALOGUE, parseVipRange, readResources, type FindingCode, type InputFile } from "#model";
import { hostnameTierFindings } from "#istio";
import { conflictsIn, desiredRoutes, offlineFleet } from "#mesh";
import { presented, type Diagnosis, type PlacedFinding } from "./diagnosis.ts";
import { diagnosesOf, surveyFleet } from "./fleet.ts";
import { checkObjects } from "./istio/check.ts";
import { PlainObjects } from "./plain.ts";
import { isSuppressedIn, suppressedBy } from "./suppress.ts";
import { missesUnread } from "./unread.ts";

export interface FileAnalysis {
  /** What could not be read. The rest is analysed all the same. */
  readonly problems: readonly Problem[];
  readonly notices: readonly string[];
  /** How many were read. */
  readonly objects: number;
  readonly findings: readonly PlacedFinding[];
  /** How many findings the objects' annotations left out. */
  readonly suppressed: number;
}

/** The hub's range is not known here, so this one is too wide to run out. */
const ANY_RANGE = "241.0.0.0/8";

export function asFinding(code: FindingCode, problem: Problem): Diagnosis {
  const { object, file, field, message } = problem;
  const sentence = field ? `${field}: ${message}` : message.charAt(0).toUpperCase() + message.slice(1);
  return {
    ...problem,
    code,
    severity: CATALOGUE[code].severity,
    object: object ?? file ?? "",
    message: `${sentence}.`,
  };
}

export function analyzeFiles(sources: readonly InputFile[]): FileAnalysis {
  const plain = new PlainObjects(sources);
  const input = readResources(sources, {
    take: (item, place) => plain.take(item, place),
    redefined: (problem) => plain.redefinitions.push({ ...problem, field: undefined }),
  });
  const read = {
    problems: [...input.problems, ...plain.problems],
    notices: input.notices,
    objects: input.resources.length + plain.count,
  };
  const isMissingUnread = missesUnread(read.problems, sources);

  const { fleet, problems: claims } = offlineFleet(input.resources, parseVipRange(ANY_RANGE));
  const conflicts = conflictsIn(fleet);
  const written = [...plain.written.values()];
  const byCluster = desiredRoutes(fleet);
  const rendered = [...plain.rendered.values()];
  // Only a note here, since nothing says that the objects will go to files and not through an edge.
  const ifWrittenToFiles = [...byCluster].flatMap(([cluster, routes]) => hostnameTierFindings(cluster, routes));
  const losers = new Set(claims.map(({ object }) => object));
  const all = presented(
    [
      ...plain.redefinitions.map((each) => asFinding("redefined", each)),
      ...claims.map((each) => asFinding(each.rival ? "host-conflict" : "conflict", each)),
      ...conflicts.map((each) => asFinding("conflict", each)),
      ...diagnosesOf(surveyFleet(fleet, byCluster, rendered.length > 0 && byCluster.size === 0 ? [] : written)).filter(
        ({ code, object }) => code !== "no-host" || !losers.has(object),
      ),
      ...ifWrittenToFiles.map((each) => ({ ...each, severity: "info" as const })),
      ...rendered.flatMap((subjects) => checkObjects([...subjects, ...written])),
    ].map((each: Diagnosis) => {
      if (each.file !== undefined) return each;
      const { file, line } = input.locate(each);
      return { ...each, file, line };
    }),
  ).filter((each) => !isMissingUnread(each));
  const annotated = new Map([...rendered.flat(), ...written].map(({ key, annotations }) => [key, annotations]));
  const findings = all.filter(
    (each) => !isSuppressedIn(fleet, each) && !suppressedBy(annotated.get(each.object)).includes(each.code),
  );
  return { ...read, findings, suppressed: all.length - findings.length };
}
