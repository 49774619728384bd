import type { DescMethod } from "@bufbuild/protobuf";
import { AccessService } from "../../../proto/gen/hopwise/v1/access_pb.ts";
import { AnalysisService } from "../../../proto/gen/hopwise/v1/analysis_pb.ts";
import { HubService } from "../../../proto/gen/hopwise/v1/api_pb.ts";
import { ApplicationModelService } from "../../../proto/gen/hopwise/v1/applications_pb.ts";
import { AuditService } from "../../../proto/gen/hopwise/v1/audit_pb.ts";
import { ConsoleService } from "../../../proto/gen/hopwise/v1/console_pb.ts";
import { DiscoveryService } from "../../../proto/gen/hopwise/v1/discovery_pb.ts";
import { MachineService } from "../../../proto/gen/hopwise/v1/machines_pb.ts";
import { PreviewService } from "../../../proto/gen/hopwise/v1/preview_pb.ts";
import { RolloutService } from "../../../proto/gen/hopwise/v1/rollout_pb.ts";
import { TrafficService } from "../../../proto/gen/hopwise/v1/top_pb.ts";
import { UpkeepService } from "../../../proto/gen/hopwise/v1/upkeep_pb.ts";
import type { Operation } from "#hub";

export const API_SERVICES = [
  HubService,
  AuditService,
  ApplicationModelService,
  PreviewService,
  RolloutService,
  AnalysisService,
  DiscoveryService,
  MachineService,
  ConsoleService,
  AccessService,
  UpkeepService,
  TrafficService,
];

export function methodFor({ rpc }: Operation): DescMethod {
  const method = API_SERVICES.flatMap(({ methods }) => methods).find(({ name }) => name === rpc);
  if (!method) throw new Error(`No service has the method ${rpc}.`);
  return method;
}
