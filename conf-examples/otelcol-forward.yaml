# Needs the OpenTelemetry Collector 0.165 or later, with fluent_forward and file_storage, as in
# its contrib distribution.
#
# Run the collector beside it:
#   userevents collect --follow --forward 127.0.0.1:24224 --key-file rsa.key

receivers:
  # An event's fields become attributes, except that "message" becomes the body.
  fluent_forward/rsa:
    endpoint: "127.0.0.1:24224"

extensions:
  file_storage/rsa:
    directory: "/var/lib/userevents/otelcol"
    create_directory: true
    # Survives a power cut.
    fsync: true

exporters:
  # It drops what gets a 400, 401, 403 or 500, as OTLP demands. `verify --against` finds that.
  otlp_http/rsa:
    endpoint: "http://localhost:4318"
    sending_queue:
      # Survives a restart.
      storage: file_storage/rsa
      # By default a full queue drops.
      block_on_overflow: true
    retry_on_failure:
      # By default retries end after five minutes.
      max_elapsed_time: 0

service:
  extensions: [file_storage/rsa]
  pipelines:
    # Add no batch processor. It acknowledges what it holds only in memory.
    logs/rsa:
      receivers: [fluent_forward/rsa]
      exporters: [otlp_http/rsa]
