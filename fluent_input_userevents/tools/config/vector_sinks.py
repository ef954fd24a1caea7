"""Vector's sink for each store."""

import json
from pathlib import Path

from .destination import LOAD_THE_TEMPLATE, SOURCETYPE, SYSLOG_HOST, SYSLOG_PROGRAM, Endpoint
from .plan import Plan

# This goes in a block scalar, so that no character of the secret can be taken for YAML.
_SECRET = "SECRET[userevents.value]"
_CONSOLE = """\
# Replace this sink with yours, and keep its buffer. Sinks retry without limit by default.
type: console
"""
_OLD_DISK_BUFFER = """\
buffer:
  type: disk
  max_size: 1073741824
  when_full: block
"""
_IN_MEMORY = """\
buffer:
  # What is not delivered comes again from the source. A disk buffer would confirm it early, and
  # Vector 0.57 can lose events from that.
  type: memory
  when_full: block
"""
_RETRY_IN_VECTOR = """\
# Otherwise an event that gets a 429 is dropped.
request_retry_partial: true
"""
_RETRY_IN_THE_COLLECTOR = """\
# Any failure then fails the batch, and the collector sends it again. With true, a batch counts
# as delivered once its 429s have been retried, even if other events in it were rejected.
request_retry_partial: false
"""
_PROMPTLY = """\
batch:
  # The collector waits for each receipt, so a prompt one means fewer repeats after a kill.
  timeout_secs: 0.02
"""


def quoted(text: str) -> str:
    """Quote text for YAML, and escape "$", which some versions expand before they parse."""
    return (
        json.dumps(text, ensure_ascii=False).replace("SECRET[", r"SECRET\x5b").replace("$", r"\x24")
    )


def preparation(plan: Plan) -> list[str]:
    """Return the program that adds what the sink relies on, if it relies on anything."""
    to = plan.destination
    if to is None:
        return []
    time = "now()" if plan.arrival_time else ".timestamp"
    if to.kind == "syslog":
        return _syslog_message(to, time)
    if to.kind == "loki":
        return [".sink_log = %log"]
    why = "# A copy, because the sink removes the field that it uses."
    if to.kind == "splunk":
        return [why, f".sink_key = {time}"]
    return [
        *([".sink_index = %index_suffix"] if plan.logs_with_own_index else []),
        why,
        f".sink_key = .{'.'.join(plan.id_path)}",
        "# An index rejects an empty or very long id. Without one, it makes its own.",
        "if !match(string(.sink_key) ?? \"\", r'\\A.{1,100}\\z') { del(.sink_key) }",
    ]


def secrets(plan: Plan) -> str:
    name = plan.destination and plan.destination.secret_variable
    if not name:
        return ""
    as_json = rf"""$(printenv {name} | sed 's/[\\"]/\\&/g')"""
    script = f"""cat >/dev/null; printf '{{"value":{{"value":"%s"}}}}' "{as_json}" """.strip()
    return f"""
# Reads {name} from Vector's environment. Since 0.57 it expands no variables.
secret:
  {plan.own("userevents")}:
    type: exec
    command: [sh, -c, {quoted(script)}]
"""


def sink(plan: Plan, inputs: list[str]) -> str:
    return f"{_settings(plan, [])}inputs: [{', '.join(inputs)}]\n{_IN_MEMORY}"


def old_buffer(plan: Plan) -> Path:
    """Return the disk buffer of the sink `output`, which files of earlier releases had."""
    return plan.buffer / "buffer" / "v2" / "output"


def draining_sink(plan: Plan, inputs: list[str]) -> str:
    """Return a sink that gets no new event, and sends what the old disk buffer still holds."""
    settings = _settings(plan._replace(separates_logs=False), ["host", "source_type", "tag"])
    return f"""\
# This sink sends only what an earlier configuration left in its disk buffer. Once it is quiet,
# you may stop Vector, delete this folder and generate the file again:
#   {old_buffer(plan)}
{settings}inputs: [{", ".join(inputs)}]
{_OLD_DISK_BUFFER}"""


def _settings(plan: Plan, added: list[str]) -> str:
    """`added` are the source's own fields that events still have. Only `raw` may keep them."""
    to = plan.destination
    if to is None:
        return _CONSOLE + _encoding(plan, added, "json")
    if to.kind == "syslog":
        return _syslog(to)
    if to.is_index:
        text = _index(plan, to) + _encoding(plan, added, None)
    else:
        text = (_loki if to.kind == "loki" else _splunk)(plan, to) + _encoding(plan, added, "json")
    text = text.replace(_SECRET, f"SECRET[{plan.own('userevents')}.value]")
    return text + _tls(to) + ("" if plan.archive else _PROMPTLY)


def _encoding(plan: Plan, added: list[str], codec: str | None) -> str:
    unwanted = [] if plan.format == "raw" else [*added]
    if plan.time_key != "timestamp":
        unwanted.append("timestamp")
    if plan.logs_with_own_index:
        unwanted.append("sink_index")
    if plan.destination and plan.destination.kind == "loki":
        unwanted.append("sink_log")
    text = f"  codec: {codec}\n" if codec else ""
    if unwanted:
        text += f"  except_fields: [{', '.join(unwanted)}]\n"
    return f"encoding:\n{text}" if text else ""


def _tls(to: Endpoint) -> str:
    # An HTTP sink goes by its URL's scheme, and has no such switch.
    text = "  enabled: true\n" if to.scheme == "tls" else ""
    if to.ca_file:
        text += f"  ca_file: {quoted(to.ca_file)}\n"
    return f"tls:\n{text}" if text else ""


def _index(plan: Plan, to: Endpoint) -> str:
    suffix = "{{ sink_index }}" if plan.logs_with_own_index else ""
    return f"""\
type: elasticsearch
endpoints: [{quoted(to.origin + to.path)}]
# Suits OpenSearch too, and is not guessed wrongly if the cluster is down at the start.
api_version: v8
bulk:
  # By the event's own time. {LOAD_THE_TEMPLATE}
  index: "{plan.index_prefix()}{suffix}-%Y.%m.%d"
  # With create, one repeat would get its whole batch rejected.
  action: index
id_key: sink_key
{_RETRY_IN_VECTOR if plan.archive else _RETRY_IN_THE_COLLECTOR}\
distribution:
  # Otherwise it may pause for an hour after an outage.
  retry_max_duration_secs: 30
{_credentials(to)}"""


def _credentials(to: Endpoint) -> str:
    if to.has_api_key:
        return f"request:\n  headers:\n    Authorization: |-\n      ApiKey {_SECRET}\n"
    if to.user:
        user = quoted(to.user)
        return f"auth:\n  strategy: basic\n  user: {user}\n  password: |-\n    {_SECRET}\n"
    return ""


def _loki(plan: Plan, to: Endpoint) -> str:
    tenant = f"tenant_id: {quoted(to.tenant_id)}\n" if to.tenant_id else ""
    return f"""\
type: loki
endpoint: {quoted(to.origin + to.path)}
labels:
  job: userevents
  name: {quoted(plan.name)}
  # This gives the label `log`. Vector 0.57 refuses a template that begins with a field.
  "*": '{{"log": "{{{{ sink_log }}}}"}}'
remove_timestamp: false
{tenant}{_credentials(to)}"""


def _splunk(plan: Plan, to: Endpoint) -> str:
    few_retries = """\
request:
  # The collector goes on trying. If Vector did too, Splunk would get a copy for each try.
  retry_attempts: 2
"""
    return f"""\
type: splunk_hec_logs
endpoint: {quoted(to.origin)}
default_token: |-
  {_SECRET}
sourcetype: "{SOURCETYPE}"
timestamp_key: sink_key
acknowledgements:
  # If the token asks for indexer acknowledgement, the receipt waits for it.
  query_interval: 1
  retry_limit: 255
""" + ("" if plan.archive else few_retries)


def _syslog_message(to: Endpoint, moment: str) -> list[str]:
    if to.is_secure:
        why = "RFC 5425: the byte count, then the header of RFC 5424."
        time, names = "%FT%T%.3fZ", f"{SYSLOG_HOST} {SYSLOG_PROGRAM} - - -"
        start, frame = "<14>1 ", 'to_string(length(line)) + " " + line'
    else:
        why = "The header of RFC 3164, and a line feed at the end."
        time, names = "%b %e %T", f"{SYSLOG_HOST} {SYSLOG_PROGRAM}:"
        start, frame = "<14>", 'line + "\\n"'
    return [
        f"# {why}",
        f'header = "{start}" + format_timestamp!({moment}, "{time}") + " {names} "',
        "line = header + (string(.message) ?? encode_json(.))",
        f".message = {frame}",
    ]


def _syslog(to: Endpoint) -> str:
    return f"""\
# Syslog gives no receipt, so an event counts as delivered once it is sent.
type: socket
mode: tcp
address: {quoted(to.address)}
encoding:
  codec: text
framing:
  method: bytes
{_tls(to)}"""
