{{- $sync := .Values.sync | default dict }}
{{- if $sync.enabled }}
{{- $part := dict "root" . "component" "sync" }}
{{- $name := print .Release.Name "-sync" }}
{{- $role := print .Release.Namespace "-" $name }}
{{- $hasTls := not (empty .Values.api.tlsSecret) }}
{{- $pairs := list }}
{{- range $namespace, $node := $sync.namespaces }}{{ $pairs = append $pairs (print $namespace "=" $node) }}{{ end }}
{{- if ne (toString $sync.crds) "false" }}
{{ .Files.Get "definitions.yaml" }}
{{- end }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "hub.labels" $part | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $role }}
  labels: {{- include "hub.labels" $part | nindent 4 }}
rules:
  # In every namespace, so that a resource in one that does not count is told so.
  - { apiGroups: [hopwise.io], resources: ["*"], verbs: [list, watch] }
  - { apiGroups: [hopwise.io], resources: ["*/status"], verbs: [patch] }
  - { apiGroups: [apiextensions.k8s.io], resources: [customresourcedefinitions], verbs: [get, list, watch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $role }}
  labels: {{- include "hub.labels" $part | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $role }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote .Release.Namespace }} }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "hub.labels" $part | nindent 4 }}
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: {{- include "sync.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "sync.selector" . | nindent 8 }}
        app.kubernetes.io/part-of: hopwise
        sidecar.istio.io/inject: "false"
        istio.io/dataplane-mode: none
      {{- with .Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "hub.podSettings" . | nindent 6 }}
      containers:
        - name: sync
          {{- include "hub.containerSettings" . | nindent 10 }}
          args:
            - sync
            - {{ print "--hub=" ($sync.hub | default (printf "%s://%s.%s.svc:8470" (ternary "https" "http" $hasTls) .Release.Name .Release.Namespace)) | quote }}
            {{- with $pairs }}
            - {{ print "--namespaces=" (join "," .) | quote }}
            {{- end }}
            {{- with $sync.applySet }}
            - {{ print "--applyset=" . | quote }}
            {{- end }}
            - --health-port=8473
          env:
            - { name: HOPWISE_TOKEN_FILE, value: /etc/hopwise/token/token }
            {{- if $sync.caSecret }}
            - { name: HOPWISE_CA_FILE, value: /etc/hopwise/hub/ca.crt }
            {{- end }}
          ports:
            - { name: health, containerPort: 8473 }
          livenessProbe:
            httpGet: { path: /healthz, port: health }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: health }
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - { name: token, mountPath: /etc/hopwise/token, readOnly: true }
            {{- if $sync.caSecret }}
            - { name: hub-ca, mountPath: /etc/hopwise/hub, readOnly: true }
            {{- end }}
      volumes:
        - name: token
          secret:
            secretName: {{ required "Set sync.tokenSecret to a Secret that has the key `token`." $sync.tokenSecret | quote }}
            defaultMode: 0440
        {{- with $sync.caSecret }}
        # Only this key: the Secret may be the one that has the hub's private key.
        - { name: hub-ca, secret: { secretName: {{ quote . }}, items: [{ key: ca.crt, path: ca.crt }] } }
        {{- end }}
{{- end }}

{{/* Not the hub's name, by which its PodMonitor finds the pods that have metrics. */}}
{{- define "sync.selector" -}}
app.kubernetes.io/name: hopwise-sync
app.kubernetes.io/instance: {{ .Release.Name }}
{{- end }}
