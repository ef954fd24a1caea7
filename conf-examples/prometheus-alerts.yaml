# For the metrics of `collect --follow --metrics` or `status --prometheus`.
# A log that goes to both an archive and a pipeline has a series for each, labelled `destination`.
# Put "userevents" in the name of the job that scrapes a collector.
groups:
  - name: userevents
    rules:
      # A collector that is not running serves no metrics, so the first three look for silence.
      # The average also catches one that restarts again and again, as when its key is refused.
      - alert: UsereventsDown
        expr: avg_over_time(up{job=~".*userevents.*"}[10m]) < 0.5
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The collector at {{ $labels.instance }} is not running. See its log"

      # For a target that has left service discovery, or a job of another name.
      # It ignores `destination`, since leaving one for another is no fault.
      # If you retire a tenant, silence this for a week.
      - alert: UsereventsTenantVanished
        expr: >
          max by (tenant, log) (max_over_time(userevents_retention_seconds{tenant!=""}[7d]))
          unless on (tenant, log) userevents_retention_seconds
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: nothing reports on the {{ $labels.log }} log any more"

      - alert: UsereventsAbsent
        expr: absent(userevents_retention_seconds)
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: No collector reports at all

      # A catch-up has no successful poll yet, but its position moves, so it does not fire.
      - alert: UsereventsStalled
        expr: >
          time() - userevents_last_success_timestamp_seconds > 900
          and changes(userevents_position_timestamp_seconds[15m]) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }}: the {{ $labels.log }} log is not being collected{{ with $labels.destination }} for the {{ . }}{{ end }}"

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
          summary: "{{ $labels.tenant }}: RSA fails to serve part of the {{ $labels.log }} log{{ with $labels.destination }} for the {{ . }}{{ end }}"

      - alert: UsereventsArchiveDamaged
        expr: userevents_archive_damaged_files > 0
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: files of the {{ $labels.log }} log's archive have changed or gone"

      - alert: UsereventsBacklogNearsRetention
        expr: >
          time() - (userevents_position_timestamp_seconds > 0)
          > userevents_retention_seconds - 7 * 86400
        for: 1h
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: RSA purges uncollected {{ $labels.log }} events within a week{{ with $labels.destination }}, which the {{ . }} lacks{{ end }}"

      # The last two need --heal, and allow for its hourly checks to repair a loss.
      - alert: UsereventsIndexNotProved
        expr: time() - userevents_index_complete_timestamp_seconds > 3 * 3600
        for: 3h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }}: the index is not proved to hold recent {{ $labels.log }} events"

      - alert: UsereventsIndexLacksEvents
        expr: userevents_index_lacking_events > 0
        for: 4h
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: the index still lacks {{ $value }} {{ $labels.log }} events that were sent again"
