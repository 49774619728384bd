import { getOrCreate, linesIn, listed, type Chunks } from "#base";
import { loggedAddressOf, causesOfLine } from "./causes.ts";
import type { Cause } from "./flags.ts";
import { LONGEST_LINE, parseEntry, type AccessLogEntry } from "./parse.ts";

/** Calls that ended in the same way. `file` and `line` are the first one's. */
export interface CallOutcome extends AccessLogEntry {
  count: number;
  readonly file: string;
  readonly line: number;
  /** Where they were sent, or else what their callers dialled. Only the first few. */
  readonly addresses: string[];
  readonly causes: readonly Cause[];
}

/** A scanner can send any number of hosts. Past this many outcomes, further ones are told apart by their causes alone. */
const MOST_OUTCOMES = 1000;
const MOST_ADDRESSES = 20;

/** Sums up a log of any length in bounded memory. */
export class LogDigest {
  entries = 0;
  /** Lines that are not of an access log. */
  skipped = 0;
  readonly #outcomes = new Map<string, CallOutcome>();

  async read(file: string, chunks: Chunks): Promise<void> {
    let line = 0;
    // An object that jq has spread over many lines.
    let open: { line: number; end: string; text: string } | undefined;
    for await (const lines of linesIn(chunks, LONGEST_LINE)) {
      for (const text of lines) {
        line++;
        if (open && /^\s+\S|^\}/.test(text) && open.text.length < LONGEST_LINE) {
          open.text += text;
          if (!text.startsWith(open.end)) continue;
          this.#add(open.text, file, open.line);
          open = undefined;
        } else if (text.trim() !== "") {
          if (open) this.skipped++;
          open = text.trim() === "{" ? { line, end: text.trimEnd().replace("{", "}"), text } : undefined;
          if (!open) this.#add(text, file, line);
        }
      }
    }
    if (open) this.skipped++;
  }

  #add(text: string, file: string, line: number): void {
    const call = parseEntry(text.slice(0, LONGEST_LINE));
    if (!call) return void this.skipped++;
    this.entries++;
    const causes = causesOfLine(call);
    if (causes.length === 0) return;
    const { status, flags, details, upstream } = call;
    const entry = { status, flags, details, host: call.host ?? (call.isTcp ? call.dialled : undefined), upstream };
    const whole = JSON.stringify([entry, causes]);
    const hasRoom = this.#outcomes.size < MOST_OUTCOMES || this.#outcomes.has(whole);
    const kept = hasRoom ? entry : { ...entry, details: [], host: undefined, upstream: undefined };
    const key = hasRoom ? whole : JSON.stringify([kept, causes]);
    const outcome = getOrCreate(this.#outcomes, key, () => ({ count: 0, ...kept, addresses: [], file, line, causes }));
    outcome.count++;
    const [{ addresses }, address] = [outcome, loggedAddressOf(call)];
    if (address && addresses.length < MOST_ADDRESSES && !addresses.includes(address)) addresses.push(address);
  }

  /** The commonest first. Calls that went well are left out. */
  outcomes(): CallOutcome[] {
    return [...this.#outcomes.values()].sort((a, b) => b.count - a.count).map(withAddresses);
  }
}

function withAddresses(outcome: CallOutcome): CallOutcome {
  const { addresses, causes } = outcome;
  const some = addresses.length > 3 ? [...addresses.slice(0, 3), "others"] : addresses;
  const fill = (text: string): string => text.replaceAll("{at}", () => (some.length > 0 ? ` at ${listed(some)}` : ""));
  return { ...outcome, causes: causes.map((each) => ({ ...each, meaning: fill(each.meaning), fix: fill(each.fix) })) };
}
