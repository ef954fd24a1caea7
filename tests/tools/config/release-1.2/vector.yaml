# Needs Vector 0.31 or later.

# Must exist, and be writable by Vector.
data_dir: "/var/lib/userevents/vector"

sources:
  userevents:
    type: exec
    # Scheduled mode kills a slow run and drops what it had read. Streaming waits.
    mode: streaming
    streaming:
      respawn_on_exit: true
      respawn_interval_secs: 30
    command:
      - "/opt/userevents/bin/vector-exec-userevents"
      - "--interval"
      - "30s"
      - "--key-file"
      - "/etc/userevents/rsa.key"
      - "--checkpoint-dir"
      - "/var/lib/userevents"
    decoding:
      codec: json
    # The collector's diagnostics, which have a sink of their own below.
    include_stderr: true

transforms:
  userevents_streams:
    type: route
    inputs: [userevents]
    route:
      diagnostics: '.stream == "stderr" && .logger == "userevents"'

  rsa_events:
    type: remap
    inputs: [userevents_streams._unmatched]
    source: |
      # The event's own time, not that of its arrival.
      .timestamp = parse_timestamp(."timestamp", "%+") ?? now()
      # Vector copies argv and more into every event.
      del(.command)
      del(.pid)
      del(.stream)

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

  diagnostics:
    type: console
    inputs: [userevents_streams.diagnostics]
    target: stderr
    encoding:
      codec: json
      except_fields: [command]
