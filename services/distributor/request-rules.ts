import { chunkBySize, sameData } from "#base";
import { CHUNK_BYTES } from "#platform";
import { requestRulesOf, type Fleet } from "#model";
import type { OutgoingSync } from "#sync";

/** Keeps one edge's rules on requests current. They go to every wave at once, since no call depends on them. */
export class RequestRulesFeed {
  #sent: readonly string[] | undefined;

  /** Nothing, where the edge has them already. */
  next(fleet: Fleet): OutgoingSync[] | undefined {
    const [before, rules] = [this.#sent, requestRulesOf(fleet)];
    this.#sent = rules;
    if (before === rules || sameData(before, rules)) return undefined;
    return chunkBySize(rules, CHUNK_BYTES, ({ length }) => length).map((resources, index, all) => ({
      body: { case: "requestRules", value: { resources, last: index === all.length - 1 } },
    }));
  }
}
