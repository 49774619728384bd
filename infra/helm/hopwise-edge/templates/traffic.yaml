{{- if (.Values.traffic).enabled }}
apiVersion: v1
kind: Service
metadata:
  name: hopwise-access-logs
  namespace: {{ .Release.Namespace }}
  labels: {{- include "edge.labels" (dict "root" . "name" "hopwise-edge") | nindent 4 }}
  annotations: { networking.istio.io/exportTo: "*" }
spec:
  selector: { app.kubernetes.io/name: hopwise-edge }
  # The edge is not ready while the hub is away, and counts calls all the same.
  publishNotReadyAddresses: true
  ports:
    - { name: grpc, port: 8473, targetPort: access-logs, appProtocol: grpc }
{{- end }}
