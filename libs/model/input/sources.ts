import { createReadStream, readFileSync } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { join } from "node:path";
import { errnoOf, Failure, INPUT_LIMITS, invalidInput, messageOf, type Problem } from "#base";
import type { InputFile } from "./tool-files.ts";

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file or folder",
  ENOTDIR: "there is no such file or folder",
  EACCES: "you may not read it",
  ELOOP: "it is a link that leads in a circle",
};

/** Reads files, folders (every .yaml, .yml and .json below, except hidden ones) and `-`, standard input. */
export async function loadSources(paths: readonly string[]): Promise<{ sources: InputFile[]; problems: Problem[] }> {
  const sources: InputFile[] = [];
  const problems: Problem[] = [];
  const visited = new Set<string>();
  let totalBytes = 0;

  const count = (file: string, bytes: number): void => {
    totalBytes += bytes;
    if (totalBytes <= INPUT_LIMITS.bytes && sources.length < INPUT_LIMITS.files) return;
    const message = `the input passes the limit of ${INPUT_LIMITS.bytes / 2 ** 20} MiB or ${INPUT_LIMITS.files} files`;
    throw invalidInput([{ file, message, fix: "Check that this is the right path, or apply the fleet in parts." }]);
  };

  // A pipe has no size to check beforehand.
  const drain = async (name: string, stream: AsyncIterable<Buffer>): Promise<void> => {
    const chunks: Buffer[] = [];
    for await (const chunk of stream) {
      count(name, chunk.length);
      chunks.push(chunk);
    }
    sources.push({ name, bytes: Buffer.concat(chunks) });
  };

  const visit = async (path: string, named: boolean): Promise<void> => {
    const wanted = named || /\.(ya?ml|json)$/i.test(path);
    try {
      const info = await stat(path);
      if (!info.isFile() && !info.isDirectory()) return named ? await drain(path, createReadStream(path)) : undefined;
      if (info.isFile() && !wanted) return;
      const real = await realpath(path);
      if (visited.has(real)) return;
      visited.add(real);
      if (info.isFile()) {
        count(path, info.size);
        sources.push({ name: path, bytes: readFileSync(path), inFolder: !named && !paths.includes(path) });
        return;
      }
      for (const entry of (await readdir(path)).sort()) {
        if (!entry.startsWith(".") && entry !== "node_modules") await visit(join(path, entry), false);
      }
    } catch (error) {
      if (error instanceof Failure) throw error;
      if (!wanted && errnoOf(error) === "ENOENT") return;
      problems.push({
        file: path,
        message: REASONS[errnoOf(error) ?? ""] ?? messageOf(error),
        fix: "Check the path and its permissions.",
      });
    }
  };

  for (const path of new Set(paths)) await (path === "-" ? drain("<stdin>", process.stdin) : visit(path, true));
  return { sources, problems };
}
