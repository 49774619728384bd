{{- define "mcs.conditions" }}
conditions:
  type: array
  x-kubernetes-list-type: map
  x-kubernetes-list-map-keys: [type]
  items:
    type: object
    required: [type, status, reason, message, lastTransitionTime]
    properties:
      type: { type: string }
      status: { type: string, enum: ["True", "False", Unknown] }
      reason: { type: string }
      message: { type: string }
      observedGeneration: { type: integer, format: int64 }
      lastTransitionTime: { type: string, format: date-time }
{{- end }}

{{- define "mcs.ServiceExport" }}
columns:
  {{- range list "Valid" "Ready" "Conflict" }}
  - { name: {{ . }}, type: string, jsonPath: '.status.conditions[?(@.type=="{{ . }}")].status' }
  {{- end }}
properties:
  spec:
    type: object
    properties:
      exportedLabels: { type: object, additionalProperties: { type: string } }
      exportedAnnotations: { type: object, additionalProperties: { type: string } }
  status:
    type: object
    properties: {{- include "mcs.conditions" . | nindent 6 }}
{{- end }}

{{- define "mcs.ServiceImport" }}
columns:
  - { name: Type, type: string, jsonPath: .spec.type }
  - { name: IP, type: string, jsonPath: .spec.ips }
properties:
  spec:
    type: object
    required: [type, ports]
    properties:
      type: { type: string, enum: [ClusterSetIP, Headless] }
      ips: { type: array, maxItems: 2, items: { type: string } }
      ipFamilies: { type: array, maxItems: 2, items: { type: string } }
      ports:
        type: array
        items:
          type: object
          required: [port]
          properties:
            name: { type: string }
            port: { type: integer, format: int32 }
            protocol: { type: string }
            appProtocol: { type: string }
      sessionAffinity: { type: string }
      sessionAffinityConfig:
        type: object
        properties:
          clientIP: { type: object, properties: { timeoutSeconds: { type: integer, format: int32 } } }
      internalTrafficPolicy: { type: string }
      trafficDistribution: { type: string }
  status:
    type: object
    properties:
      endpointSliceObjects: { type: string, enum: [Present, Absent] }
      clusters:
        type: array
        x-kubernetes-list-type: map
        x-kubernetes-list-map-keys: [cluster]
        items: { type: object, required: [cluster], properties: { cluster: { type: string } } }
      {{- include "mcs.conditions" . | nindent 6 }}
{{- end }}

{{- if .Values.mcsCrds }}
{{- range $kind, $short := dict "ServiceExport" (list "svcex" "svcexport") "ServiceImport" (list "svcim" "svcimport") }}
{{- $shape := include (print "mcs." $kind) $ | fromYaml }}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: {{ lower $kind }}s.multicluster.x-k8s.io
  # Deleting a CRD would delete every team's exports.
  annotations: { helm.sh/resource-policy: keep }
spec:
  group: multicluster.x-k8s.io
  scope: Namespaced
  names: { kind: {{ $kind }}, singular: {{ lower $kind }}, plural: {{ lower $kind }}s, shortNames: {{ toJson $short }} }
  versions:
    {{- range list "v1alpha1" "v1beta1" }}
    - name: {{ . }}
      served: true
      storage: {{ eq . "v1beta1" }}
      subresources: { status: {} }
      additionalPrinterColumns: {{ toJson (append $shape.columns (dict "name" "Age" "type" "date" "jsonPath" ".metadata.creationTimestamp")) }}
      schema:
        openAPIV3Schema: { type: object, properties: {{ toJson $shape.properties }} }
    {{- end }}
{{- end }}
{{- end }}
