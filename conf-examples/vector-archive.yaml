# Needs Vector 0.31 or later.
#
# THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
# so an output that you add later does not get it. To look first, generate it with --trial.
# To read the archive again, stop the shipper and delete the offsets in /var/lib/userevents/vector
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.
#
# Run the collector beside it:
#   userevents collect --follow --archive /var/log/rsa --key-file rsa.key

# Must exist, and be writable by Vector.
data_dir: "/var/lib/userevents/vector"

# An event counts as delivered only once the sink has sent it.
acknowledgements:
  enabled: true

sources:
  userevents:
    type: file
    include: ["/var/log/rsa/*.ndjson"]
    data_dir: "/var/lib/userevents/vector"
    read_from: beginning
    # A longer line is dropped.
    max_line_bytes: 100000000
    # By default a file is known by its first line, which two files can share after a rewind.
    fingerprint:
      strategy: device_and_inode

transforms:
  rsa_events:
    type: remap
    inputs: [userevents]
    source: |
      . = object!(parse_json!(.message))
      # The event's own time, not that of its arrival.
      .timestamp = parse_timestamp(."timestamp", "%+") ?? now()

sinks:
  output:
    # Replace this sink with yours, and keep its buffer. Sinks retry without limit by default.
    type: console
    encoding:
      codec: json
    inputs: [rsa_events]
    buffer:
      # What is not delivered comes again from the source. A disk buffer would confirm it early, and
      # Vector 0.57 can lose events from that.
      type: memory
      when_full: block
