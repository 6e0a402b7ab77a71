# For promtool, once helm_test.go has put in the ScaledObject's query, with 10 spare workers.
tests:
  - name: two ingresses and one fleet of the pool; each minute is a case
    interval: 1m
    input_series:
      - {series: 'callgate_pool_demand{namespace="callgate", pod="callgate-5d-a", pool="default"}', values: 0 3 3 11 stale}
      - {series: 'callgate_pool_demand{namespace="callgate", pod="callgate-5d-b", pool="default"}', values: 0 4 4 1 stale}
      - {series: 'callgate_pool_waiting{namespace="callgate", pod="callgate-5d-a", pool="default"}', values: 0 0 0 5}
      - {series: 'callgate_fleet_pool{namespace="callgate", pod="callgate-5d-a", fleet="f", pool="default"}', values: 1x3}
      - {series: 'callgate_fleet_pool{namespace="callgate", pod="callgate-5d-b", fleet="f", pool="default"}', values: 1x3}
      - {series: 'callgate_fleet_reported_capacity{namespace="callgate", pod="callgate-5d-a", fleet="f"}', values: 16x3}
      - {series: 'callgate_fleet_reported_capacity{namespace="callgate", pod="callgate-5d-b", fleet="f"}', values: 16x3}
      - {series: 'callgate_fleet_reported_available{namespace="callgate", pod="callgate-5d-a", fleet="f"}', values: 16 16 4 0}
      - {series: 'callgate_fleet_reported_available{namespace="callgate", pod="callgate-5d-b", fleet="f"}', values: 16 16 4 0}
      # None of these count: another pool, release or namespace.
      - {series: 'callgate_pool_demand{namespace="callgate", pod="callgate-5d-a", pool="other"}', values: 99x4}
      - {series: 'callgate_fleet_pool{namespace="callgate", pod="callgate-5d-a", fleet="g", pool="other"}', values: 1x4}
      - {series: 'callgate_fleet_reported_capacity{namespace="callgate", pod="callgate-5d-a", fleet="g"}', values: 99x4}
      - {series: 'callgate_fleet_reported_available{namespace="callgate", pod="callgate-5d-a", fleet="g"}', values: 0x4}
      - {series: 'callgate_pool_demand{namespace="callgate", pod="callgate-next-5d-a", pool="default"}', values: 99x4}
      - {series: 'callgate_pool_demand{namespace="staging", pod="callgate-5d-a", pool="default"}', values: 99x4}
    promql_expr_test:
      # No calls.
      - {eval_time: 0m, expr: QUERY, exp_samples: [{labels: "{}", value: 10}]}
      # Seven calls, which the fleet has not reported.
      - {eval_time: 1m, expr: QUERY, exp_samples: [{labels: "{}", value: 17}]}
      # Five more bypass the ingresses.
      - {eval_time: 2m, expr: QUERY, exp_samples: [{labels: "{}", value: 22}]}
      # The fleet is full, and five wait.
      - {eval_time: 3m, expr: QUERY, exp_samples: [{labels: "{}", value: 31}]}
      # The scrapes fail, which must not look like a quiet night.
      - {eval_time: 4m, expr: QUERY, exp_samples: []}
