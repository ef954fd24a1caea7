# Needs Fluent Bit 3.2.0 or later. An older one acknowledges events that it failed to store.
service:
  flush: 1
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
      match: "*"
      format: json_lines
      json_date_key: false
      retry_limit: no_limits  # By default a chunk is dropped after one retry.
