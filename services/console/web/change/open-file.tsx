import { useState, type ReactNode } from "react";
import { HubError } from "../hub/client.ts";
import { Failed } from "../parts/states.tsx";

export const MOST_BYTES = 900_000;

interface Props {
  /** The editor holds work that the file would replace. */
  readonly hasEdits: boolean;
  readonly onOpened: (text: string) => void;
}

/** A button, and below it on a line of its own what there is to say about the file. */
export function OpenFile({ hasEdits, onOpened }: Props): ReactNode {
  const [error, setError] = useState<Error>();
  const [waiting, setWaiting] = useState<{ name: string; text: string }>();
  const open = async (file: File): Promise<void> => {
    setWaiting(undefined);
    try {
      if (file.size > MOST_BYTES) throw new Error("it is too large for the editor");
      const text = (await textOf(file)).replace(/\r\n?/g, "\n");
      if (/[\0\uFFFD]/.test(text))
        throw Object.assign(new Error("it is not valid UTF-8 text"), { fix: "Save the file as UTF-8." });
      if (hasEdits) setWaiting({ name: file.name, text });
      else onOpened(text);
      setError(undefined);
    } catch (error) {
      const { message, fix = "Use: hopwise apply -f" } = error as Error & { fix?: string };
      setError(new HubError({ code: "invalid", message: `${file.name}: ${message}.`, fix }));
    }
  };
  return (
    <>
      <label className="button">
        Open a file
        <input
          type="file"
          className="unseen"
          accept=".yaml,.yml,.json"
          onChange={({ target }) => {
            if (target.files?.[0]) void open(target.files[0]);
            target.value = "";
          }}
        />
      </label>
      {error && <Failed error={error} />}
      {waiting && (
        <div role="alert" className="note warn">
          <p>{waiting.name} would replace your edits.</p>
          <div className="toolbar">
            <button onClick={() => (onOpened(waiting.text), setWaiting(undefined))}>Replace them</button>
            <button onClick={() => setWaiting(undefined)}>Keep my edits</button>
          </div>
        </div>
      )}
    </>
  );
}

/** Unlike `file.text()`, this also reads UTF-16 after its byte-order mark. */
function textOf(file: File): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result as string);
    reader.onerror = () => reject(new Error("it cannot be read"));
    reader.readAsText(file, "utf-8");
  });
}
