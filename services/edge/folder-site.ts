import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../libs/base/errors.ts";
import { readIfPresent, writeFileAtomically } from "../../libs/base/files.ts";
import { manifestOf } from "../../libs/istio/manifest.ts";
import { inWriteOrder } from "../../libs/istio/object.ts";
import type { Site, Standing, Store } from "./site.ts";

const CHECK_MS = 1000;

/** Keeps `<folder>/<cluster>.yaml` equal to the picture, and leaves every other file alone. */
export function folderSite(folder: string, cluster: string): Site {
  const path = join(folder, `${cluster}.yaml`);
  let text: string | undefined;
  let failure: string | undefined;
  let listener: (standing: Standing) => void = () => undefined;
  let work: Promise<unknown> = Promise.resolve();

  const write = async (): Promise<Standing> => {
    try {
      if (text !== undefined && (await readIfPresent(path)) !== text) {
        await mkdir(folder, { recursive: true });
        await writeFileAtomically(path, text);
      }
      failure = undefined;
      return { refusals: [] };
    } catch (error) {
      const reason = (failure ??= `Cannot write the file: ${messageOf(error)}`);
      return { refusals: [{ key: path, service: "*", reason }] };
    }
  };

  // Tries a failed write again, and mends a file that was edited or deleted.
  const timer = setInterval(() => {
    work = work.then(async () => {
      const before = failure;
      const standing = await write();
      if (failure !== before) listener(standing);
    });
  }, CHECK_MS);

  return {
    sink: {
      apply(picture) {
        const standing = work.then(() => {
          text = manifestOf(cluster, inWriteOrder(picture.objects.values()));
          return write();
        });
        work = standing;
        return standing;
      },
      standDown: () => void (work = work.then(() => (text = undefined))),
      onStanding: (next) => (listener = next),
    },
    watchInventory: () => undefined,
    async close() {
      clearInterval(timer);
      await work;
    },
  };
}

export function fileStore(path: string): Store {
  return { load: () => readIfPresent(path), save: (text) => writeFileAtomically(path, text, 0o600) };
}
