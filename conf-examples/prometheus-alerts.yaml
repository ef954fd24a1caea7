# For the metrics of `collect --follow --metrics` or `status --prometheus`.
# A log with several destinations has a series for each, labelled `destination`, until it is retired.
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
          description: "Read the collector's log, and run `userevents check` with its options. Start it again before RSA purges what it has not read."

      # For a target that has left service discovery, or a job of another name.
      # It ignores `destination`, since only a retired one loses its series.
      - alert: UsereventsTenantVanished
        expr: >
          max by (tenant, log) (max_over_time(userevents_retention_seconds{tenant!=""}[7d]))
          unless on (tenant, log) userevents_retention_seconds
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: nothing reports on the {{ $labels.log }} log any more"
          description: "Start that tenant's collector, or fix the scrape. If you retired the log or the tenant, silence this for a week."

      - alert: UsereventsAbsent
        expr: absent(userevents_retention_seconds)
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: No collector reports at all
          description: "Start the collector with --metrics, or the job that runs `userevents status --prometheus`, and check the scrape."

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
          description: "Run `userevents status`, whose first line gives the cause. If that destination is no longer wanted, run the `userevents retire` command that it gives."

      - alert: UsereventsCheckpointUnusable
        expr: userevents_checkpoint_unusable == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: a checkpoint of the {{ $labels.log }} log{{ with $labels.destination }} for the {{ . }}{{ end }} cannot be used"
          description: "Run `userevents status`. Free some space if the disk is full. Restore a file that is damaged or gone, or retire its destination."

      - alert: UsereventsCredentialsRefused
        expr: userevents_credentials_refused == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: RSA refuses the key for the {{ $labels.log }} log"
          description: "Generate a new key in RSA's console, and put it in the key file. The collector reads it by itself."

      # Gaps are tried again every hour, so this one has outlasted two sweeps.
      - alert: UsereventsGap
        expr: userevents_open_gaps > 0
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }}: RSA fails to serve part of the {{ $labels.log }} log{{ with $labels.destination }} for the {{ . }}{{ end }}"
          description: "`userevents status` gives the range, which is tried every hour. Give it to RSA's support before they purge it."

      - alert: UsereventsArchiveDamaged
        expr: userevents_archive_damaged_files > 0
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: files of the {{ $labels.log }} log's archive have changed or gone"
          description: "Run `userevents verify --offline --archive DIR`. Restore, refill or accept each file that it names."

      - alert: UsereventsBacklogNearsRetention
        expr: >
          time() - (userevents_position_timestamp_seconds > 0)
          > userevents_retention_seconds - 7 * 86400
        for: 1h
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: RSA purges uncollected {{ $labels.log }} events within a week{{ with $labels.destination }}, which the {{ . }} lacks{{ end }}"
          description: "Run `userevents status`, and get that destination fed within days. What RSA purges cannot be recovered."

      # The last two need --heal, and allow for its hourly checks to repair a loss.
      - alert: UsereventsIndexNotProved
        expr: time() - userevents_index_complete_timestamp_seconds > 3 * 3600
        for: 3h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.tenant }}: the index is not proved to hold recent {{ $labels.log }} events"
          description: "`userevents status` shows why the last check failed. Fix the index's URL or credentials, or bring it back up."

      - alert: UsereventsIndexLacksEvents
        expr: userevents_index_lacking_events > 0
        for: 4h
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.tenant }}: the index still lacks {{ $value }} {{ $labels.log }} events that were sent again"
          description: "Read the shipper's log for why the index rejects them. If the pipeline drops them on purpose, add the --exclude-code that `userevents status` gives."
