# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: an ingress that stays away
    interval: 1m
    input_series:
      - {series: 'up{job="callgate", instance="a"}', values: 1 1 0x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: CallgateDown, exp_alerts: []}
      - eval_time: 4m
        alertname: CallgateDown
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: critical}
            exp_annotations: {summary: "a does not answer Prometheus"}

  - name: no usable fleet, unless the ingress is stopping
    interval: 1m
    input_series:
      - {series: 'callgate_ready{job="callgate", instance="a"}', values: 1 1 0x8}
      - {series: 'callgate_stopping{job="callgate", instance="a"}', values: 0x5 1x4}
    alert_rule_test:
      - {eval_time: 1m, alertname: CallgateNoUsableFleet, exp_alerts: []}
      - eval_time: 4m
        alertname: CallgateNoUsableFleet
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: critical}
            exp_annotations: {summary: "a has no fleet to send a call to"}
      - {eval_time: 8m, alertname: CallgateNoUsableFleet, exp_alerts: []}

  - name: a dead fleet, but not a full or a drained one
    interval: 1m
    input_series:
      - {series: 'callgate_fleet_up{job="callgate", instance="a", fleet="dead"}', values: 0x5}
      - {series: 'callgate_fleet_up{job="callgate", instance="a", fleet="full"}', values: 0x5}
      - {series: 'callgate_fleet_up{job="callgate", instance="a", fleet="drained"}', values: 0x5}
      - {series: 'callgate_fleet_full{job="callgate", instance="a", fleet="dead"}', values: 0x5}
      - {series: 'callgate_fleet_full{job="callgate", instance="a", fleet="full"}', values: 1x5}
      - {series: 'callgate_fleet_state{job="callgate", instance="a", fleet="dead", state="ready"}', values: 1x5}
      - {series: 'callgate_fleet_state{job="callgate", instance="a", fleet="drained", state="ready"}', values: 0x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: CallgateFleetDown
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning, fleet: dead}
            exp_annotations: {summary: "dead fails its probes"}

  - name: a fleet that goes on failing calls, with its latest reason, but not one that recovers or is drained
    interval: 30s
    input_series:
      - {series: 'callgate_fleet_failing{job="callgate", instance="a", fleet="broken"}', values: 0 1x6}
      - {series: 'callgate_fleet_failing_reason{job="callgate", instance="a", fleet="broken"}', values: 0 stale}
      - {series: 'callgate_fleet_failing_reason{job="callgate", instance="a", fleet="broken", reason="no answer in time"}', values: _ 1 1 stale}
      - {series: 'callgate_fleet_failing_reason{job="callgate", instance="a", fleet="broken", reason="502 Bad Gateway"}', values: _ _ _ 1x4}
      - {series: 'callgate_fleet_failing{job="callgate", instance="a", fleet="recovered"}', values: 0 1 1 0x4}
      - {series: 'callgate_fleet_failing{job="callgate", instance="a", fleet="drained"}', values: 1x7}
      - {series: 'callgate_fleet_state{job="callgate", instance="a", fleet="drained", state="ready"}', values: 0x7}
    alert_rule_test:
      - {eval_time: 1m, alertname: CallgateFleetFailing, exp_alerts: []}
      - eval_time: 2m
        alertname: CallgateFleetFailing
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning, fleet: broken}
            exp_annotations: {summary: "broken is failing calls: 502 Bad Gateway"}

  - name: capacity over all fleets
    interval: 1m
    input_series:
      - {series: 'callgate_fleet_free_slots{job="callgate", instance="a", fleet="f1"}', values: 0x20}
      - {series: 'callgate_fleet_reported_available{job="callgate", instance="a", fleet="f1"}', values: 0x20}
      - {series: 'callgate_fleet_reported_capacity{job="callgate", instance="a", fleet="f1"}', values: 16x20}
      - {series: 'callgate_fleet_free_slots{job="callgate", instance="a", fleet="f2"}', values: 12x9 3x10}
      - {series: 'callgate_fleet_reported_available{job="callgate", instance="a", fleet="f2"}', values: 12x9 3x10}
      - {series: 'callgate_fleet_reported_capacity{job="callgate", instance="a", fleet="f2"}', values: 16x20}
      - {series: 'callgate_fleet_pool{job="callgate", instance="a", fleet="f1", pool="default"}', values: 1x20}
      - {series: 'callgate_fleet_pool{job="callgate", instance="a", fleet="f2", pool="default"}', values: 1x20}
      - {series: 'callgate_pool_free_slots{job="callgate", instance="a", pool="default"}', values: 12x9 3x10}
      # A failing fleet's workers count neither as free nor as busy.
      - {series: 'callgate_fleet_free_slots{job="callgate", instance="a", fleet="bad"}', values: 64x20}
      - {series: 'callgate_fleet_reported_available{job="callgate", instance="a", fleet="bad"}', values: 64x20}
      - {series: 'callgate_fleet_reported_capacity{job="callgate", instance="a", fleet="bad"}', values: 64x20}
      - {series: 'callgate_fleet_failing{job="callgate", instance="a", fleet="bad"}', values: 1x20}
      - {series: 'callgate_fleet_pool{job="callgate", instance="a", fleet="bad", pool="default"}', values: 1x20}
      # Nor do those of another pool.
      - {series: 'callgate_fleet_free_slots{job="callgate", instance="a", fleet="idle"}', values: 64x20}
      - {series: 'callgate_fleet_reported_available{job="callgate", instance="a", fleet="idle"}', values: 64x20}
      - {series: 'callgate_fleet_reported_capacity{job="callgate", instance="a", fleet="idle"}', values: 64x20}
      - {series: 'callgate_fleet_pool{job="callgate", instance="a", fleet="idle", pool="staging"}', values: 1x20}
      - {series: 'callgate_pool_free_slots{job="callgate", instance="a", pool="staging"}', values: 64x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: CallgateCapacityLow, exp_alerts: []}
      - eval_time: 16m
        alertname: CallgateCapacityLow
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning, pool: default}
            exp_annotations: {summary: "a has a fifth or less of its capacity free in the pool default"}

  - name: every fleet of one pool failing
    interval: 1m
    input_series:
      - {series: 'callgate_pool_all_failing{job="callgate", instance="a", pool="default"}', values: 0x10}
      - {series: 'callgate_pool_all_failing{job="callgate", instance="a", pool="support"}', values: 0x4 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: CallgateEveryFleetFailing, exp_alerts: []}
      - eval_time: 7m
        alertname: CallgateEveryFleetFailing
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: critical, pool: support}
            exp_annotations: {summary: "Every fleet is failing the calls of the pool support at a"}

  - name: a run of 429s, but not a single one
    interval: 1m
    input_series:
      - {series: 'callgate_fleet_429_total{job="callgate", instance="a", fleet="f1"}', values: 0+2x10}
      - {series: 'callgate_fleet_429_total{job="callgate", instance="a", fleet="f2"}', values: 0x7 1x2}
    alert_rule_test:
      - eval_time: 10m
        alertname: CallgateFleetAnswers429
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning, fleet: f1}
            exp_annotations: {summary: "f1 is refusing calls with 429"}

  - name: calls turned away, but not bad requests
    interval: 1m
    input_series:
      - {series: 'callgate_calls_total{job="callgate", instance="a", route="ws", outcome="bad_request"}', values: 0+9x10}
      - {series: 'callgate_calls_total{job="callgate", instance="a", route="ws", outcome="queue_timeout"}', values: 0x5 5+5x4}
    alert_rule_test:
      - {eval_time: 5m, alertname: CallgateCallsLost, exp_alerts: []}
      - eval_time: 9m
        alertname: CallgateCallsLost
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: critical}
            exp_annotations: {summary: "a is turning calls away"}

  - name: callers on hold for minutes, but not one burst
    interval: 1m
    input_series:
      - {series: 'callgate_held_calls{job="callgate", instance="a"}', values: 0 9 0 2x4}
    alert_rule_test:
      - {eval_time: 3m, alertname: CallgateCallersOnHold, exp_alerts: []}
      - eval_time: 6m
        alertname: CallgateCallersOnHold
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning}
            exp_annotations: {summary: "a is keeping callers on hold"}

  - name: a health body that no longer parses
    interval: 1m
    input_series:
      - {series: 'callgate_fleet_health_unreadable{job="callgate", instance="a", fleet="f1"}', values: 0 1 0 1x4}
    alert_rule_test:
      - {eval_time: 2m, alertname: CallgateHealthBodyUnreadable, exp_alerts: []}
      - eval_time: 5m
        alertname: CallgateHealthBodyUnreadable
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning, fleet: f1}
            exp_annotations: {summary: "The health body of f1 no longer parses"}

  - name: a certificate with 10 days left, but not one with 30
    interval: 1m
    input_series:
      - {series: 'callgate_certificate_expiry_timestamp_seconds{job="callgate", instance="a", name="old.example.com"}', values: 864000x15}
      - {series: 'callgate_certificate_expiry_timestamp_seconds{job="callgate", instance="a", name="new.example.com"}', values: 2592000x15}
    alert_rule_test:
      - eval_time: 12m
        alertname: CallgateCertificateExpiring
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning, name: old.example.com}
            exp_annotations: {summary: "The certificate for old.example.com is near its end and has not been renewed"}

  - name: a certificate of 160 hours with 20 left, but not one with 100
    interval: 1m
    input_series:
      - {series: 'callgate_certificate_expiry_timestamp_seconds{job="callgate", instance="a", name="old.example.com"}', values: 72000x15}
      - {series: 'callgate_certificate_lifetime_seconds{job="callgate", instance="a", name="old.example.com"}', values: 576000x15}
      - {series: 'callgate_certificate_expiry_timestamp_seconds{job="callgate", instance="a", name="new.example.com"}', values: 360000x15}
      - {series: 'callgate_certificate_lifetime_seconds{job="callgate", instance="a", name="new.example.com"}', values: 576000x15}
    alert_rule_test:
      - eval_time: 12m
        alertname: CallgateCertificateExpiring
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning, name: old.example.com}
            exp_annotations: {summary: "The certificate for old.example.com is near its end and has not been renewed"}

  - name: no certificate for longer than a first order takes
    interval: 1m
    input_series:
      - {series: 'callgate_certificate_missing{job="callgate", instance="a", name="bad.example.com"}', values: 1x5}
      - {series: 'callgate_certificate_missing{job="callgate", instance="a", name="good.example.com"}', values: 1 0x4}
    alert_rule_test:
      - eval_time: 3m
        alertname: CallgateCertificateMissing
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: critical, name: bad.example.com}
            exp_annotations: {summary: "a has no certificate for bad.example.com"}

  - name: Redis gone for more than a moment
    interval: 1m
    input_series:
      - {series: 'callgate_redis_up{job="callgate", instance="a"}', values: 1 0 1 0x4}
    alert_rule_test:
      - {eval_time: 2m, alertname: CallgateRedisOutOfUse, exp_alerts: []}
      - eval_time: 5m
        alertname: CallgateRedisOutOfUse
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning}
            exp_annotations: {summary: "a goes by its own counts, without Redis"}

  - name: records lost, until they no longer are
    interval: 1m
    input_series:
      - {series: 'callgate_history_dropped_total{job="callgate", instance="a"}', values: 0 0 3x20}
    alert_rule_test:
      - eval_time: 3m
        alertname: CallgateHistoryDropping
        exp_alerts:
          - exp_labels: {job: callgate, instance: a, severity: warning}
            exp_annotations: {summary: "a cannot write its history, and is losing records of calls"}
      - {eval_time: 15m, alertname: CallgateHistoryDropping, exp_alerts: []}
