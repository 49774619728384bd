{{- define "edge.clusterRules" }}
- apiGroups: [""]
  resources: [namespaces, nodes, pods, services]
  verbs: [list, watch]
- apiGroups: [multicluster.x-k8s.io]
  resources: [serviceexports]
  verbs: [list, watch]
{{- if .Values.serviceExports }}
- apiGroups: [multicluster.x-k8s.io]
  resources: [serviceimports]
  verbs: [list, watch, create, patch, delete]
- apiGroups: [multicluster.x-k8s.io]
  resources: [serviceexports/status, serviceimports/status]
  verbs: [patch]
{{- end }}
- apiGroups: [networking.istio.io]
  resources: [sidecars]
  verbs: [list, watch]
{{- if (.Values.traffic).enabled }}
- apiGroups: [telemetry.istio.io]
  resources: [telemetries]
  verbs: [list, watch]
{{- end }}
# In every namespace, since an entry can select pods only in its own.
{{- include "edge.writtenKinds" (dict "root" . "verbs" (list "get" "list" "watch" "create" "patch" "update" "delete")) }}
{{- end }}

{{- define "edge.ownRules" }}
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [hopwise-edge-identity]
  verbs: [get, create, patch]
- apiGroups: [""]
  resources: [configmaps]
  resourceNames: [istio-ca-root-cert]
  verbs: [list, watch]
{{- if .Values.rateLimit.enabled }}
- apiGroups: [networking.k8s.io]
  resources: [networkpolicies]
  resourceNames: [hopwise-ratelimit]
  verbs: [get, update]
{{- end }}
{{- end }}

{{- define "edge.istioRules" }}
# Not by name: the mesh's ConfigMap is named after Istio's revision.
- apiGroups: [""]
  resources: [configmaps]
  verbs: [list, watch]
{{- end }}

{{- define "edge.machineRules" }}
- apiGroups: [""]
  resources: [serviceaccounts/token]
  resourceNames: {{ toJson . }}
  verbs: [create]
{{- end }}

{{- define "edge.coreDnsRules" }}
- apiGroups: [""]
  resources: [configmaps]
  resourceNames: [coredns, coredns-custom, kube-dns, node-local-dns]
  verbs: [list, watch]
{{- if include "edge.keepsZone" . }}
{{- include "edge.zoneRules" . }}
# An apply, which is a patch, is the one way to create that a name can restrict.
- apiGroups: [""]
  resources: [configmaps]
  resourceNames: [coredns-custom]
  verbs: [create, patch]
{{- end }}
{{- end }}

{{- /* An edge that lost the right could neither change nor delete the filters that it has written. */}}
{{- $filters := "networking.istio.io/v1alpha3" }}
{{- if and .Release.IsUpgrade (not (include "edge.writesFilters" .)) (.Capabilities.APIVersions.Has (print $filters "/EnvoyFilter")) }}
{{- range (lookup $filters "EnvoyFilter" "" "").items }}
{{- if eq (dig "labels" "app.kubernetes.io/managed-by" "" .metadata) "hopwise" }}
{{- fail (printf "This cluster uses Hopwise's EnvoyFilter %s/%s. Set envoyFilters=true, or first remove what needs it at the hub." .metadata.namespace .metadata.name) }}
{{- end }}
{{- end }}
{{- end }}
{{- /* Nobody would check those machines' health any more, or withdraw them. */}}
{{- $entries := "networking.istio.io/v1" }}
{{- if and .Release.IsUpgrade (.Capabilities.APIVersions.Has (print $entries "/WorkloadEntry")) }}
{{- range (lookup $entries "WorkloadEntry" "" "").items }}
{{- if and (eq (dig "labels" "app.kubernetes.io/managed-by" "" .metadata) "hopwise-machines") (not (get $.Values.machines.accounts .metadata.namespace)) }}
{{- fail (printf "The machine of the WorkloadEntry %s/%s still takes calls. Keep its namespace in machines.accounts, or first remove the machine at the hub." .metadata.namespace .metadata.name) }}
{{- end }}
{{- end }}
{{- end }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: hopwise-edge
  namespace: {{ .Release.Namespace }}
  labels: {{- include "edge.labels" (dict "root" . "name" "hopwise-edge") | nindent 4 }}
{{- $edge := dict "root" . "account" "hopwise-edge" }}
{{ include "edge.grant" (merge (dict "name" "hopwise-edge" "rules" (include "edge.clusterRules" .)) $edge) }}
{{ include "edge.grant" (merge (dict "name" "hopwise-edge" "namespace" .Release.Namespace "rules" (include "edge.ownRules" .)) $edge) }}
{{ include "edge.grant" (merge (dict "name" "hopwise-edge-mesh" "namespace" .Values.istioNamespace "rules" (include "edge.istioRules" .)) $edge) }}
{{- if .Values.readCoreDns }}
{{ include "edge.grant" (merge (dict "name" "hopwise-edge-dns" "namespace" "kube-system" "rules" (include "edge.coreDnsRules" .)) $edge) }}
{{- end }}
{{- range $namespace, $names := .Values.machines.accounts }}
{{- /* With no names, the rule would be for every account. */}}
{{- if $names }}
{{ include "edge.grant" (merge (dict "name" "hopwise-edge-machines" "namespace" $namespace "rules" (include "edge.machineRules" $names)) $edge) }}
{{- end }}
{{- end }}
