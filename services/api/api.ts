import type { Operation, PastContext } from "#hub";
import { analysisOperations } from "./analysis.ts";
import { changeOperations } from "./changes.ts";
import { checkOperation } from "./check.ts";
import { discoveryOperations } from "./discovery.ts";
import { edgeOperations } from "./edges.ts";
import { machineOperations } from "./machines.ts";
import { overviewOperations } from "./overview.ts";
import { planOperation } from "./plan.ts";
import { readOperations } from "./reads.ts";
import { resourceOperations } from "./resources.ts";
import { acceptRestoreOperation } from "./restore.ts";
import { rolloutOperations } from "./rollout.ts";
import type { AdmissionChain } from "./rules/admission-chain.ts";
import { signInLinkOperation } from "./sign-in-links.ts";
import { statusOperations } from "./status.ts";
import { tokenOperations } from "./tokens.ts";
import { trafficOperation } from "./traffic.ts";
import { acknowledgeOperation } from "./upgrade.ts";
import { v1Operations } from "./v1.ts";
import { validateOperation } from "./validate.ts";
import { vipOperations } from "./vips.ts";
import { withheldOperations } from "./withheld.ts";
import { Writer } from "./writer.ts";

export function apiOperations(context: PastContext, guard: AdmissionChain): Operation[] {
  const writer = new Writer(context, guard);
  return [
    ...changeOperations(context, writer),
    ...resourceOperations(context),
    ...discoveryOperations(context),
    ...analysisOperations(context),
    ...readOperations(context),
    ...overviewOperations(context),
    validateOperation(context),
    planOperation(context),
    checkOperation(context),
    trafficOperation(context),
    ...statusOperations(context),
    ...rolloutOperations(context, writer),
    ...tokenOperations(context, writer),
    ...withheldOperations(context, writer),
    acceptRestoreOperation(context, writer),
    signInLinkOperation(context),
    ...edgeOperations(context, writer),
    ...machineOperations(context, writer),
    acknowledgeOperation(writer),
    ...vipOperations(context, writer),
    ...v1Operations(context, writer),
  ];
}
