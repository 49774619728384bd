import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { expect, it, onTestFinished, vi } from "vitest";
import { createAuthority, issueHubCertificate } from "../pki/certificates.ts";
import { HubLink } from "./hub-link.ts";

it("lets the hub send megabytes in one round trip, on the stream and on the connection", async () => {
  const authority = await createAuthority();
  const { key, chain } = await issueHubCertificate(authority, [], 60_000);
  const server = createSecureServer({ key, cert: chain });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = new HubLink(`127.0.0.1:${server.address().port}`, {}).dial({ authorities: [authority.certificate] });
  onTestFinished(() => void (client.close(), server.close()));
  client.getChannel().getConnectivityState(true);

  const [session] = await once(server, "session");
  const windows = () => [session.remoteSettings.initialWindowSize, session.state.remoteWindowSize];
  await vi.waitFor(() => expect(windows()).toEqual([4 * 2 ** 20, 4 * 2 ** 20]), 20_000);
});
