import { Failure, quoted, VERSION } from "#base";
import type { Permission } from "#model";
import type { KindRights } from "#hub";
import type { KindView } from "../../api/discovery.ts";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, write, type Format } from "../output.ts";
import { printerFor, tableOf, type PrintingOptions } from "../resources/printer.ts";
import { targetsIn, type SelectingOptions } from "../resources/selection.ts";

const EVERY_PERMISSION: readonly Permission[] = ["READ", "CREATE", "WRITE", "DELETE"];
const VERBS = new Map<string, readonly Permission[]>([
  ...["get", "list", "watch", "describe", "plan", "diff", "read"].map((verb) => [verb, ["READ"]] as const),
  ...["update", "patch", "edit", "label", "write"].map((verb) => [verb, ["WRITE"]] as const),
  ["create", ["CREATE"]],
  ["apply", ["CREATE", "WRITE"]],
  ["delete", ["DELETE"]],
  ["set-policy", ["SET_POLICY"]],
  ["*", EVERY_PERMISSION],
]);

/** As with kubectl, its own version is printed even where the hub does not answer. */
export async function runVersion({
  client,
  output,
  ...options
}: HubOptions & { readonly client?: boolean; readonly output: Format }): Promise<void> {
  let hub: { url: string; version: string } | undefined;
  try {
    if (client) return;
    const connected = await connectHub(options);
    hub = { url: connected.context.hub, ...(await connected.get<{ version: string }>("/v1/version")) };
  } finally {
    print(output, { client: { version: VERSION }, hub }, () =>
      lines([`Client: ${VERSION}`, ...(hub ? [`Hub: ${hub.version} at ${hub.url}`] : [])]),
    );
  }
}

export async function runApiResources(
  options: HubOptions & PrintingOptions & { readonly namespaced?: boolean },
): Promise<void> {
  const all = await (await connectHub(options)).list<KindView>("/v1/kinds");
  const kinds = all.filter(({ parents }) => !options.namespaced || parents.includes("namespace"));
  const rows = kinds.map(({ kind, aliases: [NAME, ...others], apiVersion, parents, summary }) => ({
    NAME,
    SHORTNAMES: others.filter(({ length }) => options.output === "wide" || length <= 8).join(),
    APIVERSION: apiVersion,
    PARENTS: parents.join(),
    KIND: kind,
    ...(options.output === "wide" && { SUMMARY: summary }),
  }));
  printerFor(options)({ data: kinds, names: rows.map(({ NAME = "" }) => NAME), text: () => tableOf(rows, options) });
}

interface CanIOptions extends HubOptions, SelectingOptions {
  readonly list?: boolean;
  readonly quiet?: boolean;
}

export async function runCanI(verb: string | undefined, words: readonly string[], options: CanIOptions): Promise<void> {
  const { list, quiet, allNamespaces, tenant, workspace, group } = options;
  const place = { namespace: allNamespaces ? undefined : options.namespace, tenant, workspace, group };
  const ask = async (target: object): Promise<KindRights[]> =>
    (await connectHub(options)).list("/v1/rights", { ...place, ...target });
  if (list && verb === undefined) {
    const rows = (await ask({})).flatMap(({ kind, permissions }) =>
      permissions.length > 0 ? { KIND: kind, PERMISSIONS: permissions.join() } : [],
    );
    return printerFor({ headers: true })({ data: rows, names: [], text: () => tableOf(rows, { headers: true }) });
  }
  const [target, ...more] = words.length === 0 ? [] : words.join() === "*" ? [{}] : targetsIn(words);
  if (list || verb === undefined || !target || more.length > 0)
    throw new Failure("usage", "Give a verb and one kind or resource, or else --list.", {
      fix: "Such as: hopwise auth can-i delete service shop/reviews",
    });
  const needed = VERBS.get(verb.toLowerCase().replace("_", "-"));
  if (!needed)
    throw new Failure("usage", `There is no verb ${quoted(verb)}.`, {
      fix: `Use one of ${[...VERBS.keys()].join(", ")}.`,
    });
  const may = (await ask(target)).every(({ permissions }) => needed.every((each) => permissions.includes(each)));
  if (!quiet) write(may ? "yes" : "no");
  if (!may) process.exitCode = 1;
}
