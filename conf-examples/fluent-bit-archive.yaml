# Needs Fluent Bit 3.2.0 or later. An older one cannot read a parser from a YAML file.
#
# THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
# so an output that you add later does not get it. To look first, generate it with --trial.
# To read the archive again, stop the shipper and delete the offsets in /var/lib/userevents/fluent-bit
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.
#
# Run the collector beside it:
#   userevents collect --follow --archive /var/log/rsa --key-file rsa.key

service:
  storage.path: /var/lib/userevents/fluent-bit  # Survives a restart.
  storage.sync: full  # And a power cut.

parsers:
  - name: userevents
    format: json
    time_key: timestamp  # The event's own time, not that of its arrival.
    time_format: "%Y-%m-%dT%H:%M:%S.%L%z"
    time_keep: true

pipeline:
  inputs:
    - name: tail
      tag: "rsa.user"
      path: "/var/log/rsa/*.ndjson"
      db: /var/lib/userevents/fluent-bit/tail.db  # Keeps the offsets.
      db.sync: full
      read_from_head: true  # Otherwise what a file already holds is skipped.
      refresh_interval: 5  # Seconds until a new day's file is noticed.
      buffer_max_size: 100000000  # A longer line ends the file's reading.
      parser: userevents
      storage.type: filesystem  # Buffer on disk. A mem_buf_limit would drop.

  outputs:
    - name: stdout  # Replace this output with yours, and keep retry_limit.
      match: "rsa.*"
      format: json_lines
      json_date_key: false
      retry_limit: no_limits  # By default a chunk is dropped after one retry.
