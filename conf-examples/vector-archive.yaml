# Needs Vector 0.31 or later.

# Must exist, and be writable by Vector.
data_dir: "/var/lib/userevents/vector"

# A file's offset then moves only once the sink has delivered its events.
acknowledgements:
  enabled: true

sources:
  userevents:
    type: file
    include: ["/var/log/rsa/*.ndjson"]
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
  # Replace this sink with yours, and keep its buffer. Sinks retry without limit by default.
  output:
    type: console
    encoding:
      codec: json
    inputs: [rsa_events]
    buffer:
      # What is not delivered comes again from the source. A disk buffer would confirm it early, and
      # Vector 0.57 can lose events from that.
      type: memory
      when_full: block
