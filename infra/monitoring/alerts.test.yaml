# promtool test rules alerts.test.yaml
rule_files: [alerts.yaml]
tests:
  - name: a busy, healthy hub
    interval: 1m
    input_series:
      - { series: "hopwise_revision", values: 1+9x80 }
      - { series: "hopwise_log_up", values: 1x80 }
      - { series: "hopwise_audit_damaged", values: 0x80 }
      - { series: "hopwise_planner_leading", values: 1x80 }
      - { series: "hopwise_planning_lag_revisions", values: 2x80 }
      - { series: "hopwise_log_lag_records", values: 3x80 }
      - { series: "hopwise_held_services", values: 0x60 1x20 }
      - { series: "up", values: 1x80 }
      - { series: 'up{job="another"}', values: 0x80 }
      - { series: "hopwise_gone_edges", values: 0x67 1x2 0x10 }
      - { series: "hopwise_dead_hops", values: 0x80 }
      - { series: "hopwise_unserved_services", values: 0x80 }
      - { series: "hopwise_refusing_clusters", values: 0x80 }
      - { series: "hopwise_awaited_clusters", values: 0x60 1x20 }
      - { series: 'hopwise_stopped_rollouts{state="paused"}', values: 1x80 }
      - { series: "hopwise_authority_expiry_seconds", values: 31536000-60x80 }
      - { series: "hopwise_api_certificate_expiry_seconds", values: 86400-60x80 }
      - { series: "hopwise_expiring_tokens", values: 0x80 }
      - { series: "hopwise_edge_stranded_groups", values: 0x80 }
      - { series: "hopwise_edge_certificate_expiry_seconds", values: 7200-60x80 }
      - { series: "hopwise_edges_ahead", values: 0x80 }
      - { series: "hopwise_refused_inventories", values: 0x80 }
      - { series: 'hopwise_commit_seconds_bucket{le="1"}', values: 0+9x80 }
      - { series: 'hopwise_commit_seconds_bucket{le="5"}', values: 0+9x80 }
      - { series: 'hopwise_commit_seconds_bucket{le="+Inf"}', values: 0+9x80 }
      - { series: "hopwise_handler_failures_total", values: 4x80 }
      - { series: "hopwise_rule_errors_total", values: 4x80 }
      - { series: "hopwise_report_lag_seconds", values: 1x80 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples: []
  - name: a hub with every fault
    interval: 1m
    input_series:
      - { series: "hopwise_revision", values: 1+1x80 }
      - { series: "hopwise_log_up", values: 0x80 }
      - { series: "hopwise_audit_damaged", values: 1x80 }
      - { series: "hopwise_planner_leading", values: 0x80 }
      - { series: "hopwise_planning_lag_revisions", values: 0+1x80 }
      - { series: "hopwise_log_lag_records", values: 5000x80 }
      - { series: "hopwise_held_services", values: 1x80 }
      - { series: "up", values: 0x80 }
      - { series: 'hopwise_gone_edges{cluster="dmz"}', values: 1x80 }
      - { series: 'hopwise_dead_hops{cluster="caller",hop="dmz"}', values: 1x80 }
      - { series: 'hopwise_dead_hops{cluster="core",hop="dmz"}', values: 1x80 }
      - { series: "hopwise_unserved_services", values: 2x80 }
      - { series: "hopwise_refusing_clusters", values: 1x80 }
      - { series: "hopwise_awaited_clusters", values: 1x80 }
      - { series: 'hopwise_stopped_rollouts{state="halted"}', values: 1x80 }
      - { series: "hopwise_authority_expiry_seconds", values: 86400-60x80 }
      - { series: "hopwise_api_certificate_expiry_seconds", values: 4300-60x80 }
      - { series: 'hopwise_expiring_tokens{subject="service-account ci"}', values: 1x80 }
      - { series: "hopwise_edge_stranded_groups", values: 1x80 }
      - { series: "hopwise_edge_certificate_expiry_seconds", values: 3600-60x80 }
      - { series: "hopwise_edges_ahead", values: 2x80 }
      - { series: 'hopwise_twin_edges{keeper="one (pid 1)",twin="two (pid 1)"}', values: 1x80 }
      - { series: "hopwise_refused_inventories", values: 1x80 }
      - { series: 'hopwise_commit_seconds_bucket{le="1"}', values: 0x80 }
      - { series: 'hopwise_commit_seconds_bucket{le="5"}', values: 0+9x80 }
      - { series: 'hopwise_commit_seconds_bucket{le="+Inf"}', values: 0+9x80 }
      - { series: "hopwise_handler_failures_total", values: 0+1x80 }
      - { series: "hopwise_rule_errors_total", values: 0+1x80 }
      - { series: "hopwise_report_lag_seconds", values: 0+60x80 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - { labels: '{alertname="HopwiseLogDown"}', value: 1 }
          - { labels: '{alertname="HopwiseLogDamaged"}', value: 1 }
          - { labels: '{alertname="HopwiseNoPlanner"}', value: 1 }
          - { labels: '{alertname="HopwisePlanningStuck"}', value: 1 }
          - { labels: '{alertname="HopwiseProcessBehind"}', value: 1 }
          - { labels: '{alertname="HopwiseRoutesHeld"}', value: 1 }
          - { labels: '{alertname="HopwiseProcessDown"}', value: 1 }
          - { labels: '{alertname="HopwiseEdgeGone"}', value: 1 }
          - { labels: '{alertname="HopwiseHopDead"}', value: 1 }
          - { labels: '{alertname="HopwiseServiceUnserved"}', value: 1 }
          - { labels: '{alertname="HopwiseObjectsRefused"}', value: 1 }
          - { labels: '{alertname="HopwiseChangeStuck"}', value: 1 }
          - { labels: '{alertname="HopwiseRolloutHalted"}', value: 1 }
          - { labels: '{alertname="HopwiseAuthorityExpiring"}', value: 1 }
          - { labels: '{alertname="HopwiseApiCertificateExpiring"}', value: 1 }
          - { labels: '{alertname="HopwiseTokenExpiring"}', value: 1 }
          - { labels: '{alertname="HopwiseNoLivePath"}', value: 1 }
          - { labels: '{alertname="HopwiseEdgeCertificateExpiring"}', value: 1 }
          - { labels: '{alertname="HopwiseEdgesAhead"}', value: 1 }
          - { labels: '{alertname="HopwiseTwinEdges"}', value: 1 }
          - { labels: '{alertname="HopwiseInventoryRefused"}', value: 1 }
          - { labels: '{alertname="HopwiseCommitsSlow"}', value: 1 }
          - { labels: '{alertname="HopwiseHandlerFailing"}', value: 1 }
          - { labels: '{alertname="HopwiseRuleErrors"}', value: 1 }
          - { labels: '{alertname="HopwiseReportsLate"}', value: 1 }
    alert_rule_test:
      - alertname: HopwiseTwinEdges
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, keeper: one (pid 1), twin: two (pid 1) }
            exp_annotations:
              summary: one (pid 1) and two (pid 1) run as the edge of one cluster.
              description: The first has the stream. hopwise status names the cluster. Stop one of them.
              runbook_url: docs/reference/alerts.md#hopwisetwinedges
      - alertname: HopwiseServiceUnserved
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Calls to a shared service have nowhere to go.
              description: No provider has a ready pod, all have expired, or a consumer has no path. hopwise explain HOST --from CLUSTER says which.
              runbook_url: docs/reference/alerts.md#hopwiseserviceunserved
  - name: a rollout that somebody forgot
    interval: 1m
    input_series:
      - { series: "hopwise_revision", values: 1x130 }
      - { series: "hopwise_planner_leading", values: 1x130 }
      - { series: 'hopwise_stopped_rollouts{state="paused"}', values: 1x130 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 125m
        exp_samples:
          - { labels: '{alertname="HopwiseRolloutPaused"}', value: 1 }
  - name: no planner process
    interval: 1m
    input_series:
      - { series: "hopwise_revision", values: 1x80 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - { labels: '{alertname="HopwiseNoPlanner"}', value: 1 }
  - name: several hubs, where a healthy one hides no other's fault
    interval: 1m
    input_series:
      - { series: 'hopwise_revision{job="healthy"}', values: 1x190 }
      - { series: 'hopwise_planner_leading{job="healthy"}', values: 1x190 }
      - { series: 'hopwise_gone_edges{job="healthy"}', values: 0x190 }
      - { series: 'hopwise_revision{job="vanished"}', values: 1x10 }
      - { series: 'hopwise_planner_leading{job="vanished"}', values: 1x10 }
      - { series: 'hopwise_revision{job="healthy",instance="replica"}', values: 1x10 }
      - { series: 'up{job="healthy",instance="replica"}', values: 1x10 0x180 }
      - { series: 'hopwise_revision{job="leaderless"}', values: 1x190 }
      - { series: 'hopwise_planner_leading{job="leaderless"}', values: 0x190 }
      - { series: 'hopwise_revision{job="plannerless"}', values: 1x190 }
      - { series: 'hopwise_planner_leading{job="plannerless"}', values: 1x10 }
      - { series: 'hopwise_gone_edges{job="plannerless"}', values: 2x190 }
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples:
          - { labels: '{alertname="HopwiseHubAbsent",job="vanished"}', value: 1 }
          - { labels: '{alertname="HopwiseProcessDown",job="healthy"}', value: 1 }
          - { labels: '{alertname="HopwiseNoPlanner",job="leaderless"}', value: 1 }
          - { labels: '{alertname="HopwiseNoPlanner",job="plannerless"}', value: 1 }
          - { labels: '{alertname="HopwiseEdgeGone",job="plannerless"}', value: 1 }
  - name: no hub
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - { labels: '{alertname="HopwiseHubAbsent"}', value: 1 }
