"""Filebeat and Splunk's universal forwarder, which can only tail the archive."""

import json

from ...errors import UsageError
from .destination import SOURCETYPE
from .plan import LONGEST_ARCHIVED_LINE, Plan, archive_glob, without_variables


def filebeat(plan: Plan) -> str:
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


def splunk(plan: Plan) -> str:
    path = archive_glob(plan)
    if any(special in path for special in ("...", "$", "]")):
        raise UsageError(f"Splunk would interpret the ... $ or ] in {path}. Rename the archive.")
    return f"""\
# Needs Splunk's universal forwarder 9.0 or later. Written from its documentation, and not run.
# This is its inputs.conf.
[monitor://{path}]
sourcetype = {SOURCETYPE}
# By default a file is known by its first 256 bytes, which two files may share.
crcSalt = <SOURCE>

# In the forwarder's outputs.conf, so that it sends again what the indexer has not confirmed:
#   [tcpout]
#   useACK = true
#
# For whole lines and each event's own time, the indexer needs the add-on in docs/splunk.md,
# which is for --format raw, or this in its props.conf:
#   [{SOURCETYPE}]
#   SHOULD_LINEMERGE = false
#   TRUNCATE = 0
#   KV_MODE = json
#   TIME_PREFIX = "{plan.time_key}":"
#   TIME_FORMAT = %Y-%m-%dT%H:%M:%S.%3N%Z
#   MAX_DAYS_AGO = 100
"""
