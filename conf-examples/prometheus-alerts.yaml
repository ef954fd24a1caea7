# For the metrics of `collect --follow --metrics` or `status --prometheus`.
# Also alert on `up == 0` for the scrape job: a collector that is not running serves nothing.
groups:
  - name: userevents
    rules:
      # A catch-up has no successful poll yet, but its position moves, so it does not fire.
      - alert: UsereventsStalled
        expr: >
          time() - userevents_last_success_timestamp_seconds > 900
          and changes(userevents_position_timestamp_seconds[15m]) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }}: the {{ $labels.log }} log is not being collected"

      - alert: UsereventsCredentialsRefused
        expr: userevents_credentials_refused == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: RSA refuses the key for the {{ $labels.log }} log"

      # Gaps are tried again every hour, so this one has outlasted two sweeps.
      - alert: UsereventsGap
        expr: userevents_open_gaps > 0
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }}: RSA fails to serve part of the {{ $labels.log }} log"

      - alert: UsereventsBacklogNearsRetention
        expr: >
          time() - (userevents_position_timestamp_seconds > 0)
          > userevents_retention_seconds - 7 * 86400
        for: 1h
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: RSA purges uncollected {{ $labels.log }} events within a week"
