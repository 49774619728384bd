import { lazy, Suspense, useEffect, useMemo, useRef, type ComponentType, type ReactNode } from "react";
import type { ConsolePage } from "../pages.ts";
import { hrefOf, PageLink, useAddress } from "./address.tsx";
import { ProgressView } from "./change/progress-view.tsx";
import { hrefOfDraft, useDrafts } from "./change/drafts.ts";
import { FindingsView } from "./findings/findings-view.tsx";
import { useKeptFocus } from "./focus.ts";
import { hasSession, HubError, signOut } from "./hub/client.ts";
import { PresentContext, usePresent, useRead, type ReadState } from "./hub/reads.ts";
import type { CallerJson, FleetJson } from "./hub/wire.ts";
import { MapView } from "./map/map-view.tsx";
import { ErrorBoundary, Failed, Loading } from "./parts/states.tsx";
import { StatusIcon } from "./parts/status-icon.tsx";
import { RouteView } from "./route/route-view.tsx";
import { SignIn } from "./sign-in.tsx";
import { ThemeChoice } from "./theme.tsx";

const POLL_MS = 1500;

const VIEWS: Readonly<Record<ConsolePage, { readonly title: string; readonly View: ComponentType }>> = {
  "": { title: "Map", View: MapView },
  route: { title: "Route", View: RouteView },
  services: { title: "Services", View: lazy(() => import("./services/services-view.tsx")) },
  change: { title: "Change", View: lazy(() => import("./change/change-view.tsx")) },
  progress: { title: "Progress", View: ProgressView },
  history: { title: "History", View: lazy(() => import("./history/history-view.tsx")) },
  findings: { title: "Findings", View: FindingsView },
  resource: { title: "Resource", View: lazy(() => import("./findings/resource-view.tsx")) },
  "apply-sets": { title: "Apply sets", View: lazy(() => import("./findings/apply-sets-view.tsx")) },
};

const TABS = ["", "route", "services", "change", "history", "findings"] as const;
/** These can show the past, and pass its revision on to each other. */
const TIMED: readonly string[] = ["", "route", "services", "history", "resource", "apply-sets"];

export function App({ linkError }: { readonly linkError: Error | undefined }): ReactNode {
  const enabled = hasSession();
  const caller = useRead<CallerJson>("whoami", {}, { enabled, everyMs: 10 * POLL_MS });
  const live = useRead<FleetJson>(
    "map",
    {},
    { enabled, everyMs: POLL_MS, mostRestMs: 5 * POLL_MS, patienceMs: 20_000 },
  );
  const present = useMemo(
    () =>
      caller.value &&
      live.value && {
        caller: caller.value,
        fleet: live.value,
        edges: live.value.clusters.map(({ edge, state }) => `${edge} ${state}`).join(),
      },
    [caller.value, live.value],
  );
  const error = live.error ?? caller.error;
  if (!enabled || (error instanceof HubError && error.code === "unauthenticated"))
    return <SignIn reason={linkError ?? whySignedOut(error)} />;
  if (!present)
    return (
      <main className="alone">
        {error ? <Failed error={error} retry={live.retry} /> : <Loading what="the fleet" />}
      </main>
    );
  return (
    <PresentContext value={present}>
      <Shell live={live} />
    </PresentContext>
  );
}

/** The token was good when the session began, so the hub's "does not accept this token" would hide what has happened. */
function whySignedOut(error: Error | null): Error | undefined {
  if (!error?.message.includes("does not accept this token")) return error ?? undefined;
  const message = "The token that you signed in with has been revoked or replaced.";
  return new HubError({ code: "unauthenticated", message, fix: (error as HubError).fix });
}

function Shell({ live }: { readonly live: ReadState<FleetJson> }): ReactNode {
  const { page } = useAddress();
  const { title, View } = VIEWS[page as ConsolePage] ?? VIEWS[""];
  const main = useRef<HTMLElement>(null);
  useKeptFocus(main);
  // On a phone the window scrolls, and would open the next view part of the way down.
  useEffect(() => void scrollTo(0, 0), [page]);
  useEffect(() => void (document.title = `${title} · Hopwise`), [title]);
  return (
    <div className="shell">
      <header>
        <button className="skip" onClick={() => main.current?.focus()}>
          Skip to the content
        </button>
        <Bar isConnected={!live.error} />
        <Banners live={live} />
      </header>
      <main ref={main} tabIndex={-1}>
        <ErrorBoundary key={page}>
          <Suspense fallback={<Loading what="this view" />}>
            <View />
          </Suspense>
        </ErrorBoundary>
      </main>
    </div>
  );
}

function Bar({ isConnected }: { readonly isConnected: boolean }): ReactNode {
  const { caller, fleet } = usePresent();
  const { page, params } = useAddress();
  const mayWrite = caller.rights.writableKinds.length > 0;
  const [draft] = useDrafts();
  const carried = (tab: ConsolePage): string =>
    tab === "change"
      ? hrefOfDraft(draft)
      : hrefOf(tab, {
          at: TIMED.includes(tab) ? params.at : undefined,
          ...((tab === "route" || tab === "history") && { from: params.from, host: params.host }),
        });
  return (
    <div className="bar">
      <span className="brand">
        <img src="console/icon.svg" alt="" /> Hopwise
      </span>
      <nav aria-label="Views">
        {TABS.filter((tab) => mayWrite || tab !== "change").map((tab) => (
          <PageLink
            key={tab}
            to={carried(tab)}
            {...(tab === "change" && draft && { className: "has-draft", title: "You have a draft" })}
            aria-current={tab === page ? "page" : undefined}
          >
            {VIEWS[tab].title}
          </PageLink>
        ))}
      </nav>
      <StatusIcon tone={isConnected ? "good" : "bad"}>
        {isConnected ? "Live" : "Disconnected"}, revision {fleet.revision}
      </StatusIcon>
      <span className="user">
        {caller.name} {!mayWrite && <span className="tag">read only</span>}
      </span>
      <ThemeChoice />
      <button className="quiet" onClick={() => void signOut().then(() => location.reload())}>
        Sign out
      </button>
    </div>
  );
}

function Banners({ live }: { readonly live: ReadState<FleetJson> }): ReactNode {
  const { rollout } = usePresent().fleet;
  const { page, params, amended } = useAddress();
  return (
    <div role="status">
      {live.error && (
        <p className="banner bad">
          <StatusIcon tone="bad">{live.error.message}</StatusIcon> This is what it last said; the edges keep their
          routes meanwhile. The page keeps trying. <button onClick={live.retry}>Try now</button>
        </p>
      )}
      {live.notices.map((notice) => (
        <p key={notice} className="banner warn">
          <StatusIcon tone="warn">{notice}</StatusIcon>
        </p>
      ))}
      {params.at && page !== "history" && TIMED.includes(page) && (
        <p className="banner warn">
          <StatusIcon tone="busy">This is the past, at revision {params.at}.</StatusIcon>
          <PageLink to={amended({ at: undefined })}>Back to now</PageLink>
        </p>
      )}
      {rollout && page !== "progress" && (
        <p className={`banner ${rollout.state === "halted" ? "bad" : "busy"}`}>
          <StatusIcon tone={rollout.state === "halted" ? "bad" : "busy"}>
            The rollout of revision {rollout.revision} is {rollout.state}, at the wave {rollout.wave}.
          </StatusIcon>
          <PageLink to={hrefOf("progress", { revision: rollout.revision })}>Watch the waves</PageLink>
        </p>
      )}
    </div>
  );
}
