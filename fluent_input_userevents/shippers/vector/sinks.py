"""Vector's sink for each destination."""

from textwrap import indent

from ..destination import (
    LOAD_THE_TEMPLATE,
    PASSWORD_VARIABLE,
    SOURCETYPE,
    SPLUNK_TOKEN_VARIABLE,
    Destination,
)
from ..plan import Plan
from .syntax import quoted

# As a block, so that no character of the secret can be taken for YAML.
_SECRET = "|-\n  SECRET[environment.value]"
_REPLACE_IT = """\
  # Replace this sink with yours, and keep its buffer. Sinks retry without limit by default.
"""
_ON_DISK = """\
buffer:
  # Survives a restart, though Vector 0.57 can lose what it is just sending when it is stopped.
  # The configurations for --destination and for --archive cannot.
  type: disk
  max_size: 1073741824
  # A full buffer slows the collector down, and drops nothing.
  when_full: block
"""
_IN_MEMORY = """\
buffer:
  # What is not delivered comes again from the source. A disk buffer would confirm it early, and
  # Vector 0.57 can lose events from that.
  type: memory
  when_full: block
"""
_PROMPTLY = """\
batch:
  # The collector waits for each frame's receipt before it sends the next.
  timeout_secs: 0.02
"""


def preparation(plan: Plan) -> list[str]:
    """The lines of the remap that the sink relies on."""
    lines = [
        "# The event's own time, not that of its arrival.",
        f'.timestamp = parse_timestamp(."{plan.time_key}", "%+") ?? now()',
    ]
    if to := plan.destination:
        copied = ".".join(plan.id_path) if to.is_index else "timestamp"
        lines += [
            "# A copy, because the sink removes the field that it uses.",
            f".sink_key = .{copied}",
        ]
        if to.is_index:
            lines += [
                "# An index rejects an empty or very long id. Without one, it makes its own.",
                "if !match(string(.sink_key) ?? \"\", r'\\A.{1,100}\\z') { del(.sink_key) }",
            ]
    return lines


def secrets(plan: Plan) -> str:
    to = plan.destination
    if not (to and (to.user or to.kind == "splunk")):
        return ""
    name = PASSWORD_VARIABLE if to.is_index else SPLUNK_TOKEN_VARIABLE
    as_json = rf"""$(printenv {name} | sed 's/[\\"]/\\&/g')"""
    script = f"""cat >/dev/null; printf '{{"value":{{"value":"%s"}}}}' "{as_json}" """.strip()
    return f"""
# Reads {name} from Vector's environment. Since 0.57 it expands no variables.
secret:
  environment:
    type: exec
    command: [sh, -c, {quoted(script)}]
"""


def sink(plan: Plan, added: list[str]) -> str:
    """`added` are the fields that the source adds, which the schemas have no place for."""
    if to := plan.destination:
        advice, text = "", _index(plan, to) if to.is_index else _splunk(plan, to)
        if to.ca_file:
            text += f"tls:\n  ca_file: {quoted(to.ca_file)}\n"
        if not plan.archive:
            text += _PROMPTLY
    else:
        advice, text = _REPLACE_IT, "type: console\n"
    text += f"inputs: [rsa_events]\n{_encoding(plan, added)}"
    # An unknown sink may hold a batch for minutes. A file can wait so long; the collector cannot.
    text += _IN_MEMORY if to or plan.archive else _ON_DISK
    return f"{advice}  output:\n{indent(text, ' ' * 4)}"


def _encoding(plan: Plan, added: list[str]) -> str:
    text = "" if plan.destination and plan.destination.is_index else "  codec: json\n"
    if plan.format != "raw":
        text += f"  except_fields: [{', '.join(['timestamp', *added])}]\n"
    return f"encoding:\n{text}" if text else ""


def _index(plan: Plan, to: Destination) -> str:
    auth = f"strategy: basic\nuser: {quoted(to.user or '')}\npassword: {_SECRET}\n"
    return f"""\
type: elasticsearch
endpoints: [{quoted(to.origin + to.path)}]
# Suits OpenSearch too, and is not guessed wrongly if the cluster is down at the start.
api_version: v8
bulk:
  # By the event's own time. {LOAD_THE_TEMPLATE}
  index: {plan.index_prefix}-%Y.%m.%d
  # With create, one repeat would get its whole batch rejected.
  action: index
id_key: sink_key
# Otherwise an event that gets a 429 is dropped.
request_retry_partial: true
distribution:
  # Otherwise it may pause for an hour after an outage.
  retry_max_duration_secs: 30
""" + (f"auth:\n{indent(auth, '  ')}" if to.user else "")


def _splunk(plan: Plan, to: Destination) -> str:
    few_retries = """\
request:
  # The collector goes on trying. If Vector did too, Splunk would get a copy for each try.
  retry_attempts: 2
"""
    return f"""\
type: splunk_hec_logs
endpoint: {quoted(to.origin)}
default_token: {_SECRET}
sourcetype: "{SOURCETYPE}"
timestamp_key: sink_key
acknowledgements:
  # If the token asks for indexer acknowledgement, the receipt waits for it.
  query_interval: 1
  retry_limit: 255
""" + ("" if plan.archive else few_retries)
