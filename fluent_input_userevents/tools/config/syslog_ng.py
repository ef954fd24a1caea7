"""syslog-ng's program source."""

from textwrap import indent

from ...outputs.route import LINE_LIMIT
from .destination import SYSLOG_HOST, SYSLOG_PROGRAM, Endpoint
from .header import header
from .plan import DEFAULT_NAME, Plan, shell

_LOG_PATH = """\
log {{
  source(s_{name});
  # Inside an if, since a parser that fails would drop the event.
  if {{ parser(p_{name}_time); }};
  destination(d_{name});
  # A full buffer slows the collector down, and drops nothing.
  flags(flow-control);
}};
"""
_HOW_TO_INCLUDE = """\
Add this line to your configuration:
  @include "/PATH/TO/THIS/FILE"
"""
_WHAT_THE_USER_ADDS = f"""\
And this, with your destination for d_{{name}}. To survive a restart, that destination needs
disk-buffer(reliable(yes) ...).
{indent(_LOG_PATH, "  ")}"""


def for_exec(plan: Plan) -> str:
    poll = shell(plan.with_log_file().command("fluent-input-userevents", "--shipper", "syslog-ng"))
    how_to_include = _HOW_TO_INCLUDE + ("" if plan.destination else _WHAT_THE_USER_ADDS)
    name = plan.own("userevents")
    own_time = f"""\
  # The event's own time, not that of its arrival.
  date-parser(format("%Y-%m-%dT%H:%M:%S.%f%z") template("${{.rsa.{plan.time_key}}}"));
"""
    version = "" if plan.is_fragment else "@version: 3.38\n"
    text = f"""\
{header(plan, "Needs syslog-ng 3.38 or later.", how_to_include.format(name=name))}{version}
source s_{name} {{
  program(
    # syslog-ng starts it again as soon as it ends. It waits for --interval itself.
    # Failures are in the --log-file.
    {_quoted(f"exec {poll}")}
    flags(no-parse)
    # For the header of a syslog message.
    host-override("{SYSLOG_HOST}")
    program-override("{SYSLOG_PROGRAM}")
    # A longer line is split.
    log-msg-size({(plan.line_limit or LINE_LIMIT) + 1})
  );
}};

parser p_{name}_time {{
  json-parser(prefix(".rsa."));
{"" if plan.arrival_time else own_time}\
}};
"""
    if plan.is_fragment and not plan.destination:
        return text
    text += f"\ndestination d_{name} {{\n{indent(_driver(plan), '  ')}}};\n"
    return f"{text}\n{_LOG_PATH.format(name=name)}"


def _driver(plan: Plan) -> str:
    to = plan.destination
    if to is None:
        advice = "Replace this destination with yours, and keep its buffer."
        name, options = "file", ['"/dev/stdout"', 'template("${MESSAGE}\\n")']
    else:
        advice = "Syslog gives no receipt: see docs/destinations.md."
        name, options = "syslog" if to.is_secure else "network", _to_syslog(to)
    buffer = _quoted(str(plan.buffer))
    options += [
        "# Survives a restart.",
        f"disk-buffer(reliable(yes) disk-buf-size(1073741824) dir({buffer}))",
    ]
    if plan.name != DEFAULT_NAME:
        options += [
            "# Otherwise two tenants cannot share an address.",
            f'persist-name("{plan.name}")',
        ]
    return f"# {advice}\n{name}(\n" + "".join(f"  {option}\n" for option in options) + ");\n"


def _to_syslog(to: Endpoint) -> list[str]:
    lines = [f'"{to.host}" port({to.port})']
    if ":" in to.host:
        lines += ["ip-protocol(6)"]
    if to.is_secure:
        trust = f" ca-file({_quoted(to.ca_file)})" if to.ca_file else ""
        lines += [
            "# RFC 5425: the byte count, then the header of RFC 5424.",
            'transport("tls")',
            f"tls(peer-verify(required-trusted) sni(yes){trust})",
            'template("${.rsa.message}")',
            "frac-digits(3)",
        ]
    else:
        lines += [
            'transport("tcp")',
            'template("<14>${S_DATE} ${HOST} ${PROGRAM}: ${.rsa.message}\\n")',
        ]
    return [*lines, 'time-zone("+00:00")', "# Seconds until it connects again.", "time-reopen(5)"]


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("`", "``") + '"'
