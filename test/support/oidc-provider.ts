// A real OIDC provider on loopback. Its pages are plain forms, since the package's own load fonts from the internet.
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { exportJWK, generateKeyPair } from "jose";
import Provider from "oidc-provider";
import type { Page } from "playwright-core";
import { freePort } from "../../infra/brokers/server.ts";

export const CONSOLE_SECRET = "the console's secret: with + and %";
const DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code";

const page = (body) => `<!doctype html><title>Provider</title><link rel="icon" href="data:,">${body}`;
const withButton = (form, id) => page(`${form}<button form="${id}">Confirm</button>`);

export class TestProvider {
  /** Who may sign in, and their groups. */
  readonly accounts = new Map<string, string[]>();
  /** The kind of each grant that it has honoured or refused, in order. */
  readonly grants: string[] = [];
  readonly revoked: string[] = [];
  idTokenSeconds = 3600;
  isDown = false;
  readonly #server = createServer();

  constructor(readonly issuer: string) {}

  static async create() {
    return new TestProvider(`http://127.0.0.1:${await freePort()}`);
  }

  /** Its clients are `cli`, which is public, and `console`, which has a secret. Each refresh token works once. */
  async start(hubUrls: string[]) {
    const { privateKey } = await generateKeyPair("RS256", { extractable: true });
    const grant_types = ["authorization_code", "refresh_token"];
    const provider = new Provider(this.issuer, {
      clients: [
        {
          client_id: "cli",
          application_type: "native",
          token_endpoint_auth_method: "none",
          grant_types: [...grant_types, DEVICE_GRANT],
          redirect_uris: ["http://127.0.0.1/callback"],
        },
        {
          client_id: "console",
          client_secret: CONSOLE_SECRET,
          grant_types,
          redirect_uris: hubUrls.map((url) => `${url}/sign-in`),
        },
      ],
      jwks: { keys: [await exportJWK(privateKey)] },
      cookies: { keys: ["for tests"] },
      claims: { openid: ["sub"], groups: ["groups"] },
      conformIdTokenClaims: false,
      pkce: { required: () => true },
      rotateRefreshToken: true,
      ttl: {
        IdToken: () => this.idTokenSeconds,
        ...Object.fromEntries(
          ["AccessToken", "DeviceCode", "Grant", "Interaction", "RefreshToken", "Session"].map((name) => [name, 3600]),
        ),
      },
      findAccount: (_, sub) =>
        this.accounts.has(sub) && { accountId: sub, claims: () => ({ sub, groups: this.accounts.get(sub) }) },
      renderError: (context, { error }) => void (context.body = page(error)),
      features: {
        devInteractions: { enabled: false },
        revocation: { enabled: true },
        deviceFlow: {
          enabled: true,
          userCodeInputSource: (context, form) => void (context.body = withButton(form, "op.deviceInputForm")),
          userCodeConfirmSource: (context, form) => void (context.body = withButton(form, "op.deviceConfirmForm")),
          successSource: (context) => void (context.body = page("The device is signed in.")),
        },
      },
    });
    provider.on("grant.success", ({ oidc }) => this.grants.push(oidc.params.grant_type));
    provider.on("grant.error", ({ oidc }) => this.grants.push(`refused ${oidc.params?.grant_type}`));
    provider.on("refresh_token.destroyed", ({ accountId }) => this.revoked.push(accountId));
    const serve = provider.callback();
    this.#server.on("request", (request, response) => {
      if (this.isDown) response.writeHead(503).end();
      else if (request.url.startsWith("/interaction/")) void this.#interact(provider, request, response);
      else serve(request, response);
    });
    await once(this.#server.listen(new URL(this.issuer).port, "127.0.0.1"), "listening");
  }

  async #interact(provider, request, response) {
    const { params } = await provider.interactionDetails(request, response);
    if (request.method === "GET")
      return response
        .writeHead(200, { "content-type": "text/html" })
        .end(page('<form method="post"><input name="login" aria-label="Login"><button>Allow</button></form>'));
    const accountId = new URLSearchParams(await text(request)).get("login");
    if (!this.accounts.has(accountId))
      return provider.interactionFinished(request, response, {
        error: "access_denied",
        error_description: "<b>No</b>",
      });
    const grant = new provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    await provider.interactionFinished(request, response, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    });
  }

  close() {
    this.#server.close().closeAllConnections();
  }
}

/** On the provider's own page. */
export async function signInAs(page: Page, login: string) {
  await page.getByLabel("Login").fill(login);
  await page.getByRole("button", { name: "Allow" }).click();
}
