# An edge in each of Argo CD's clusters that has the label, and no secret in any. Replace the values in capitals.
apiVersion: argoproj.io/v1alpha1
kind: ApplicationSet
metadata:
  name: hopwise-edges
  namespace: argocd
spec:
  goTemplate: true
  goTemplateOptions: [missingkey=error]
  # Other clusters may depend on one that leaves the list. `hopwise leave` checks that.
  syncPolicy: { preserveResourcesOnDeletion: true }
  generators:
    - clusters:
        selector:
          matchLabels: { hopwise.io/edge: "true" }
  template:
    metadata:
      name: hopwise-edge-{{ .nameNormalized }}
    spec:
      project: default
      source:
        repoURL: YOUR-COPY-OF-HOPWISE
        path: infra/helm/hopwise-edge
        helm:
          releaseName: hopwise-edge
          valuesObject:
            image: { repository: YOUR-IMAGE }
            hub: HOST:8471
            hubFingerprint: FIRST-LINE-OF-HOPWISE-CA-LIST
            cluster: "{{ .nameNormalized }}"
            leaveOnUninstall: false
      destination:
        server: "{{ .server }}"
        namespace: hopwise-system
      syncPolicy:
        automated: { selfHeal: true }
        syncOptions: [CreateNamespace=true]
