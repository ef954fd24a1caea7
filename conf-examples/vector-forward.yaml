# Needs Vector 0.31 or later.

# Must exist, and be writable by Vector.
data_dir: "/var/lib/userevents/vector"

# The collector's receipt then waits until the event is in the buffer.
acknowledgements:
  enabled: true

sources:
  userevents:
    type: fluent
    address: "127.0.0.1:24224"

transforms:
  rsa_events:
    type: remap
    inputs: [userevents]
    source: |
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
      # Survives a restart, though Vector 0.57 can lose what it is just sending when it is stopped.
      # The configurations for --destination and for --archive cannot.
      type: disk
      max_size: 1073741824
      # A full buffer slows the collector down, and drops nothing.
      when_full: block
