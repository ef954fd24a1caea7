# Needs Fluent Bit 5.1.0 or later. An older one discards events while it stops.
#
# THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
# so an output that you add later does not get it. To look first, generate it with --trial.
# To get them back while RSA still has them, run this:
#   userevents rewind --to 40d --checkpoint-dir /var/lib/userevents

service:
  storage.path: /var/lib/userevents/fluent-bit  # Survives a restart.
  storage.sync: full  # And a power cut.
  grace: 1  # While it stops, it reads lines and drops them. Keep this short.

parsers:
  - name: userevents
    format: json
    time_key: timestamp  # The event's own time, not that of its arrival.
    time_format: "%Y-%m-%dT%H:%M:%S.%L%z"
    time_keep: true

pipeline:
  inputs:
    - name: exec
      tag: "rsa.user"
      command: "exec /opt/userevents/bin/fluent-input-userevents --shipper fluent-bit --interval 30s --key-file /etc/userevents/rsa.key --format raw --checkpoint-dir /var/lib/userevents"
      interval_sec: 0  # Start it again as soon as it ends. It waits for --interval itself.
      interval_nsec: 200000000
      threaded: true  # Otherwise a poll holds up every other input, and a reload.
      buf_size: 1000001  # A longer line is dropped.
      parser: userevents
      storage.type: filesystem  # Buffer on disk. A mem_buf_limit would drop.

  outputs:
    - name: stdout  # Replace this output with yours, and keep retry_limit.
      match: "rsa.*"
      format: json_lines
      json_date_key: false
      retry_limit: no_limits  # By default a chunk is dropped after one retry.
