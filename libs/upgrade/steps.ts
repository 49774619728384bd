import { identityStep } from "./identity.ts";
import type { UpgradeStep } from "./step.ts";

/** For each edition, the steps that lead from it to the next, in order. */
export const STEPS: readonly (readonly UpgradeStep[])[] = [[identityStep]];
