{{- define "leave.clusterRules" }}
{{- include "edge.writtenKinds" (dict "root" . "verbs" (list "list" "delete")) }}
{{- if .Values.serviceExports }}
- apiGroups: [multicluster.x-k8s.io]
  resources: [serviceimports]
  verbs: [list, delete]
{{- end }}
{{- if .Values.machines.accounts }}
- apiGroups: [networking.istio.io]
  resources: [workloadentries]
  verbs: [list, delete]
{{- end }}
{{- end }}

{{- define "leave.ownRules" }}
- apiGroups: [""]
  resources: [secrets]
  resourceNames: [hopwise-edge-identity]
  verbs: [delete]
- apiGroups: [""]
  resources: [pods]
  verbs: [list]
- apiGroups: [apps]
  resources: [deployments]
  verbs: [list]
{{- end }}

{{- define "leave.job" }}
{{- $labels := include "edge.labels" (dict "root" .root "name" .name) }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ .name }}
  namespace: {{ .root.Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
  annotations: {{ toJson (merge (dict "helm.sh/hook-weight" "1") .hook) }}
spec:
  backoffLimit: {{ .retries }}
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
        # A sidecar would keep the Job from ever ending.
        sidecar.istio.io/inject: "false"
        istio.io/dataplane-mode: none
    spec:
      serviceAccountName: {{ .account }}
      restartPolicy: Never
      {{- include "edge.podSettings" .root | nindent 6 }}
      containers:
        - name: leave
          {{- include "edge.containerSettings" .root | nindent 10 }}
          args: {{ toJson (concat (list "leave" (print "--namespace=" .root.Release.Namespace)) .flags) }}
{{- end }}

{{- if .Values.leaveOnUninstall }}
{{- /* After the deletion, so that the edge and its rights are gone and nothing can put the objects back. */}}
{{- $hook := dict "helm.sh/hook" "post-delete" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $labels := include "edge.labels" (dict "root" . "name" "hopwise-leave") }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: hopwise-leave
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
  annotations: {{ toJson $hook }}
{{- $leave := dict "root" . "account" "hopwise-leave" "name" "hopwise-leave" "annotations" $hook }}
{{ include "edge.grant" (merge (dict "rules" (include "leave.clusterRules" .)) $leave) }}
{{ include "edge.grant" (merge (dict "namespace" .Release.Namespace "rules" (include "leave.ownRules" .)) $leave) }}
{{- if include "edge.keepsZone" . }}
{{ include "edge.grant" (merge (dict "namespace" "kube-system" "name" "hopwise-leave-dns" "rules" (include "edge.zoneRules" .)) $leave) }}
{{- end }}
{{ include "leave.job" (dict "root" . "name" "hopwise-leave" "account" "hopwise-leave" "hook" $hook "retries" 3 "flags" list) }}
{{- /* Before the deletion, so that a refusal leaves the edge running. */}}
{{- $before := merge (dict "helm.sh/hook" "pre-delete") $hook }}
{{ include "leave.job" (dict "root" . "name" "hopwise-leave-check" "account" "hopwise-edge" "hook" $before "retries" 0 "flags" (list "--dry-run")) }}
{{- end }}
