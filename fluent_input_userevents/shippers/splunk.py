"""Splunk's universal forwarder, tailing the archive."""

from ..errors import UsageError
from .destination import SOURCETYPE
from .plan import Plan, archive_glob


def tailing(plan: Plan) -> str:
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
