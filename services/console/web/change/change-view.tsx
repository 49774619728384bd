import { useQuery } from "@tanstack/react-query";
import { useEffect, useMemo, useRef, type ReactNode } from "react";
import { toYaml } from "#base";
import type { CatalogEntry } from "#inspect";
import { hrefOf, PageLink, useAddress } from "../address.tsx";
import { isNotFound, isPassing, post, urlPathOf } from "../hub/client.ts";
import { usePresent, useRead } from "../hub/reads.ts";
import type { StoredResource, ValidationJson } from "../hub/wire.ts";
import { ApplySetNote } from "../parts/apply-set.tsx";
import { YamlEditor, type EditorHandle } from "../parts/editor.tsx";
import { FindingRow } from "../parts/finding.tsx";
import { useSettled } from "../parts/search.tsx";
import { Some } from "../parts/some.tsx";
import { Empty, Failed, Loading } from "../parts/states.tsx";
import { StatusIcon } from "../parts/status-icon.tsx";
import { amount } from "../parts/words.ts";
import { EditConflict } from "./conflict.tsx";
import { Deletion } from "./deletion.tsx";
import { hrefOfDraft, isAbout, useDraft, useDrafts, type EditorDraft, type DraftSubject } from "./drafts.ts";
import { MOST_BYTES, OpenFile } from "./open-file.tsx";
import { PreviewPanel } from "./preview.tsx";
import { asInFile, sharingOf } from "./starting-text.ts";

export default function ChangeView(): ReactNode {
  const { rights } = usePresent().caller;
  const { edit, share, delete: doomed } = useAddress().params;
  if (doomed && rights.deletableKinds.length > 0) return <Deletion key={doomed} object={doomed} />;
  if (rights.writableKinds.length === 0)
    return (
      <Empty title="You may read, but not change">
        Ask an administrator for a role such as editor. <PageLink to={hrefOf("history")}>History</PageLink> has what
        others changed.
      </Empty>
    );
  return (
    <div className="page fills">
      <Start key={`${edit} ${share}`} edit={edit} share={share} />
    </div>
  );
}

/** A draft opens whatever has become of its subject. With none, the text follows the hub. */
function Start({ edit, share }: DraftSubject): ReactNode {
  const [draft] = useDraft({ edit, share });
  const resource = useRead<StoredResource>(`resources/${urlPathOf(edit ?? "")}`, {}, { enabled: !!edit });
  const service = useRead<CatalogEntry>(`catalog/${urlPathOf(share ?? "")}`, {}, { enabled: !!share });
  const stored = resource.value;
  const start = stored ? toYaml(asInFile(stored)) : service.value ? sharingOf(service.value) : "";
  const { value, error, retry } = edit ? resource : service;
  if ((edit ?? share) && !value && !draft)
    return error ? <Failed error={error} retry={retry} /> : <Loading what="the resource" />;
  return <Workbench subject={{ edit, share }} start={start} stored={stored} isDeleted={isNotFound(resource.error)} />;
}

interface Props {
  readonly subject: DraftSubject;
  readonly start: string;
  /** The resource that is edited, as it is now. */
  readonly stored: StoredResource | undefined;
  readonly isDeleted: boolean;
}

function Workbench({ subject, start, stored, isDeleted }: Props): ReactNode {
  const [draft, keepDraft] = useDraft(subject);
  const { text, message, base } = draft ?? { text: start, message: "", base: stored };
  const amend = (changes: Partial<EditorDraft>): void => {
    const next = { text, message, base, ...changes };
    keepDraft(next.text === start && next.message === "" ? undefined : next);
  };
  const editor = useRef<EditorHandle>(null);
  const { verdict, error, retry } = useVerdict(text);
  const remarks = useMemo(() => remarksOf(verdict), [verdict]);

  const { edit = "" } = subject;
  const isRenamed = verdict !== undefined && verdict.objects.length > 0 && !verdict.objects.includes(edit);
  // A text that is not yet checked must not make the conflict come and go.
  const isOvertaken = stored ? stored.metadata.etag !== base?.metadata.etag : isDeleted;
  const conflict = base && isOvertaken && !isRenamed && base;
  // With its etag, it cannot overwrite a colleague's change that the page has yet to see.
  const resources = verdict?.resources.map((each, index) =>
    base && verdict.objects[index] === edit
      ? { ...each, metadata: { ...each.metadata, etag: base.metadata.etag } }
      : each,
  );
  return (
    <>
      <div className="toolbar heading">
        <h1>Change</h1>
        <span className="muted grow">Nothing is written until you have seen the plan, and apply it.</span>
        {draft && <button onClick={() => keepDraft(undefined)}>Discard my edits</button>}
        <OpenFile hasEdits={text !== start} onOpened={(text) => amend({ text })} />
      </div>
      <OtherDrafts {...subject} />
      <div className="beside halves">
        <div className="file">
          <YamlEditor
            ref={editor}
            label="YAML to apply"
            hint="Type or paste resources, as YAML or JSON."
            text={text}
            remarks={remarks}
            onChange={(text) => amend({ text })}
          />
        </div>
        <section className="card panel stack" aria-label="Check and plan" tabIndex={0}>
          {conflict && (
            <EditConflict
              object={edit}
              base={conflict}
              stored={stored}
              verdict={verdict}
              onRebased={(merged = text) => amend({ text: merged, base: stored })}
            />
          )}
          {stored && !isRenamed && <ApplySetNote resource={stored} then="undoes an edit that they lack" />}
          {stored && isRenamed && (
            <p className="note info">
              <StatusIcon tone="info">
                A new name makes a new resource. {edit} stays until you{" "}
                <PageLink to={hrefOf("change", { delete: edit })}>delete it</PageLink>.
              </StatusIcon>
            </p>
          )}
          {text.trim() === "" ? (
            <Empty title="Begin with some YAML">
              Paste it, or open a file. To edit or delete what is there, open its definition from the{" "}
              <PageLink to={hrefOf("")}>map</PageLink>, a <PageLink to={hrefOf("services")}>service</PageLink> or an{" "}
              <PageLink to={hrefOf("apply-sets")}>apply set</PageLink>.
            </Empty>
          ) : verdict ? (
            <>
              <Outcome {...verdict} />
              <Some items={remarks}>
                {({ line, ...finding }, index) => (
                  <FindingRow
                    key={index}
                    finding={finding}
                    place={
                      <button className="link" onClick={() => editor.current?.showLine(line ?? 1)}>
                        {line ? `Line ${line}` : "This change"}
                        {finding.object && `, ${finding.object}`}
                      </button>
                    }
                  />
                )}
              </Some>
              {verdict.resources.length > 0 && !conflict && (
                <PreviewPanel
                  question={{ resources }}
                  route="apply"
                  body={{ resources }}
                  verb="Apply"
                  message={message}
                  onMessage={(message) => amend({ message })}
                  onCommitted={() => keepDraft(undefined)}
                />
              )}
            </>
          ) : error ? (
            <Failed error={error} retry={retry} fix={text.length > MOST_BYTES ? "Use: hopwise apply -f" : undefined} />
          ) : (
            <Loading what="the check" />
          )}
        </section>
      </div>
    </>
  );
}

/** What the hub says of the text, once that has stood still. It follows the fleet, as findings do elsewhere. */
function useVerdict(text: string): { verdict?: ValidationJson | undefined; error?: Error | null; retry: () => void } {
  const settled = useSettled(text, 400);
  const { data, error, refetch, isFetched } = useQuery({
    queryKey: ["validate", settled],
    queryFn: ({ signal }) => post<ValidationJson>("validate", { text: settled }, { signal }),
    enabled: settled.trim() !== "",
    gcTime: 0,
  });
  const { revision } = usePresent().fleet;
  const checkedAt = useRef(revision);
  useEffect(() => {
    if (!isFetched || checkedAt.current === revision) return;
    checkedAt.current = revision;
    void refetch({ cancelRefetch: false });
  }, [revision, isFetched, refetch]);
  const retry = (): void => void refetch();
  return settled === text ? { verdict: !error || isPassing(error) ? data : undefined, error, retry } : { retry };
}

function OtherDrafts(subject: DraftSubject): ReactNode {
  const all = useDrafts();
  const others = all.filter((each) => !isAbout(each, subject));
  // With a draft, the tab no longer leads to an empty page.
  const mayBegin = all.length > 0 && ![subject, ...others].some((each) => isAbout(each, {}));
  if (others.length === 0 && !mayBegin) return null;
  return (
    <div className="toolbar" role="group" aria-label="Drafts">
      {others.length > 0 && <span className="muted">Your drafts</span>}
      {others.map((each) => (
        <PageLink key={hrefOfDraft(each)} className="chip" to={hrefOfDraft(each)}>
          {each.edit ?? (each.share ? `Share ${each.share}` : "New resources")}
        </PageLink>
      ))}
      {mayBegin && <PageLink to={hrefOfDraft()}>Begin another change</PageLink>}
    </div>
  );
}

function remarksOf(verdict: ValidationJson | undefined) {
  return [
    ...(verdict?.problems ?? []).map(({ line, object = "", field, message, fix }) => ({
      line,
      severity: "error" as const,
      object,
      message: `${field ? `${field}: ` : ""}${message}.`,
      fix,
    })),
    ...(verdict?.findings ?? []).map(({ line, finding }) => ({ line, ...finding })),
  ];
}

function Outcome({ problems, resources, notices }: ValidationJson): ReactNode {
  return (
    <div role="status" className="stack">
      <h2>
        {problems.length > 0 ? (
          <StatusIcon tone="bad">{amount(problems.length, "mistake")} to mend</StatusIcon>
        ) : resources.length > 0 ? (
          <StatusIcon tone="good">{amount(resources.length, "resource")}, and no mistake</StatusIcon>
        ) : (
          <StatusIcon tone="idle">There is no resource for Hopwise in this text yet</StatusIcon>
        )}
      </h2>
      <Some items={notices}>
        {(notice, index) => (
          <li key={index}>
            <StatusIcon tone="info">{notice}</StatusIcon>
          </li>
        )}
      </Some>
    </div>
  );
}
