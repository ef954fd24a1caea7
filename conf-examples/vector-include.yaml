# Needs Vector 0.31 or later.
# Any local program can send events to this file's port, unless you close it: see docs/vector.md.
#
# Give this file to Vector beside your own:
#   vector --config YOURS --config /PATH/TO/THIS/FILE
# Before you start it, add the component to the inputs of each sink that should get these events:
#   inputs: [..., rsa_events]
# VECTOR DROPS EVENTS THAT REACH NO SINK, and they count as delivered.
# To get them back while RSA still has them, run this:
#   userevents rewind --to 40d --checkpoint-dir /var/lib/userevents
# An input of "*" would also take this file's other components, and so each event twice.
# To lose nothing, each such sink needs:
#   acknowledgements.enabled: true  (An event then counts as delivered once the sink has sent it.)
#   buffer.type: memory             (The default. Vector 0.57 can lose events from a disk buffer.)
#   buffer.when_full: block         (The default. The other choice drops.)
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.

sources:
  userevents:
    type: fluent
    address: "127.0.0.1:27160"
    # Your global settings must not change where an event's fields are.
    log_namespace: false
    # Vector calls this deprecated, but it keeps events safe if a sink of yours lacks the setting.
    acknowledgements:
      enabled: true

  userevents_collector:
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
      - "--log"
      - "user"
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
  userevents_diagnostics:
    type: console
    inputs: [userevents_collector]
    target: stderr
    encoding:
      codec: json
      except_fields: [command]
    # Otherwise Vector warns of data loss, though no event comes this way.
    acknowledgements:
      enabled: false
