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
_BUFFER = """\
buffer:
  # Survives a restart.
  type: disk
  max_size: 1073741824
  # A full buffer slows the collector down, and drops nothing.
  when_full: block
"""


def preparation(plan: Plan) -> str:
    """The lines of the remap that the sink relies on."""
    lines = [
        "# The event's own time, not that of its arrival.",
        f'.timestamp = parse_timestamp(."{plan.time_key}", "%+") ?? now()',
    ]
    if plan.destination:
        copied = ".".join(plan.id_path) if plan.destination.is_index else "timestamp"
        lines += [
            "# A copy, because the sink removes the field that it uses.",
            f".sink_key = .{copied}",
        ]
    return indent("\n".join(lines), " " * 6)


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
    to = plan.destination
    hidden = "" if plan.format == "raw" else ", ".join(["timestamp", *added])
    encoding = ["codec: json"] * (not (to and to.is_index)) + [f"except_fields: [{hidden}]"] * bool(
        hidden
    )
    text = "type: console\n" if to is None else _index(plan, to) if to.is_index else _splunk(to)
    text += "inputs: [rsa_events]\n"
    if encoding:
        text += "encoding:\n" + "".join(f"  {line}\n" for line in encoding)
    if to and to.ca_file:
        text += f"tls:\n  ca_file: {quoted(to.ca_file)}\n"
    advice = "" if to else "Replace this sink with yours, and keep its buffer. "
    body = indent(text + _BUFFER, " " * 4)
    return f"  # {advice}Sinks retry without limit by default.\n  output:\n{body}"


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
""" + (f"auth:\n{indent(auth, '  ')}" if to.user else "")


def _splunk(to: Destination) -> str:
    return f"""\
type: splunk_hec_logs
endpoint: {quoted(to.origin)}
default_token: {_SECRET}
sourcetype: "{SOURCETYPE}"
timestamp_key: sink_key
"""
