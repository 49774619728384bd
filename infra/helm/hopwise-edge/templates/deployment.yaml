{{- $labels := include "edge.labels" (dict "root" . "name" "hopwise-edge") }}
{{- $byAccount := or .Values.cluster .Values.hubFingerprint }}
{{- if and $byAccount (or .Values.joinToken .Values.joinTokenSecret) }}{{ fail "Set either a join token, or cluster and hubFingerprint." }}{{ end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: hopwise-edge
  namespace: {{ .Release.Namespace }}
  labels: {{- $labels | nindent 4 }}
spec:
  # The hub would turn a second edge away. Calls do not pass through the edge, so a gap costs none.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: hopwise-edge }
  template:
    metadata:
      labels: {{- $labels | nindent 8 }}
        # The edge must work while the mesh does not.
        sidecar.istio.io/inject: "false"
        istio.io/dataplane-mode: none
      annotations: {{ toJson (merge (dict "hopwise.io/join-token-digest" (sha256sum .Values.joinToken)) .Values.podAnnotations) }}
    spec:
      serviceAccountName: hopwise-edge
      {{- include "edge.podSettings" . | nindent 6 }}
      containers:
        - name: edge
          {{- include "edge.containerSettings" . | nindent 10 }}
          args:
            - edge
            - {{ print "--hub=" (required "Set hub to HOST:PORT of the hub's gRPC port." .Values.hub) | quote }}
            - --data=/var/lib/hopwise
            - --namespace={{ .Release.Namespace }}
            - --istio-namespace={{ .Values.istioNamespace }}
            {{- with .Values.gatewaySelector }}
            {{- $pairs := list }}
            {{- range $key, $value := . }}{{ $pairs = append $pairs (print $key "=" $value) }}{{ end }}
            - --gateway-selector={{ join "," $pairs }}
            {{- end }}
            {{- $accounts := list }}
            {{- range $namespace, $names := .Values.machines.accounts }}
            {{- range $names }}{{ $accounts = append $accounts (print $namespace "/" .) }}{{ end }}
            {{- end }}
            {{- with $accounts }}
            - {{ print "--machine-accounts=" (join "," .) | quote }}
            {{- end }}
            {{- if kindIs "bool" .Values.serviceExports }}
            - {{ ternary "--service-exports" "--no-service-exports" .Values.serviceExports }}
            {{- end }}
            {{- if not (include "edge.keepsZone" .) }}
            - --no-dns-zone
            {{- end }}
            {{- if eq (toString .Values.watchHops) "false" }}
            - --no-watch-hops
            {{- end }}
            {{- if (.Values.traffic).enabled }}
            - --access-log-port=8473
            - --rule-secrets=/etc/hopwise/rules
            {{- end }}
            {{- if $byAccount }}
            - --cluster={{ required "With hubFingerprint, set cluster to the name of this Cluster." .Values.cluster }}
            - --hub-fingerprint={{ required "With cluster, set hubFingerprint to the first line of `hopwise ca list`." .Values.hubFingerprint }}
            - --account-token-file=/var/run/hopwise/token
            {{- end }}
            - --health-port=8472
          env:
            {{- if not $byAccount }}
            - name: HOPWISE_JOIN_TOKEN
              valueFrom:
                secretKeyRef: { name: {{ .Values.joinTokenSecret | default "hopwise-edge-join" }}, key: token, optional: true }
            {{- end }}
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - { name: health, containerPort: 8472 }
            {{- if (.Values.traffic).enabled }}
            - { name: access-logs, containerPort: 8473 }
            {{- end }}
          livenessProbe:
            httpGet: { path: /healthz, port: health }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: health }
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - { name: data, mountPath: /var/lib/hopwise }
            {{- if (.Values.traffic).rulesSecret }}
            - { name: rules, mountPath: /etc/hopwise/rules, readOnly: true }
            {{- end }}
            {{- if $byAccount }}
            - { name: account, mountPath: /var/run/hopwise, readOnly: true }
            {{- end }}
      volumes:
        - { name: data, emptyDir: {} }
        {{- with (.Values.traffic).rulesSecret }}
        - { name: rules, secret: { secretName: {{ quote . }} } }
        {{- end }}
        {{- if $byAccount }}
        - name: account
          projected:
            sources:
              - serviceAccountToken:
                  path: token
                  audience: hopwise/{{ .Values.cluster }}/{{ .Values.hubFingerprint }}
                  expirationSeconds: 600
        {{- end }}
