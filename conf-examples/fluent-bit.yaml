# Needs Fluent Bit 3.2.0 or later. An older one acknowledges events that it failed to store.
#
# THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
# so an output that you add later does not get it. To look first, generate it with --trial.
# To get them back while RSA still has them, run this:
#   userevents rewind --to 40d --checkpoint-dir /var/lib/userevents
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.

service:
  storage.path: /var/lib/userevents/fluent-bit  # Survives a restart.
  storage.sync: full  # And a power cut.

pipeline:
  inputs:
    - name: exec  # It only starts the adapter. Keep it first, or a stop can hang.
      command: "exec /opt/userevents/bin/fluent-input-userevents --shipper fluent-bit --interval 30s --key-file /etc/userevents/rsa.key --format raw --checkpoint-dir /var/lib/userevents --forward unix:/var/lib/userevents/rsa.sock --tag rsa.user"
      interval_sec: 0  # Start it again as soon as it ends.
      interval_nsec: 200000000
      threaded: true  # Otherwise it holds up every other input.
      storage.type: filesystem  # Otherwise what an earlier exec input buffered is not sent.

    - name: forward  # Not threaded, so that an ack means a stored chunk.
      unix_path: /var/lib/userevents/rsa.sock
      storage.type: filesystem  # Buffer on disk. A mem_buf_limit would drop.
      unix_perm: "0600"

  outputs:
    - name: stdout  # Replace this output with yours, and keep retry_limit.
      match: "rsa.*"
      format: json_lines
      json_date_key: false
      retry_limit: no_limits  # By default a chunk is dropped after one retry.
