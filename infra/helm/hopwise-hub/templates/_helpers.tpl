{{- define "hub.selector" -}}
app.kubernetes.io/name: hopwise-hub
app.kubernetes.io/instance: {{ .root.Release.Name }}
app.kubernetes.io/component: {{ .component }}
{{- end }}

{{- define "hub.labels" -}}
{{ include "hub.selector" . }}
app.kubernetes.io/part-of: hopwise
app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
{{- end }}

{{- define "hub.secretVariable" -}}
- name: {{ index . 0 }}
  valueFrom:
    secretKeyRef: { name: {{ index . 1 | quote }}, key: {{ index . 2 }} }
{{- end }}

{{/* OpenShift picks the user from the namespace's range, and refuses any other. */}}
{{- define "hub.podSecurityContext" }}
{{- $context := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") "fsGroupChangePolicy" "OnRootMismatch" }}
{{- if not (.Capabilities.APIVersions.Has "security.openshift.io/v1") }}
{{- $context = merge $context (dict "runAsUser" 1000 "runAsGroup" 1000 "fsGroup" 1000) }}
{{- end }}
{{- range $field, $value := .Values.podSecurityContext }}{{ $_ := set $context $field $value }}{{ end }}
{{- toJson $context }}
{{- end }}

{{- define "hub.podSettings" -}}
enableServiceLinks: false
securityContext: {{ include "hub.podSecurityContext" . }}
{{- with .Values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- range $field := list "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with get $.Values $field }}
{{ $field }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "hub.containerSettings" -}}
image: "{{ required "Set image.repository to an image built from infra/Dockerfile." .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
resources: {{ toJson .Values.resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{/* The pod of one component: a hub service, or `all` for the embedded hub. */}}
{{- define "hub.pod" -}}
{{- $values := .root.Values }}
{{- $kafka := ternary $values.kafka dict (ne .component "all") }}
{{- $hasAuthority := eq .component "distributor" }}
{{- $hasApi := has .component (list "all" "api" "audit") }}
{{- $oidc := ternary $values.api.oidc dict $hasApi }}
{{- $hasTls := and $hasApi $values.api.tlsSecret }}
{{- $hasRules := and (has .component (list "all" "api")) $values.api.rulesSecret }}
{{- $scheme := ternary "HTTPS" "HTTP" (not (empty $hasTls)) }}
{{- if not (or $values.api.tlsSecret $values.api.allowPlainHttp) }}{{ fail "The API carries tokens. Set api.tlsSecret, or api.allowPlainHttp if something else ends TLS." }}{{ end }}
{{- if not $values.advertise }}{{ fail "Set advertise to the names by which edges reach the hub, such as {hub.example.com}." }}{{ end -}}
metadata:
  labels: {{- include "hub.labels" . | nindent 4 }}
    # The hub must work while the mesh does not, and it ends its edges' TLS itself.
    sidecar.istio.io/inject: "false"
    istio.io/dataplane-mode: none
  {{- with $values.podAnnotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  # The hub needs nothing from the cluster that it runs in.
  automountServiceAccountToken: false
  {{- include "hub.podSettings" .root | nindent 2 }}
  containers:
    - name: hub
      {{- include "hub.containerSettings" .root | nindent 6 }}
      args:
        - hub
        - --data=/var/lib/hopwise/data
        - "--listen=::"
        - --port=8470
        - --grpc-port=8471
        - {{ print "--advertise=" (join "," $values.advertise) | quote }}
        {{- with $values.vipRange }}
        - {{ print "--vip-range=" . | quote }}
        {{- end }}
        {{- if $hasTls }}
        - --tls-cert=/etc/hopwise/tls/tls.crt
        - --tls-key=/etc/hopwise/tls/tls.key
        {{- else if $hasApi }}
        - --allow-plain-http
        {{- end }}
        {{- range $name, $flag := dict "issuer" "issuer" "audience" "audience" "jwks" "jwks" "userClaim" "user-claim" "groupsClaim" "groups-claim" "clientId" "client-id" "cliClientId" "cli-client-id" "authParams" "auth-params" }}
        {{- with get $oidc $name }}
        - {{ print "--oidc-" $flag "=" . | quote }}
        {{- end }}
        {{- end }}
        {{- with $oidc.scopes }}
        - {{ print "--oidc-scopes=" (join "," .) | quote }}
        {{- end }}
        {{- if $kafka }}
        - --run={{ .component }}
        - {{ print "--kafka=" (required "Set kafka.brokers." (join "," $kafka.brokers)) | quote }}
        {{- end }}
        {{- if or $kafka.tls $kafka.caSecret $kafka.clientSecret }}
        - --kafka-tls
        {{- end }}
        {{- if $kafka.caSecret }}
        - --kafka-ca=/etc/hopwise/kafka/ca.crt
        {{- end }}
        {{- if $kafka.clientSecret }}
        - --kafka-cert=/etc/hopwise/kafka-client/tls.crt
        - --kafka-key=/etc/hopwise/kafka-client/tls.key
        {{- end }}
        {{- with $kafka.sasl }}
        - --kafka-sasl={{ . }}
        {{- end }}
        {{- if $kafka.allowPlainPassword }}
        - --kafka-allow-plain-password
        {{- end }}
        {{- if $kafka.allowSingleCopy }}
        - --kafka-allow-single-copy
        {{- end }}
        {{- if $hasRules }}
        - --rule-secrets=/etc/hopwise/rules
        {{- end }}
        {{- if $hasAuthority }}
        - --ca=/etc/hopwise/authority
        {{- end }}
      env:
        {{- if has .component (list "all" "api") }}
        {{- include "hub.secretVariable" (list "HOPWISE_ADMIN_TOKEN" (required "Set adminTokenSecret to a Secret that has the key `token`." $values.adminTokenSecret) "token") | nindent 8 }}
        {{- end }}
        {{- if $kafka }}
        {{- include "hub.secretVariable" (list "HOPWISE_REDIS" (required "Set kafka.redisSecret to a Secret that has the key `url`." $kafka.redisSecret) "url") | nindent 8 }}
        {{- end }}
        {{- if $kafka.sasl }}
        {{- $login := required "Set kafka.saslSecret to a Secret that has `username` and `password`." $kafka.saslSecret }}
        {{- include "hub.secretVariable" (list "HOPWISE_KAFKA_USERNAME" $login "username") | nindent 8 }}
        {{- include "hub.secretVariable" (list "HOPWISE_KAFKA_PASSWORD" $login "password") | nindent 8 }}
        {{- end }}
        {{- with $oidc.clientSecret }}
        {{- include "hub.secretVariable" (list "HOPWISE_OIDC_CLIENT_SECRET" . "clientSecret") | nindent 8 }}
        {{- end }}
        {{- if $oidc.caSecret }}
        - { name: NODE_EXTRA_CA_CERTS, value: /etc/hopwise/oidc/ca.crt }
        {{- end }}
        {{- with $values.env }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      ports:
        - { name: http, containerPort: 8470 }
        - { name: grpc, containerPort: 8471 }
      # Replaying a long log takes a while.
      startupProbe:
        httpGet: { path: /healthz, port: http, scheme: {{ $scheme }} }
        periodSeconds: 2
        failureThreshold: 300
      livenessProbe:
        httpGet: { path: /healthz, port: http, scheme: {{ $scheme }} }
        timeoutSeconds: 5
        failureThreshold: 6
      # /readyz fails in every pod at once while the log is down, and the API then still serves reads.
      readinessProbe:
        httpGet: { path: {{ ternary "/healthz" "/readyz" $hasApi }}, port: http, scheme: {{ $scheme }} }
        periodSeconds: 5
        timeoutSeconds: 5
      volumeMounts:
        - { name: data, mountPath: /var/lib/hopwise }
        - { name: tmp, mountPath: /tmp }
        {{- if $hasTls }}
        - { name: tls, mountPath: /etc/hopwise/tls, readOnly: true }
        {{- end }}
        {{- if $hasRules }}
        - { name: rules, mountPath: /etc/hopwise/rules, readOnly: true }
        {{- end }}
        {{- if $oidc.caSecret }}
        - { name: oidc-ca, mountPath: /etc/hopwise/oidc, readOnly: true }
        {{- end }}
        {{- if $kafka.caSecret }}
        - { name: kafka-ca, mountPath: /etc/hopwise/kafka, readOnly: true }
        {{- end }}
        {{- if $kafka.clientSecret }}
        - { name: kafka-client, mountPath: /etc/hopwise/kafka-client, readOnly: true }
        {{- end }}
        {{- if $hasAuthority }}
        - { name: authority, mountPath: /etc/hopwise/authority, readOnly: true }
        {{- end }}
  volumes:
    - { name: tmp, emptyDir: {} }
    {{- if $hasTls }}
    - { name: tls, secret: { secretName: {{ quote $values.api.tlsSecret }}, defaultMode: 0440 } }
    {{- end }}
    {{- if $hasRules }}
    - { name: rules, secret: { secretName: {{ quote $values.api.rulesSecret }}, defaultMode: 0440 } }
    {{- end }}
    {{- if $kafka }}
    - { name: data, emptyDir: {} }
    {{- end }}
    {{- with $oidc.caSecret }}
    - { name: oidc-ca, secret: { secretName: {{ quote . }} } }
    {{- end }}
    {{- with $kafka.caSecret }}
    - { name: kafka-ca, secret: { secretName: {{ quote . }} } }
    {{- end }}
    {{- with $kafka.clientSecret }}
    - { name: kafka-client, secret: { secretName: {{ quote . }}, defaultMode: 0440 } }
    {{- end }}
    {{- if $hasAuthority }}
    - name: authority
      secret:
        secretName: {{ required "Set kafka.authoritySecret to a Secret that has authority.json, from `hopwise ca init`." $kafka.authoritySecret | quote }}
        defaultMode: 0440
    {{- end }}
{{- end }}
