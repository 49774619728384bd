import { useEffect, useRef, type ReactNode } from "react";
import type { ObjectDifference } from "#inspect";
import { go, hrefOf, PageLink, useAddress } from "../address.tsx";
import { useRead } from "../hub/reads.ts";
import type { Commit } from "../hub/wire.ts";
import { Differences } from "../parts/difference.tsx";
import { Search, useSettled } from "../parts/search.tsx";
import { Some } from "../parts/some.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { amount, localTime } from "../parts/words.ts";

const PAGE_SIZE = 50;

/** The newest first. The list follows the slider where that leaves it. */
export function Commits(): ReactNode {
  const { params, amended } = useAddress();
  const { at, until, key } = params;
  const [kind, ...names] = key?.split("/") ?? [];
  const filter = {
    author: useSettled(params.author?.trim(), 300),
    search: useSettled(params.name?.trim(), 300),
    kind,
    name: names.join("/"),
  };
  const reading = useRead<Commit[]>("audit/log", { ...filter, until, limit: PAGE_SIZE }, { keepsOld: true });
  const commits = reading.value ?? [];
  const oldest = commits.length === PAGE_SIZE ? (commits[0]?.revision ?? 0) : 0;
  const isOutside = at === undefined ? false : Number(at) < oldest || Number(at) > Number(until ?? Infinity);
  useEffect(() => {
    const wanted = `${Number(at) + PAGE_SIZE / 5}`;
    if (isOutside && until !== wanted) go(amended({ until: wanted }), { replace: true });
  }, [isOutside, at, until, amended]);

  return (
    <section className="card panel wide stack" aria-label="Commits">
      <div className="toolbar even">
        <Search label="Author" param="author" clears={["until"]} />
        <Search label="Resource name" param="name" clears={["until", "key"]} />
      </div>
      {key && (
        <p>
          Only <code>{key}</code>. <PageLink to={amended({ key: undefined })}>Show all</PageLink>
        </p>
      )}
      <Loaded reading={reading} what="the commits">
        {() => (
          <>
            {until && <PageLink to={amended({ until: undefined, at: undefined })}>Newest commits</PageLink>}
            {commits.length === 0 && (
              <Empty title="No commit fits">
                Give an author in full, or any part of a kind and a name. You see only what you may read.
              </Empty>
            )}
            <ol className="commits">
              {commits.toReversed().map((commit) => (
                <Row key={commit.revision} commit={commit} isOpen={`${commit.revision}` === at} />
              ))}
            </ol>
            {oldest > 1 && <PageLink to={amended({ until: oldest - 1, at: undefined })}>Older commits</PageLink>}
          </>
        )}
      </Loaded>
    </section>
  );
}

function Row({ commit, isOpen }: { readonly commit: Commit; readonly isOpen: boolean }): ReactNode {
  const { amended } = useAddress();
  const { revision, author, time, message, gitRevision, events } = commit;
  const item = useRef<HTMLLIElement>(null);
  useEffect(() => void (isOpen && item.current?.scrollIntoView({ block: "nearest" })), [isOpen]);
  const [first] = events;
  const others = events.length > 1 ? `, and ${amount(events.length - 1, "more event")}` : "";
  return (
    <li ref={item}>
      <PageLink to={amended({ at: revision, rollback: undefined })} aria-current={isOpen}>
        <span className="tag">{revision}</span>
        <span className="message">{message || `${first?.object} ${first?.action}${others}`}</span>
        <span className="muted">
          {author} · <time dateTime={time}>{localTime(time)}</time>
          {gitRevision && ` · git ${gitRevision}`}
        </span>
      </PageLink>
      {isOpen && <Difference {...commit} />}
    </li>
  );
}

function Difference({ revision, events }: Commit): ReactNode {
  const others = events.filter(({ action }) => action !== "put" && action !== "deleted");
  const hasResources = others.length < events.length;
  const reading = useRead<{ resources: ObjectDifference[] }>(
    "audit/diff",
    { from: revision - 1, to: revision, resourcesOnly: true },
    { enabled: hasResources, isFixed: true },
  );
  return (
    <div className="stack difference">
      {hasResources && (
        <Loaded reading={reading} what="the difference">
          {({ resources }) => <Differences changes={resources} />}
        </Loaded>
      )}
      <Some items={others} first={3}>
        {({ object, action, detail }, index) => (
          <li key={index}>
            <code>{object}</code> <span className="tag">{action}</span> <span className="muted">{detail}</span>
          </li>
        )}
      </Some>
      {hasResources && <PageLink to={hrefOf("progress", { revision })}>How far it has come</PageLink>}
    </div>
  );
}
