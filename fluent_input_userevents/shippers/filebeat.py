"""Filebeat, tailing the archive."""

import json

from .plan import LONGEST_ARCHIVED_LINE, Plan, archive_glob, without_variables


def tailing(plan: Plan) -> str:
    path = json.dumps(without_variables(archive_glob(plan), "Filebeat"), ensure_ascii=False)
    # ECS records bring their own @timestamp, which the parser adopts.
    time = f"""\
    processors:
      # The event's own time, not that of its arrival.
      - timestamp:
          field: {plan.time_key}
          layouts: ["2006-01-02T15:04:05.999Z"]
"""
    return f"""\
# Needs Filebeat 8.10 or later. Written from its documentation, and not run.
filebeat.inputs:
  - type: filestream
    id: rsa-userevents
    paths: [{path}]
    # By default a file is known by its first 1,024 bytes, and a smaller one is not read.
    file_identity.native: ~
    prospector.scanner.fingerprint.enabled: false
    # A longer line is cut.
    message_max_bytes: {LONGEST_ARCHIVED_LINE}
    parsers:
      - ndjson:
          target: ""
          overwrite_keys: true
          add_error_key: true
{time if plan.time_key != "@timestamp" else ""}
# Replace this output with yours. Filebeat moves on in a file only after the output's ack.
output.console:
  enabled: true
"""
