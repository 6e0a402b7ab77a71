# docs/runbook.md says what to do about each alert.
groups:
  - name: callgate
    rules:
      - alert: CallgateDown
        expr: up{job="callgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus"

      # A fleet that is merely full is usable; CallgateCapacityLow is for that.
      - alert: CallgateNoUsableFleet
        expr: callgate_ready{job="callgate"} == 0 unless callgate_stopping == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no fleet to send a call to"

      - alert: CallgateFleetDown
        expr: |
          callgate_fleet_up{job="callgate"} == 0
            unless callgate_fleet_full == 1
            unless ignoring (state) callgate_fleet_state{state="ready"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.fleet }} fails its probes"

      # The reason is no label of the alert, since a change of it would start the minute again.
      - alert: CallgateFleetFailing
        expr: |
          callgate_fleet_failing{job="callgate"} == 1
            unless ignoring (state) callgate_fleet_state{state="ready"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.fleet }} is failing calls
            {{- range printf "callgate_fleet_failing_reason{instance=%q, fleet=%q} == 1" $labels.instance $labels.fleet | query }}:
            {{ .Labels.reason }}{{ end }}

      - alert: CallgateEveryFleetFailing
        expr: callgate_pool_all_failing{job="callgate"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Every fleet is failing the calls of the pool {{ $labels.pool }} at {{ $labels.instance }}"

      # Busy workers are taken from the reports, to count calls that bypass the ingress. Failing fleets are left out.
      - alert: CallgateCapacityLow
        expr: |
          callgate_pool_free_slots{job="callgate"}
            <= 0.2 * sum without (fleet) (
              (
                callgate_fleet_free_slots + callgate_fleet_reported_capacity - callgate_fleet_reported_available > 0
                  unless callgate_fleet_failing == 1
              ) * ignoring (pool) group_left (pool) callgate_fleet_pool
            )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a fifth or less of its capacity free in the pool {{ $labels.pool }}"

      - alert: CallgateFleetAnswers429
        expr: increase(callgate_fleet_429_total{job="callgate"}[5m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.fleet }} is refusing calls with 429"

      - alert: CallgateCallsLost
        expr: |
          sum without (route, outcome) (
            increase(callgate_calls_total{job="callgate", outcome=~"no_fleet|fleet_failed|queue_timeout|queue_full|hold_timeout"}[5m])
          ) > 2
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is turning calls away"

      - alert: CallgateCallersOnHold
        expr: callgate_held_calls{job="callgate"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is keeping callers on hold"

      - alert: CallgateHealthBodyUnreadable
        expr: callgate_fleet_health_unreadable{job="callgate"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The health body of {{ $labels.fleet }} no longer parses"

      - alert: CallgateCertificateMissing
        expr: callgate_certificate_missing{job="callgate"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no certificate for {{ $labels.name }}"

      # Renewal is due with a third of the life left, or 30 days if that is less.
      - alert: CallgateCertificateExpiring
        expr: >-
          callgate_certificate_expiry_timestamp_seconds{job="callgate"} - time() < 14 * 86400
          unless callgate_certificate_expiry_timestamp_seconds{job="callgate"} - time()
          > callgate_certificate_lifetime_seconds{job="callgate"} / 6
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The certificate for {{ $labels.name }} is near its end and has not been renewed"

      - alert: CallgateRedisOutOfUse
        expr: callgate_redis_up{job="callgate"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} goes by its own counts, without Redis"

      - alert: CallgateHistoryDropping
        expr: increase(callgate_history_dropped_total{job="callgate"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its history, and is losing records of calls"
