import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { Resolver } from "node:dns/promises";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { freePort } from "../../infra/brokers/server.ts";
import { ROOT, until } from "./processes.ts";

export const COREDNS = join(ROOT, ".cache/coredns");
export const HAS_COREDNS = existsSync(COREDNS);

/** Stands for the internet's DNS: it notes each name, and answers with one address. */
export async function startUpstream() {
  const names: string[] = [];
  const socket = createSocket("udp4", (query, { port, address }) => {
    const labels = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
    names.push(labels.join(".").toLowerCase());
    const header = Buffer.from([query[0], query[1], 0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0]);
    const answer = Buffer.from([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 192, 0, 2, 1]);
    socket.send([header, query.subarray(12, at + 5), answer], port, address);
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => void socket.close());
  return { names, address: `127.0.0.1:${socket.address().port}` };
}

/** A real CoreDNS on loopback. `mount` does what a kubelet does with its ConfigMaps. */
export async function prepareCoreDns() {
  if (!HAS_COREDNS) throw new Error("CoreDNS is not installed. Run infra/install-test-parts.sh.");
  const [folder, port] = [mkdtempSync(join(tmpdir(), "hopwise-coredns-")), await freePort()];
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const resolver = new Resolver({ timeout: 1000, tries: 1 });
  resolver.setServers([`127.0.0.1:${port}`]);
  /** Its address, or the code of the failure. */
  const ask = (name, type = "A") => resolver.resolve(name, type).then(String, ({ code }) => code);
  return {
    port,
    ask,
    mount(corefile, custom = {}) {
      rmSync(join(folder, "custom"), { recursive: true, force: true });
      mkdirSync(join(folder, "custom"));
      for (const [name, text] of Object.entries(custom)) writeFileSync(join(folder, "custom", name), text);
      writeFileSync(join(folder, "Corefile"), corefile);
    },
    /** Gives what stops it. */
    async start() {
      const child = spawn(COREDNS, ["-conf", join(folder, "Corefile")], { cwd: folder });
      let output = "";
      for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
      const closed = once(child, "close");
      const stop = async () => void (child.kill("SIGKILL"), await closed);
      onTestFinished(stop);
      await until(async () => child.exitCode !== null || (await ask("example.test")) === "192.0.2.1");
      if (child.exitCode !== null) throw new Error(`CoreDNS exited:\n${output}`);
      return stop;
    },
  };
}
