import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { link, mkdir, open, readFile, rename, rm, type FileHandle } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { errnoOf } from "#base";

/** The temporary files of the writes under way, each with its opening. */
const unfinished = new Map<string, Promise<unknown>>();

/** A reader, or a crash, sees the old content or the new, never a mix. */
export function writeFileAtomically(path: string, content: string | Uint8Array, mode = 0o644): Promise<void> {
  return publishFile(path, mode, (file) => file.writeFile(content), rename);
}

/** The same, for content that is written piece by piece. */
export function fillFileAtomically(
  path: string,
  fill: (file: FileHandle) => Promise<void>,
  mode = 0o644,
): Promise<void> {
  return publishFile(path, mode, fill, rename);
}

/** Writes a secret unless the file exists. Of several processes that try at once, one wins, and gets true. */
export async function createSecretFile(path: string, content: string | Uint8Array): Promise<boolean> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  try {
    await publishFile(path, 0o600, (file) => file.writeFile(content), link);
    return true;
  } catch (error) {
    if (errnoOf(error) === "EEXIST") return false;
    throw error;
  }
}

async function publishFile(
  path: string,
  mode: number,
  fill: (file: FileHandle) => Promise<void>,
  publish: typeof rename,
): Promise<void> {
  const temporary = join(dirname(path), `.${basename(path)}.${randomBytes(4).toString("hex")}.tmp`);
  const opening = open(temporary, "wx", mode);
  unfinished.set(temporary, opening);
  try {
    const file = await opening;
    try {
      await fill(file);
      await file.sync();
    } finally {
      await file.close();
    }
    await publish(temporary, path);
  } catch (error) {
    throw namingFile(error, path);
  } finally {
    await rm(temporary, { force: true }).catch(() => undefined);
    unfinished.delete(temporary);
  }
  await syncFolder(dirname(path));
}

/** The system names no file for a failed write, and the temporary one for a failed opening. */
export function namingFile(error: unknown, path: string): unknown {
  if (!(error instanceof Error) || !("syscall" in error)) return error;
  error.message = error.message.replace(/, (write|fsync|open|rename|link)\b.*/s, () => `, writing ${path}`);
  return error;
}

/** Removes what the writes under way have made, and calls `exit` before any can go on. Their files stay as they were. */
export async function abandonWrites(exit: () => void): Promise<void> {
  // This also comes to those that begin meanwhile.
  for (const opening of unfinished.values()) await opening.catch(() => undefined);
  for (const temporary of unfinished.keys()) rmSync(temporary, { force: true });
  exit();
}

/** A new or renamed file survives a power cut only once its folder is synced. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, "r");
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}

/** A file that people may write takes `decodeText`. */
export async function readIfPresent(
  path: string,
  decode: (bytes: Buffer) => string = String,
): Promise<string | undefined> {
  try {
    return decode(await readFile(path));
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return undefined;
    throw error;
  }
}
