# Cases for `promtool test rules`.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy pair of coordinators raises nothing
    interval: 1m
    input_series:
      - { series: 'enroute_coordinator_leading{job="c",instance="a"}', values: 1+0x30 }
      - { series: 'enroute_coordinator_leading{job="c",instance="b"}', values: 0+0x30 }
      - { series: 'enroute_coordinator_rounds_total{job="c",instance="a"}', values: 0+6x30 }
      - { series: 'enroute_coordinator_invalidations_total{job="c",instance="a"}', values: 0+9x30 }
      # Always a little behind, as under a stream of purges.
      - { series: 'enroute_member_sequence{job="c",instance="a",node="n"}', values: -1+9x30 }
      - { series: 'enroute_member_connected{job="c",instance="a",node="n"}', values: 1+0x30 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 25m, exp_samples: [] }

  - name: a leader that has stopped planning, and a node that is gone and misses purges
    interval: 1m
    input_series:
      - { series: 'enroute_coordinator_leading{job="c",instance="a"}', values: 1+0x30 }
      - { series: 'enroute_coordinator_rounds_total{job="c",instance="a"}', values: 7+0x30 }
      - { series: 'enroute_coordinator_invalidations_total{job="c",instance="a"}', values: 5+0x30 }
      - { series: 'enroute_member_sequence{job="c",instance="a",node="n"}', values: 4+0x30 }
      - { series: 'enroute_member_connected{job="c",instance="a",node="n"}', values: 0+0x30 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="EnroutePlanningStalled"}', value: 1 }
          - { labels: '{alertname="EnrouteNodeDown"}', value: 1 }
          - { labels: '{alertname="EnroutePurgeNotApplied"}', value: 1 }

  - name: no coordinator at all, and a node that fails a tenth of its requests
    interval: 1m
    input_series:
      - { series: 'enroute_requests_total{job="n",instance="x",listener="client",status="2xx"}', values: 0+90x30 }
      - { series: 'enroute_requests_total{job="n",instance="x",listener="client",status="5xx"}', values: 0+10x30 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="EnrouteNoLeader"}', value: 1 }
          - { labels: '{alertname="EnrouteClientErrors"}', value: 1 }
