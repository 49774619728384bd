import { counted, listed } from "#base";
import { authorityPath, fingerprintOf, readOrCreateAuthority, rotateAuthority } from "#platform";
import type { Listing } from "#hub";
import { connectHub, type HubOptions } from "../hub-client.ts";
import { lines, print, write, type Format } from "../output.ts";
import { say } from "../terminal.ts";

export async function init({ ca }: { readonly ca: string }): Promise<void> {
  write(fingerprintOf((await readOrCreateAuthority(ca)).certificate));
  say(`The CA is in ${authorityPath(ca)}. Its key is not in the log. Save both with: hopwise backup FILE`);
}

export async function rotate({ ca }: { readonly ca: string }): Promise<void> {
  write(fingerprintOf((await rotateAuthority(ca)).certificate));
  say(
    `The new CA is in ${authorityPath(ca)}. Make a new backup, and give the CA to every distributor. Once all have it, run: hopwise ca retire`,
  );
}

export async function listAuthorities({ output, ...options }: HubOptions & { readonly output: Format }): Promise<void> {
  const { items } = await (await connectHub(options)).get<Listing<{ fingerprint: string }>>("/v1/authorities");
  print(output, items, () => lines(items.map(({ fingerprint }) => fingerprint)));
}

export async function retire(options: HubOptions): Promise<void> {
  const hub = await connectHub(options);
  const { items } = await hub.get<Listing<{ kind: string; subject: string }>>("/v1/tokens");
  const { retired } = await hub.post<{ retired: number }>("/v1/authorities/retire");
  write(`Retired ${counted(retired, "CA")}.`);
  const invited = items.filter(({ kind }) => kind === "join").map(({ subject }) => subject);
  if (retired > 0 && invited.length > 0)
    say(
      `note: The unused join tokens for ${listed(invited)} name a retired CA. Make new ones with: hopwise token join CLUSTER`,
    );
}

export async function reset(options: HubOptions): Promise<void> {
  await (await connectHub(options)).post("/v1/authorities/reset");
  write(
    "The hub trusts no CA now. Start a distributor, which makes or loads one, and give each edge a new join token or hubFingerprint.",
  );
}
