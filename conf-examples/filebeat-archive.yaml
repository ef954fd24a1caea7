# Needs Filebeat 8.10 or later. Written from its documentation, and not run.
#
# THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
# so an output that you add later does not get it. To look first, generate it with --trial.
# To read the archive again, stop the shipper and delete the offsets in its registry
#
# For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time.
#
# Run the collector beside it:
#   userevents collect --follow --archive /var/log/rsa --key-file rsa.key

filebeat.inputs:
  - type: filestream
    id: rsa-userevents
    paths: ["/var/log/rsa/*.ndjson"]
    # By default a file is known by its first 1,024 bytes, and a smaller one is not read.
    file_identity.native: ~
    prospector.scanner.fingerprint.enabled: false
    # A longer line is cut.
    message_max_bytes: 100000000
    parsers:
      - ndjson:
          target: ""
          overwrite_keys: true
          add_error_key: true
    processors:
      # The event's own time, not that of its arrival.
      - timestamp:
          field: timestamp
          layouts: ["2006-01-02T15:04:05.999Z"]

# Replace this output with yours. Filebeat moves on in a file only after the output's ack.
output.console:
  enabled: true
