"""Splunk's universal forwarder, tailing the archive."""

from ..errors import UsageError
from .destination import SOURCETYPE
from .plan import Plan, archive_glob


def tailing(plan: Plan) -> str:
    if any(special in (path := archive_glob(plan)) for special in ("...", "$", "]")):
        raise UsageError(f"Splunk would interpret the ... $ or ] in {path}. Rename the archive.")
    return f"""\
# Written from Splunk's documentation, and not run. This is inputs.conf, for the forwarder.
[monitor://{path}]
sourcetype = {SOURCETYPE}
# By default a file is known by its first 256 bytes, which two files may share.
crcSalt = <SOURCE>

# In the forwarder's outputs.conf, so that it sends again what the indexer has not confirmed:
#   [tcpout]
#   useACK = true
#
# In the indexer's props.conf, for whole lines and each event's own time:
#   [{SOURCETYPE}]
#   SHOULD_LINEMERGE = false
#   TRUNCATE = 0
#   KV_MODE = json
#   TIME_PREFIX = "{plan.time_key}":"
#   TIME_FORMAT = %Y-%m-%dT%H:%M:%S.%3N%Z
#   MAX_DAYS_AGO = 100
"""
