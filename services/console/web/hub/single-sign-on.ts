import { SIGN_IN_PAGE } from "../../pages.ts";
import { HubError, post, signIn } from "./client.ts";

const ATTEMPT_ITEM = "hopwise-sign-in";

interface Departure {
  readonly attempt: object;
  /** The address that the user had opened. */
  readonly from: string;
}

/** Only this tab holds the attempt, so a callback that somebody else has begun signs nobody in here. */
export async function beginSingleSignOn(): Promise<void> {
  const redirectUri = new URL(SIGN_IN_PAGE, location.href).href;
  const { url, attempt } = await post<{ url: string; attempt: object }>("sign-in", { redirectUri });
  sessionStorage.setItem(ATTEMPT_ITEM, JSON.stringify({ attempt, from: location.href } satisfies Departure));
  location.assign(url);
}

/** Where the provider has sent the browser back. The code leaves the address before it is spent. */
export async function finishSingleSignOn(): Promise<Error | undefined> {
  if (!location.pathname.endsWith(`/${SIGN_IN_PAGE}`)) return undefined;
  const { href: callback, search } = location;
  const departure = JSON.parse(sessionStorage.getItem(ATTEMPT_ITEM) ?? "null") as Departure | null;
  sessionStorage.removeItem(ATTEMPT_ITEM);
  history.replaceState(null, "", departure?.from ?? ".");
  if (search === "") return undefined;
  if (!departure)
    return new HubError({ code: "invalid", message: "This sign-in was not begun in this tab.", fix: "Sign in again." });
  return signIn({ oidc: { ...departure.attempt, callback } }).then(
    () => undefined,
    (error: Error) => error,
  );
}
