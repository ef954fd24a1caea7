# Needs Fluent Bit 5.1.0 or later. An older one discards events while it stops.
#
# Add this line to your configuration:
#   includes: [/PATH/TO/THIS/FILE]
# Events reach your outputs with these tags: rsa.user.
# To lose nothing, your service section needs these. Fluent Bit does not start without a
# storage.path, and one that you have already will do.
#   storage.path: /var/lib/userevents/fluent-bit  (Survives a restart.)
#   storage.sync: full  (And a power cut.)
#   grace: 1  (While it stops, it reads lines and drops them. Keep this short.)
# Each of your outputs that takes these events needs:
#   retry_limit: no_limits  (By default a chunk is dropped after one retry.)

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
      command: "exec /opt/userevents/bin/fluent-input-userevents --shipper fluent-bit --interval 30s --log user --key-file /etc/userevents/rsa.key --format raw --checkpoint-dir /var/lib/userevents"
      interval_sec: 0  # Start it again as soon as it ends. It waits for --interval itself.
      interval_nsec: 200000000
      threaded: true  # Otherwise a poll holds up every other input, and a reload.
      buf_size: 1000001  # A longer line is dropped.
      parser: userevents
      storage.type: filesystem  # Buffer on disk. A mem_buf_limit would drop.
