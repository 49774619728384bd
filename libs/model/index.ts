export { describeSelector, type ClusterSelector } from "./schema/cluster-selector.ts";
export { checkedText, choice, dnsLabel, duration, flag, hostname, hostOrIp, isDnsLabel } from "./schema/fields.ts";
export { mistake, oneOf, portNumber, protocol, shortText, wholeNumber, type FieldPath } from "./schema/fields.ts";
export type { Labels } from "./schema/fields.ts";
export { CATALOGUE, SEVERITIES, type CatalogueEntry, type FindingCode } from "./schema/finding-catalogue.ts";
export type { SeverityOf } from "./schema/finding-catalogue.ts";
export { finding, SUPPRESS_ANNOTATION, type Finding } from "./schema/finding.ts";
export { covers, DEFAULT_SET, DEFAULT_SUFFIX, defaultHost, fullHost, inSet, labelFor } from "./schema/hosts.ts";
export { APPLY_SET_ANNOTATION } from "./schema/kind.ts";
export {
  CLUSTERSET_ZONE,
  clustersetHost,
  isClustersetHost,
  podOf,
  portVariant,
  serviceOfSharedHost,
} from "./schema/hosts.ts";
export { comparePodNames, exportFactsSchema, MOST_POD_NAMES, POD_NAME_LABEL } from "./fleet/inventory.ts";
export type { ExportFacts } from "./fleet/inventory.ts";
export { sharesAt } from "./routes/route.ts";
export type { ServiceImport } from "./routes/service-import.ts";
export { LOCAL_SUFFIX, localHost, OWN_NAMESPACE, parseServiceKey, serviceKey, SHARE_SUFFIX } from "./schema/hosts.ts";
export { asServiceKey, isInNamespace, type ServiceKey } from "./schema/hosts.ts";
export { shareHost, shareOf, variantOf, WIRE_SUFFIX } from "./schema/hosts.ts";
export { API_VERSION, description } from "./schema/kind.ts";
export { nodeFqn } from "./schema/node-fqn.ts";
export { defaultPortName, EAST_WEST_PORT, inferProtocol, isHttp, isSniffed, type Port } from "./schema/ports.ts";
export type { ServedPort } from "./schema/ports.ts";
export { describeScope, isWithin, parentScope, ROOT, scopeOfFqn, subjectOf, type Scope } from "./schema/scope.ts";
export type { Subject } from "./schema/scope.ts";
export { ANY, intersect, namespacesIn, narrowTo, parsePattern, patternName, selects } from "./schema/selector.ts";
export type { Pattern } from "./schema/selector.ts";
export { jsonSchemaOf, refused, unenforcedIn, type JsonSchema } from "./schema/support.ts";
export { DEFAULT_VIP_RANGE, isInRange, parseVipRange, type VipRange } from "./schema/vip-range.ts";
export { BINDING_KINDS, boundSubject, BUILT_IN_ROLES, oidcGroupsOf, PERMISSIONS, roleName } from "./kinds/access.ts";
export { roleReference, subjectName, type Limit, type Permission, type Role } from "./kinds/access.ts";
export type { Cluster } from "./kinds/cluster.ts";
export { hasTls, isTransit, type EgressCallers } from "./kinds/gateways.ts";
export { completePort, type DeclaredPort, type ExternalService, type GlobalService } from "./kinds/global-service.ts";
export type { ProviderEntry } from "./kinds/global-service.ts";
export { GROUP_KINDS, type Workspace } from "./kinds/hierarchy.ts";
export { parseServiceReference, serviceNamedBy, type ServiceName, type StringMatch } from "./kinds/http.ts";
export { GROUP_ANNOTATIONS, TSB_ANNOTATION, type DirectObject } from "./kinds/istio/fields.ts";
export { DEFAULT_HEALTH_PORT, isPathOfNames, type Ec2Rule, type MachineGroup } from "./kinds/machines.ts";
export type { OnboardingJwtRule, OnboardingPolicy } from "./kinds/machines.ts";
export type { RateLimiting } from "./kinds/rate-limits.ts";
export { TENANT_HEADER, tenantId, type ReleaseGroup } from "./kinds/release-group.ts";
export type { ClientTls, JwtRule, RequestAuthentication, RequestAuthorization } from "./kinds/request-auth.ts";
export { DEFAULT_SOAK, REST_WAVE, type RolloutPolicy } from "./kinds/rollout-policy.ts";
export { webUrlIn } from "./kinds/rules/fields.ts";
export { usesTls, type AdapterConnection, type OAuth, type ParamsOf, type RemoteSpec } from "./kinds/rules/handler.ts";
export { boundsOf, metricName, type MetricInfo } from "./kinds/rules/prometheus.ts";
export { callerName, type SecuritySpec } from "./kinds/security.ts";
export type { ClusterChoice } from "./kinds/servers.ts";
export type { ServiceRoute, ServiceRouteSpec, StickySession } from "./kinds/service-route.ts";
export { networkSettings, networksIn } from "./kinds/settings.ts";
export type { Tracing } from "./kinds/tracing.ts";
export { clientSettings, type ClientSettings } from "./kinds/traffic.ts";
export { isAmbiguous, mixedPriorities, type Weighted } from "./kinds/weights.ts";
export { DERIVATIONS, derived, derivedMap, keyed, PARTS, unwatched, watched } from "./fleet/derived.ts";
export { directObjects } from "./fleet/direct-objects.ts";
export { etagOf } from "./fleet/etag.ts";
export { accountsAt, allResources, copyOfFleet, emptyFleet, hasTrafficKinds, hostSuffixOf } from "./fleet/fleet.ts";
export { organizationSettingOf } from "./fleet/fleet.ts";
export { isShared, resourceAt, resourcesOf, sharedServices, type Fleet, type Overrule } from "./fleet/fleet.ts";
export { globalServiceOf, keyedResources, reportedFactsOf, type ResourceEdits, type Vip } from "./fleet/fleet.ts";
export {
  clusterFactsSchema,
  MOST_DEAD_HOPS,
  MOST_POD_LABEL_SETS,
  PASSING_LABEL,
  serviceFactsSchema,
} from "./fleet/inventory.ts";
export type { ClusterFacts, Inventory, ServiceFacts } from "./fleet/inventory.ts";
export { isFurther, positionFrom, positionSchema, wirePosition, type Position } from "./fleet/position.ts";
export { DIRECT_KINDS, findKind, hasTrait, isAccessKind, isOwn, isResourceKey, isRuleKind } from "./fleet/resource.ts";
export { isStagedKind, isTrafficKind, keyHasTrait, kindCalled, kindNamed, kindOf, KINDS } from "./fleet/resource.ts";
export { asResourceKey, isKeyOf, parseObjectName, serviceOfKey } from "./fleet/resource.ts";
export { kindsWith, parseResourceKey, placeOf, placeOfKey, resourceHasTrait, resourceKey } from "./fleet/resource.ts";
export { scopeOfKey, withoutWeights, type KindName, type KindWith, type OwnResource } from "./fleet/resource.ts";
export type { AnyKindName, Resource, ResourceKey, ResourceNamed } from "./fleet/resource.ts";
export { accessKeyOf, CATCH_ALL_RELEASE, configuredKindOf, gatewayKey } from "./fleet/release-key.ts";
export { hostOfGatewayKey, isAccessKey, isConfiguration, isServiceKey, MEMBERS_RELEASE } from "./fleet/release-key.ts";
export { namesOneRelease, resourceOfRelease, workspaceIn, workspaceOfAccessKey } from "./fleet/release-key.ts";
export { asReleaseKey, namespaceOfRelease, namesResource, targetName, type ReleaseKey } from "./fleet/release-key.ts";
export { check, formatPath, parsePath, type Checked } from "./fleet/validate.ts";
export { Caps } from "./fleet/vip-caps.ts";
export { emptyVipIndex, hostsOf, isResting, settleVips, takenAddresses, UNTIL_ACCEPTED } from "./fleet/vips.ts";
export type { AddressUse, HeldVip, VipChanges, VipClaim, VipIndex, VipOptions } from "./fleet/vips.ts";
export { parseDocuments, type Document } from "./input/documents.ts";
export { editorSchemaOf } from "./input/editor-schema.ts";
export { guessKey } from "./input/item.ts";
export { readResources, readValues, type FilePlace, type Input, type InputFile } from "./input/read.ts";
export { loadSources } from "./input/sources.ts";
export { blameVariable } from "./input/templates.ts";
export { withUsualKeys } from "./input/tsb.ts";
export { describeEntry, describeSettings, meshRoutesOf, objectReachOf, serverOf } from "./teams/direct-reach.ts";
export type { Mention, ObjectReach } from "./teams/direct-reach.ts";
export { COMMON_NAMESPACES, domainOwnersOf, isGranted, namespaceOfShortName } from "./teams/entitlements.ts";
export { descendantsOf, organizationOf } from "./teams/family.ts";
export { FILTER_FIX, isUnprivilegedFilter, refuseNewFilters } from "./teams/filters.ts";
export { GATEWAY_KINDS, gatewaysBy, gatewaysOf, isGatewayKey, serversOf, UNENFORCED } from "./teams/gateways.ts";
export type { GatewayDestination, GatewayNode, GatewayResource, GatewayRule, Server } from "./teams/gateways.ts";
export { DEFAULT_ENVIRONMENT, hierarchyOf, type GroupNode, type WorkspaceNode } from "./teams/hierarchy.ts";
export { allHostUses, hostUsesOf, whyReserved, type HostUse, type HostUseKind } from "./teams/host-uses.ts";
export { entrancesOf, hasUsableHost, hostnamesOf, isRelayable, selectionsOf, spreadsOf } from "./teams/hostnames.ts";
export { upstreamHost, type Entrance, type ProviderSelection } from "./teams/hostnames.ts";
export { HostRegister, namespaceOfHost, namespaceOfSharedHost, ownsNamespace, type HostUser } from "./teams/hosts.ts";
export { namesNoHost, outsideAddresses, outsideClaimsOf, outsideTcpHostsOf, type EntrySpec } from "./teams/outside.ts";
export { clustersNamedBy, isService, isServiceKind, partOwnersOf, soleOwnerOf } from "./teams/ownership.ts";
export type { ServiceResource } from "./teams/ownership.ts";
export { isRootNamespace, WELL_KNOWN_ROOTS } from "./teams/root-namespace.ts";
export { hierarchyProblems, outsideGroup } from "./teams/rules.ts";
export { combineSecurity, inheritedTraffic, securityLayers, settingsOf, trafficOf } from "./teams/settings.ts";
export { workspaceSettingOf, type Layer, type Security, type Traffic } from "./teams/settings.ts";
export type { Attributes, Occasions } from "./expression/compiled-term.ts";
export { ExpressionError, jsonOf, MOST_TIME_MS, TEXT_FORMS, textOf, type StringMap } from "./expression/values.ts";
export type { Value, ValueType } from "./expression/values.ts";
export { digestOf, failsOpen, listTest, secretsOf, typesOf, type Handler } from "./rules/handlers.ts";
export { valuesOf, type FieldValues, type Instance, type Variety } from "./rules/instances.ts";
export { COMMIT, DELIVERY, OTHER_ACTIONS, PLAN, REQUEST, SESSION } from "./rules/manifest.ts";
export { rulebookOf, ruleFindings, type Feed, type Guards, type Rulebook } from "./rules/rulebook.ts";
export type { Action, Rule } from "./rules/rules.ts";
export { addressesOutside } from "./machines/addresses.ts";
export { AGENT_API_VERSION, agentConfiguration, milliseconds, retryPauseMs } from "./machines/agent-configuration.ts";
export type { AgentConfiguration, InterfaceFilter, Plugin } from "./machines/agent-configuration.ts";
export { hostConfiguration, type HostConfiguration } from "./machines/host-configuration.ts";
export { instanceList, instancesFor, type AppInstance } from "./machines/instances.ts";
export { isMachineAddress, partsOf, workloadName } from "./machines/names.ts";
export { subsetName, type Branch, type Connecting, type PortPlan, type RequestMatch } from "./routes/calls.ts";
export type { Tuning, Upstream, WeightedSubset } from "./routes/calls.ts";
export type { AccessGate, Bystander, Clause, Party, PodPolicy } from "./routes/guard.ts";
export { bindingKeyOf, bindsSide, clusterOfKey, isOnSide, routeKeyIn, routeKeyOf } from "./routes/route-key.ts";
export { storedBindingKey, storedRouteKey, targetOfKey, type BindingKey, type RouteKey } from "./routes/route-key.ts";
export { ANY_IDENTITY, groupOf, hopsOf, LAST_TIER, NO_HOPS, pointersOf, ROUTING_RULES } from "./routes/route.ts";
export { wireTargetOf, type Address, type Backing, type ConfigureRoute, type ConsumeRoute } from "./routes/route.ts";
export type { GatewayPods, Hop, NextHops, ProvideRoute, RelayRoute, Route, ServiceRoutes } from "./routes/route.ts";
export type { Share } from "./routes/route.ts";
export { sameDefinition, sameHops, sameRoute } from "./routes/same-route.ts";
