import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { Failure, sha256 } from "#base";
import { PAGES, SIGN_IN_PAGE } from "./pages.ts";

/** Beside the program, in `dist`. */
const FOLDER = new URL("console/", import.meta.url);

const TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html",
  ".js": "text/javascript",
  ".css": "text/css",
  ".svg": "image/svg+xml",
  ".txt": "text/plain",
};

const POLICY = [
  "default-src 'none'",
  ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses to read any text as markup, whichever script asks.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

const HEADERS = {
  "content-security-policy": POLICY,
  "x-content-type-options": "nosniff",
  "referrer-policy": "same-origin",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-cache",
  vary: "accept-encoding",
};

interface Asset {
  readonly type: string;
  readonly etag: string;
  readonly plain: Buffer;
  readonly zipped: Buffer;
}

/** The console's files. They need no token, and hold no data: the page asks the public API for that. */
export function serveConsole(app: FastifyInstance): void {
  let assets: Promise<Map<string, Asset>> | undefined;
  const send = async (name: string, { headers }: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
    const all = await (assets ??= loadAssets()).catch((cause: unknown) => {
      assets = undefined;
      throw new Failure("unavailable", "The console's files cannot be read.", { fix: "Run: npm run build", cause });
    });
    const asset = all.get(name);
    if (!asset) throw new Failure("not-found", "The console has no such file.", { fix: "Reload the page." });
    void reply.headers({ ...HEADERS, etag: asset.etag });
    if (headers["if-none-match"] === asset.etag) return reply.code(304).send();
    void reply.type(`${asset.type}; charset=utf-8`);
    return /\bgzip\b/.test(headers["accept-encoding"] ?? "")
      ? reply.header("content-encoding", "gzip").send(asset.zipped)
      : reply.send(asset.plain);
  };
  for (const page of [...PAGES, SIGN_IN_PAGE])
    app.get(`/${page}`, (request, reply) => send("index.html", request, reply));
  app.get<{ Params: { name: string } }>("/console/:name", (request, reply) =>
    send(request.params.name, request, reply),
  );
}

/** All at once, so that a build under a running hub cannot mix two versions. */
async function loadAssets(): Promise<Map<string, Asset>> {
  const assets = new Map<string, Asset>();
  const load = async (name: string): Promise<void> => {
    const type = TYPES[extname(name)];
    if (!type) return;
    const plain = await readFile(new URL(name, FOLDER));
    const etag = `W/"${sha256(plain.toString()).slice(0, 16)}"`;
    assets.set(name, { type, etag, plain, zipped: await promisify(gzip)(plain) });
  };
  await Promise.all((await readdir(FOLDER)).map(load));
  return assets;
}
