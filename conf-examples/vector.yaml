# Needs Vector 0.31 or later.
# Any local program can send events to this file's port, unless you close it: see docs/vector.md.
#
# THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
# so an output that you add later does not get it. To look first, generate it with --trial.
# To get them back while RSA still has them, run this:
#   userevents rewind --to 40d --checkpoint-dir /var/lib/userevents
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.

# Must exist, and be writable by Vector.
data_dir: "/var/lib/userevents/vector"

# An event counts as delivered only once the sink has sent it.
acknowledgements:
  enabled: true

sources:
  userevents:
    type: fluent
    address: "127.0.0.1:27160"

  collector:
    # A pipe gives no acknowledgement, so this sends its events to the source above.
    # If that port is taken, change it in both places.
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
      - "--format"
      - "raw"
      - "--checkpoint-dir"
      - "/var/lib/userevents"
      - "--forward"
      - "127.0.0.1:27160"
      - "--tag"
      - "rsa.{log}"
    decoding:
      codec: json
    # The collector's diagnostics, which have a sink of their own below.
    include_stderr: true

transforms:
  rsa_events:
    type: remap
    inputs: [userevents]
    source: |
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

  diagnostics:
    type: console
    inputs: [collector]
    target: stderr
    encoding:
      codec: json
      except_fields: [command]
    # Otherwise Vector warns of data loss, though no event comes this way.
    acknowledgements:
      enabled: false
