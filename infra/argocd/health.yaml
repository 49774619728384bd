# Teaches Argo CD the conditions of Hopwise's kinds. Merge it into the ConfigMap argocd-cm.
# Only the key resource.customizations takes a wildcard.
data:
  resource.customizations: |
    "hopwise.io/*":
      health.lua: |
        local health = { status = "Progressing", message = "hopwise sync has yet to see this version." }
        if obj.status == nil or obj.status.observedGeneration ~= obj.metadata.generation then
          return health
        end
        for _, condition in ipairs(obj.status.conditions or {}) do
          if condition.type == "Ready" then
            health.message = condition.message
          end
          if condition.status == "True" and condition.type == "Ready" then
            health.status = "Healthy"
          elseif condition.status == "True" and condition.type == "Stalled" then
            health.status = "Degraded"
          end
        end
        return health
