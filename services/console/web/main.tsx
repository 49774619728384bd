import { QueryClient, QueryClientProvider } from "@tanstack/react-query";
import { createRoot } from "react-dom/client";
import { App } from "./app.tsx";
import { onOtherSession, signIn } from "./hub/client.ts";
import { finishSingleSignOn } from "./hub/single-sign-on.ts";
import { applyTheme } from "./theme.tsx";

/** The code leaves the address before it is spent, so that it stays in no history or bookmark. */
async function followSignInLink(): Promise<Error | undefined> {
  const code = /^#sign-in=(.*)/.exec(location.hash)?.[1];
  if (code === undefined) return undefined;
  history.replaceState(null, "", location.pathname + location.search);
  return signIn({ code }).then(
    () => undefined,
    (error: Error) => error,
  );
}

applyTheme();
onOtherSession(() => location.reload());
// A link that is pasted into an open console changes only the fragment.
addEventListener("hashchange", () => void (location.hash.startsWith("#sign-in=") && location.reload()));

// A hub on loopback answers also when the browser thinks that it is offline.
const defaults = { retry: false, networkMode: "always" } as const;
const client = new QueryClient({
  defaultOptions: { queries: { ...defaults, gcTime: 60_000, refetchOnWindowFocus: false }, mutations: defaults },
});
const linkError = (await followSignInLink()) ?? (await finishSingleSignOn());
createRoot(document.getElementById("root") as HTMLElement).render(
  <QueryClientProvider client={client}>
    <App linkError={linkError} />
  </QueryClientProvider>,
);
