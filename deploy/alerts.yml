# Example alert rules for Prometheus, for one cluster. docs/monitoring.md describes the metrics.
groups:
  - name: enroute-coordinator
    rules:
      - alert: EnrouteNoLeader
        expr: absent(enroute_coordinator_leading == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No coordinator leads. Nodes serve on, but nothing can be purged or planned.

      - alert: EnroutePlanningStalled
        # Widen the window if `planner.interval` is longer than a few minutes.
        expr: increase(enroute_coordinator_rounds_total[10m]) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No plan has been made for a quarter of an hour. The coordinator's log says why.

      - alert: EnrouteClusterFileRefused
        expr: enroute_coordinator_config_valid == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The cluster file on {{ $labels.instance }} is not in force, and a restart would fail. Run `enroute check`.

      - alert: EnrouteNodeDown
        expr: enroute_member_connected == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} is out of touch with the coordinator."

      - alert: EnroutePurgeNotApplied
        expr: enroute_member_sequence < ignoring (node) group_left enroute_coordinator_invalidations_total offset 2m
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.node }} has missed a purge. If clients can reach it, it may serve them old bytes."

      - alert: EnrouteNodeRejects
        expr: enroute_member_rejecting == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} has rejected its configuration or its plan, or runs twice. `enroute status` says why."

      - alert: EnrouteQosUnmet
        expr: enroute_qos_met == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The latency bound on {{ $labels.prefix }} does not hold. `enroute status` says where.

  - name: enroute-nodes
    rules:
      - alert: EnrouteClientErrors
        expr: >
          sum by (job, instance) (rate(enroute_requests_total{listener="client", status="5xx"}[5m]))
          / sum by (job, instance) (rate(enroute_requests_total{listener="client"}[5m])) > 0.02
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} answers {{ $value | humanizePercentage }} of its clients with an error."

      - alert: EnrouteOriginFailing
        expr: rate(enroute_upstream_errors_total{to="origin"}[5m]) / rate(enroute_upstream_requests_total{to="origin"}[5m]) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} gets no whole answer to {{ $value | humanizePercentage }} of its requests to the origin."

      - alert: EnrouteConnectionLimit
        expr: rate(enroute_limit_reached_total{limit="connections"}[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} turns clients away. Raise `limits.connections`, or add a node."

      - alert: EnrouteDiskFailing
        expr: rate(enroute_disk_errors_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot use its disk tier. Its log says why."
