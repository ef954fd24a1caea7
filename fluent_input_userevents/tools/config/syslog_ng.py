"""syslog-ng's program source."""

from textwrap import indent

from ...outputs.route import LINE_LIMIT
from .destination import SYSLOG_HOST, SYSLOG_PROGRAM, Endpoint
from .plan import Plan, shell


def for_exec(plan: Plan) -> str:
    poll = shell(plan.with_log_file().command("fluent-input-userevents"))
    return f"""\
# Needs syslog-ng 3.38 or later.
@version: 3.38

source s_userevents {{
  program(
    # One poll a run; syslog-ng starts the next when the sleep ends.
    # Failures are in the --log-file.
    {_quoted(f"{poll}; sleep {plan.seconds}")}
    flags(no-parse)
    # For the header of a syslog message.
    host-override("{SYSLOG_HOST}")
    program-override("{SYSLOG_PROGRAM}")
    # A longer line is split.
    log-msg-size({(plan.line_limit or LINE_LIMIT) + 1})
  );
}};

# The event's own time, not that of its arrival.
parser p_userevents_time {{
  json-parser(prefix(".rsa."));
  date-parser(format("%Y-%m-%dT%H:%M:%S.%f%z") template("${{.rsa.{plan.time_key}}}"));
}};

destination d_userevents {{
{indent(_driver(plan), "  ")}}};

log {{
  source(s_userevents);
  # Inside an if, since a parser that fails would drop the event.
  if {{ parser(p_userevents_time); }};
  destination(d_userevents);
  # A full buffer slows the collector down, and drops nothing.
  flags(flow-control);
}};
"""


def _driver(plan: Plan) -> str:
    to = plan.destination
    if to is None:
        advice = "Replace this destination with yours, and keep its buffer."
        name, options = "file", ['"/dev/stdout"', 'template("${MESSAGE}\\n")']
    else:
        advice = "Syslog gives no receipt: see docs/destinations.md."
        name, options = "syslog" if to.is_secure else "network", _to_syslog(to)
    buffer = _quoted(str(plan.buffer("syslog-ng")))
    options += [
        "# Survives a restart.",
        f"disk-buffer(reliable(yes) disk-buf-size(1073741824) dir({buffer}))",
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
