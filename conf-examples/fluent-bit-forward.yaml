# Needs Fluent Bit 3.2.0 or later. An older one acknowledges events that it failed to store.
#
# THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
# so an output that you add later does not get it. To look first, generate it with --trial.
# To get them back while RSA still has them, run this, with the collector's --checkpoint-dir or --env-file:
#   userevents rewind --to 90d
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.
#
# Run the collector beside it:
#   userevents collect --follow --forward 127.0.0.1:24224 --key-file rsa.key

service:
  storage.path: /var/lib/userevents/fluent-bit  # Survives a restart.
  storage.sync: full  # And a power cut.

pipeline:
  inputs:
    - name: forward  # Not threaded, so that an ack means a stored chunk.
      listen: 127.0.0.1
      port: 24224
      storage.type: filesystem  # Buffer on disk. A mem_buf_limit would drop.

  outputs:
    - name: stdout  # Replace this output with yours, and keep retry_limit.
      match: "rsa.*"  # Any other tag is dropped, so `collect` needs the same --tag.
      format: json_lines
      json_date_key: false
      retry_limit: no_limits  # By default a chunk is dropped after one retry.
