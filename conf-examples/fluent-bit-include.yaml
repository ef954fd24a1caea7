# Needs Fluent Bit 3.2.0 or later. An older one acknowledges events that it failed to store.
#
# Add this line to your configuration:
#   includes: [/PATH/TO/THIS/FILE]
# Events reach your outputs with these tags: rsa.user.
# Your service section needs these. Any storage.path will do, but Fluent Bit must have one.
#   storage.path: /var/lib/userevents/fluent-bit  (Survives a restart.)
#   storage.sync: full  (And a power cut.)
# Each of your outputs that takes these events needs:
#   retry_limit: no_limits  (By default a chunk is dropped after one retry.)
#   no storage.total_limit_size below a backlog's size  (It drops, even with a healthy output.)
# With those retries, a hot reload stops all your logs until an outage ends, unless service has:
#   hot_reload.ensure_thread_safety: off
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.
#
# The shipper needs our folder to start. On another host, create it for its USER:
#   install -dm700 -o USER /var/lib/userevents

pipeline:
  inputs:
    - name: exec  # It only starts the adapter. Keep it first, or a stop can hang.
      command: "exec /opt/userevents/bin/fluent-input-userevents --shipper fluent-bit --interval 30s --log user --key-file /etc/userevents/rsa.key --format raw --checkpoint-dir /var/lib/userevents --forward unix:/var/lib/userevents/rsa.sock --tag 'rsa.{log}'"
      interval_sec: 0  # Start it again as soon as it ends.
      interval_nsec: 200000000
      threaded: true  # Otherwise it holds up every other input.
      storage.type: filesystem  # Otherwise what an earlier exec input buffered is not sent.

    - name: forward  # Not threaded, so that an ack means a stored chunk.
      unix_path: /var/lib/userevents/rsa.sock
      storage.type: filesystem  # Buffer on disk. A mem_buf_limit would drop.
      unix_perm: "0600"
