# The label `job` tells hubs apart, so scrape each hub's processes as one job, as the chart's PodMonitor does.
groups:
  - name: hopwise
    rules:
      - alert: HopwiseHubAbsent
        expr: absent(hopwise_revision) or ((max by (job) (max_over_time(hopwise_revision[1d])) unless on (job) hopwise_revision) and on () count(hopwise_revision))
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'No process of {{ or $labels.job "the hub" }} is scraped.'
          description: "Edges keep their configuration, but nothing can change. Look at the hub's processes. Beside other hubs, one that is gone is forgotten after a day."
          runbook_url: docs/reference/alerts.md#hopwisehubabsent
      - alert: HopwiseProcessDown
        expr: up == 0 and on (job, instance) max_over_time(hopwise_revision[1d])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The hub process {{ $labels.instance }} does not answer."
          description: "Another replica may be doing its work, with none to spare. Look at its pod, and at the end of its log."
          runbook_url: docs/reference/alerts.md#hopwiseprocessdown
      - alert: HopwiseLogDown
        expr: hopwise_log_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach the log."
          description: "Writes fail. Look at Kafka, or at the disk of the data folder."
          runbook_url: docs/reference/alerts.md#hopwiselogdown
      - alert: HopwiseLogDamaged
        expr: hopwise_audit_damaged == 1 or hopwise_log_writes_stopped == 1
        labels: { severity: critical }
        annotations:
          summary: "The last check of the log failed."
          description: "Run hopwise audit verify, and keep a copy of the log."
          runbook_url: docs/reference/alerts.md#hopwiselogdamaged
      - alert: HopwiseNoPlanner
        expr: max by (job) (hopwise_planner_leading) == 0 or (absent(hopwise_planner_leading) and on () count(hopwise_revision) > 0) or ((max by (job) (max_over_time(hopwise_planner_leading[1d])) unless on (job) hopwise_planner_leading) and on (job) hopwise_revision and on () count(hopwise_planner_leading))
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No planner leads."
          description: "Changes are kept, but reach no cluster. Look at the planners and at Redis."
          runbook_url: docs/reference/alerts.md#hopwisenoplanner
      - alert: HopwisePlanningStuck
        expr: hopwise_planning_lag_revisions > 0 and hopwise_planning_lag_revisions >= hopwise_revision - hopwise_revision offset 5m
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "No revision has been planned for five minutes."
          description: "Look at the leading planner's log."
          runbook_url: docs/reference/alerts.md#hopwiseplanningstuck
      - alert: HopwiseProcessBehind
        expr: hopwise_log_lag_records > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is behind in the topic {{ $labels.topic }}."
          description: "It may lack processor time."
          runbook_url: docs/reference/alerts.md#hopwiseprocessbehind
      - alert: HopwiseRoutesHeld
        expr: max by (job) (hopwise_held_services) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Routes have been held back for half an hour."
          description: "hopwise status names the clusters that they wait for."
          runbook_url: docs/reference/alerts.md#hopwiseroutesheld
      - alert: HopwiseEdgeGone
        expr: min by (job, cluster) (hopwise_gone_edges) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The edge of {{ or $labels.cluster "a cluster" }} is not connected.'
          description: "Its cluster keeps its routes, but takes no change and reports none, and changes that need it wait. hopwise status names it. See that its pod runs, and read its log, which says why it cannot reach the hub. If the cluster is gone for good, delete its Cluster."
          runbook_url: docs/reference/alerts.md#hopwiseedgegone
      - alert: HopwiseHopDead
        expr: max by (job, hop) (hopwise_dead_hops) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'The gateway of {{ or $labels.hop "a cluster" }} no longer answers.'
          description: "Calls take another hop where they have one. hopwise status names who sees it dead. If all do, look at that gateway's pods and load balancer. If one does, look at the network between the two. The hop returns by itself."
          runbook_url: docs/reference/alerts.md#hopwisehopdead
      - alert: HopwiseServiceUnserved
        expr: max by (job, service) (hopwise_unserved_services) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Calls to {{ or $labels.service "a shared service" }} have nowhere to go.'
          description: "No provider has a ready pod, all have expired, or a consumer has no path. hopwise explain HOST --from CLUSTER says which."
          runbook_url: docs/reference/alerts.md#hopwiseserviceunserved
      - alert: HopwiseObjectsRefused
        expr: max by (job, cluster) (hopwise_refusing_clusters) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Objects are not in place in {{ or $labels.cluster "a cluster" }}.'
          description: "Its API server has refused them, or its edge holds a deletion back. hopwise status has each cause. The edge tries again by itself, and a held deletion takes hopwise confirm."
          runbook_url: docs/reference/alerts.md#hopwiseobjectsrefused
      - alert: HopwiseChangeStuck
        expr: max by (job, cluster) (hopwise_awaited_clusters) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Changes wait for {{ or $labels.cluster "a cluster" }}.'
          description: "Calls keep their former routes meanwhile. hopwise status says what waits. Bring that cluster's edge back, or mend what it refuses."
          runbook_url: docs/reference/alerts.md#hopwisechangestuck
      - alert: HopwiseRolloutHalted
        expr: max by (job) (hopwise_stopped_rollouts{state="halted"}) > 0
        labels: { severity: critical }
        annotations:
          summary: "A rollout has halted."
          description: "Its change has failed in a wave, and is still in force there. hopwise rollout status has the cause. Then use hopwise rollout abort, or mend it and use hopwise rollout resume."
          runbook_url: docs/reference/alerts.md#hopwiserollouthalted
      - alert: HopwiseRolloutPaused
        expr: max by (job) (hopwise_stopped_rollouts{state="paused"}) > 0
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "A rollout has been paused for two hours."
          description: "Later changes queue behind it. Use hopwise rollout resume, or hopwise rollout abort."
          runbook_url: docs/reference/alerts.md#hopwiserolloutpaused
      - alert: HopwiseAuthorityExpiring
        expr: min by (job) (hopwise_authority_expiry_seconds) < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The CA of the hub expires within 30 days."
          description: "No edge can connect after that. Make the next one with hopwise ca rotate."
          runbook_url: docs/reference/alerts.md#hopwiseauthorityexpiring
      - alert: HopwiseApiCertificateExpiring
        expr: hopwise_api_certificate_expiry_seconds < clamp_max(max_over_time(hopwise_api_certificate_expiry_seconds[30d]) / 5, 14 * 86400) or hopwise_api_certificate_expiry_seconds < 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The certificate of the API at {{ $labels.instance }} is about to expire."
          description: "Clients refuse it after that. Replace the files of --tls-cert and --tls-key, which the hub reads again by itself."
          runbook_url: docs/reference/alerts.md#hopwiseapicertificateexpiring
      - alert: HopwiseTokenExpiring
        expr: max by (job, subject) (hopwise_expiring_tokens) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The last token of {{ or $labels.subject "somebody" }} is about to expire.'
          description: "Find it with hopwise token list, and make the next one with hopwise token create."
          runbook_url: docs/reference/alerts.md#hopwisetokenexpiring
      - alert: HopwiseEdgesAhead
        expr: max by (job) (hopwise_edges_ahead) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Edges have applied commits that this hub lacks, and take nothing from it."
          description: "Stop the hub if it is a stale copy. If it was restored on purpose, run hopwise accept-restore."
          runbook_url: docs/reference/alerts.md#hopwiseedgesahead
      - alert: HopwiseTwinEdges
        expr: max by (job, keeper, twin) (hopwise_twin_edges) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.keeper }} and {{ $labels.twin }} run as the edge of one cluster."
          description: "The first has the stream. hopwise status names the cluster. Stop one of them."
          runbook_url: docs/reference/alerts.md#hopwisetwinedges
      - alert: HopwiseInventoryRefused
        expr: max by (job) (hopwise_refused_inventories) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The hub does not take all that a cluster reports."
          description: "hopwise status names the cluster and the cause."
          runbook_url: docs/reference/alerts.md#hopwiseinventoryrefused
      - alert: HopwiseCommitsSlow
        expr: histogram_quantile(0.99, sum by (job, le) (rate(hopwise_commit_seconds_bucket[10m]))) > 2.5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Commits are slow."
          description: "Look at the log's disks, and at the adapters that checks ask."
          runbook_url: docs/reference/alerts.md#hopwisecommitsslow
      - alert: HopwiseHandlerFailing
        expr: sum by (job, handler) (increase(hopwise_handler_failures_total[5m])) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The handler {{ $labels.handler }} keeps failing."
          description: "Its checks refuse every change, or let every change by, as its failPolicy says. The hub's log has the cause."
          runbook_url: docs/reference/alerts.md#hopwisehandlerfailing
      - alert: HopwiseRuleErrors
        expr: sum by (job, rule) (increase(hopwise_rule_errors_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "An expression of the rule {{ $labels.rule }} fails."
          description: "Its checks refuse those changes, and its reports of those events are left out."
          runbook_url: docs/reference/alerts.md#hopwiseruleerrors
      - alert: HopwiseReportsLate
        expr: max by (job, handler) (hopwise_report_lag_seconds) > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The handler {{ $labels.handler }} is behind with its reports."
          description: "They wait in the log, and are sent once it answers."
          runbook_url: docs/reference/alerts.md#hopwisereportslate
  # These need the edges' own metrics, which are in each cluster.
  - name: hopwise-edge
    rules:
      - alert: HopwiseNoLivePath
        expr: hopwise_edge_stranded_groups > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "For some calls from the cluster of {{ $labels.instance }}, every next hop is dead."
          description: "Those calls fail, unless they have local pods. The edge's log names the hops. If all are dead, look at this cluster's own way out first."
          runbook_url: docs/reference/alerts.md#hopwisenolivepath
      - alert: HopwiseEdgeCertificateExpiring
        expr: hopwise_edge_certificate_expiry_seconds < max_over_time(hopwise_edge_certificate_expiry_seconds[30d]) / 5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The edge {{ $labels.instance }} has not renewed its certificate."
          description: "It has under a fifth of its life left. The edge's log says why the hub does not renew it."
          runbook_url: docs/reference/alerts.md#hopwiseedgecertificateexpiring
