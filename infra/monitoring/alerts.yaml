# Alert rules for one hub. Where a Prometheus scrapes several, add the label that tells them apart to each aggregation.
groups:
  - name: hopwise
    rules:
      - alert: HopwiseHubAbsent
        expr: absent(hopwise_revision)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No hub process is scraped."
          description: "Edges keep their configuration, but nothing can change. Look at the hub's processes."
      - alert: HopwiseLogDown
        expr: hopwise_log_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach the log."
          description: "Writes fail. Look at Kafka, or at the disk of the data folder."
      - alert: HopwiseLogDamaged
        expr: hopwise_audit_damaged == 1 or hopwise_log_writes_stopped == 1
        labels: { severity: critical }
        annotations:
          summary: "The last check of the log failed."
          description: "Run hopwise audit verify, and keep a copy of the log."
      - alert: HopwiseNoPlanner
        expr: max(hopwise_planner_leading) == 0 or (absent(hopwise_planner_leading) and on () count(hopwise_revision) > 0)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No planner leads."
          description: "Changes are kept, but reach no cluster. Look at the planners and at Redis."
      - alert: HopwisePlanningStuck
        expr: hopwise_planning_lag_revisions > 0 and hopwise_planning_lag_revisions >= hopwise_revision - hopwise_revision offset 5m
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "No revision has been planned for five minutes."
          description: "Look at the leading planner's log."
      - alert: HopwiseProcessBehind
        expr: hopwise_log_lag_records > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is behind in the topic {{ $labels.topic }}."
          description: "It may lack processor time."
      - alert: HopwiseRoutesHeld
        expr: max(hopwise_held_services) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Routes have been held back for half an hour."
          description: "hopwise status names the clusters that they wait for."
      - alert: HopwiseEdgesLost
        expr: sum(hopwise_connected_edges) < 0.8 * sum(hopwise_connected_edges offset 1h)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over a fifth of the edges of an hour ago are not connected."
          description: "hopwise status names them. Their clusters keep their configuration."
      - alert: HopwiseEdgesAhead
        expr: max(hopwise_edges_ahead) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Edges have applied commits that this hub lacks, and take nothing from it."
          description: "Stop the hub if it is a stale copy. If it was restored on purpose, run hopwise accept-restore."
      - alert: HopwiseTwinEdges
        expr: max by (keeper, twin) (hopwise_twin_edges) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.keeper }} and {{ $labels.twin }} run as the edge of one cluster."
          description: "The first has the stream. hopwise status names the cluster. Stop one of them."
      - alert: HopwiseInventoryRefused
        expr: max(hopwise_refused_inventories) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The hub does not take all that a cluster reports."
          description: "hopwise status names the cluster and the cause."
      - alert: HopwiseCommitsSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(hopwise_commit_seconds_bucket[10m]))) > 2.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Commits are slow."
          description: "Look at the log's disks, and at the adapters that checks ask."
      - alert: HopwiseHandlerFailing
        expr: sum by (handler) (increase(hopwise_handler_failures_total[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The handler {{ $labels.handler }} keeps failing."
          description: "Its checks refuse every change, or let every change by, as its failPolicy says. The hub's log has the cause."
      - alert: HopwiseRuleErrors
        expr: sum by (rule) (increase(hopwise_rule_errors_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "An expression of the rule {{ $labels.rule }} fails."
          description: "Its checks refuse those changes, and its reports of those events are left out."
      - alert: HopwiseReportsLate
        expr: max by (handler) (hopwise_report_lag_seconds) > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The handler {{ $labels.handler }} is behind with its reports."
          description: "They wait in the log, and are sent once it answers."
