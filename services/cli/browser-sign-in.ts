import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { Failure, messageOf, withDeadline } from "#base";
import type { OidcClient, OidcTokens } from "../api/oidc-client.ts";
import { say } from "./terminal.ts";

const PATIENCE_MS = 10 * 60_000;

/** The authorization code flow of a native program, as RFC 8252 has it: the provider sends the browser to loopback. */
export async function signInByBrowser(provider: OidcClient, port: number): Promise<OidcTokens> {
  const server = createServer();
  await once(server.listen(port, "127.0.0.1"), "listening").catch((error: unknown) => {
    throw new Failure("conflict", `Cannot wait for the browser: ${messageOf(error)}`, {
      fix: "End the other login, or use --callback-port or --device.",
    });
  });
  try {
    const redirectUri = `http://127.0.0.1:${(server.address() as AddressInfo).port}/callback`;
    const { url, attempt } = await provider.begin(redirectUri);
    const arrival = new Promise<[URL, ServerResponse]>((resolve) =>
      server.on("request", (request, response) => {
        const callback = new URL(redirectUri);
        callback.search = request.url?.replace(/^[^?]*/, "") ?? "";
        // An old tab, or any page that guesses the port, must not end this attempt.
        if (callback.searchParams.get("state") === attempt.state) resolve([callback, response]);
        else void answer(response, 400, "This is not the sign-in that hopwise waits for.");
      }),
    );
    say(`If no browser opens, go to ${url}`, "With no browser on this machine, use --device.");
    openBrowser(url);
    const late = (): Failure =>
      new Failure("unauthenticated", "The provider did not send the browser back.", {
        fix: `Check that its client allows the redirect URI ${redirectUri}.`,
      });
    const [callback, response] = await withDeadline(arrival, PATIENCE_MS, late);
    try {
      const tokens = await provider.finish(callback, attempt);
      await answer(response, 200, "The provider has signed you in. Close this tab, and go back to the terminal.");
      return tokens;
    } catch (error) {
      await answer(response, 400, messageOf(error));
      throw error;
    }
  } finally {
    server.close().closeAllConnections();
  }
}

async function answer(response: ServerResponse, status: number, text: string): Promise<void> {
  if (response.closed) return;
  const headers = { "content-type": "text/plain; charset=utf-8", "x-content-type-options": "nosniff" };
  await new Promise((resolve) => response.writeHead(status, headers).end(`${text}\n`).on("close", resolve));
}

function openBrowser(url: string): void {
  const program = process.env.BROWSER || (process.platform === "darwin" ? "open" : "xdg-open");
  // The address has been printed, so a machine with no such program loses nothing.
  spawn(program, [url], { stdio: "ignore", detached: true })
    .on("error", () => undefined)
    .unref();
}
