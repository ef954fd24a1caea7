"""Filebeat and Splunk's universal forwarder, which can only tail the archive."""

import json
from textwrap import dedent

from ...errors import UsageError
from .destination import SOURCETYPE
from .header import header
from .plan import LONGEST_ARCHIVED_LINE, Plan, archive_glob, without_variables

_NOT_RUN = "Written from its documentation, and not run."
_HOW_TO_INCLUDE_IN_FILEBEAT = """\
Add this line to your configuration. Events then reach your output.
  filebeat.config.inputs: {enabled: true, path: /PATH/TO/THIS/FILE}
"""
_ARRIVAL_TIME_IN_FILEBEAT = """\
    processors:
      # The time of arrival. An ECS event's own time remains in rsa.timestamp.
      - script:
          lang: javascript
          source: function process(event) { event.Put("@timestamp", new Date()); }
"""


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
    if plan.arrival_time:
        time = _ARRIVAL_TIME_IN_FILEBEAT
    elif plan.time_key == "@timestamp":
        time = ""
    source = f"""\
  - type: filestream
    id: {plan.name}-userevents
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
{time}"""
    head = header(plan, f"Needs Filebeat 8.10 or later. {_NOT_RUN}", _HOW_TO_INCLUDE_IN_FILEBEAT)
    if plan.is_fragment:
        return f"{head}\n{dedent(source)}"
    return f"""\
{head}
filebeat.inputs:
{source}
# Replace this output with yours. Filebeat moves on in a file only after the output's ack.
output.console:
  enabled: true
"""


def splunk(plan: Plan) -> str:
    path = archive_glob(plan)
    if any(special in path for special in ("...", "$", "]")):
        raise UsageError(f"Splunk would interpret the ... $ or ] in {path}. Rename the archive.")
    needs = f"Needs Splunk's universal forwarder 9.0 or later. {_NOT_RUN}"
    own_time = f'''TIME_PREFIX = "{plan.time_key}":"\n#   TIME_FORMAT = %Y-%m-%dT%H:%M:%S.%3N%Z'''
    return f"""\
{header(plan._replace(is_fragment=True), needs, "Add this to its inputs.conf.")}
[monitor://{path}]
sourcetype = {SOURCETYPE}
# By default a file is known by its first 256 bytes, which two files may share.
crcSalt = <SOURCE>

# In the forwarder's outputs.conf, so that it sends again what the indexer has not confirmed:
#   [tcpout]
#   useACK = true
#
# For whole lines and the right time, the indexer needs the add-on in docs/splunk.md,
# which is for --format raw with each event's own time, or this in its props.conf:
#   [{SOURCETYPE}]
#   SHOULD_LINEMERGE = false
#   TRUNCATE = 0
#   KV_MODE = json
#   {"DATETIME_CONFIG = CURRENT" if plan.arrival_time else own_time}
#   MAX_DAYS_AGO = 100
"""
