"""syslog-ng's program source."""

from .plan import LINE_LIMIT, Plan, shell


def running(plan: Plan) -> str:
    poll = shell(plan.with_log_file().command("fluent-input-userevents"))
    buffer = _quoted(str(plan.buffer("syslog-ng")))
    return f"""\
@version: 3.38

source s_userevents {{
  program(
    # One poll a run; syslog-ng starts the next when the sleep ends.
    # Failures are in the --log-file.
    {_quoted(f"{poll}; sleep {plan.seconds}")}
    flags(no-parse)
    # A longer line is split.
    log-msg-size({(plan.line_limit or LINE_LIMIT) + 1})
  );
}};

# The event's own time, not that of its arrival.
parser p_userevents_time {{
  json-parser(prefix(".rsa."));
  date-parser(format("%Y-%m-%dT%H:%M:%S.%f%z") template("${{.rsa.{plan.time_key}}}"));
}};

# Replace this destination with yours, and keep its buffer.
destination d_userevents {{
  file(
    "/dev/stdout"
    template("${{MESSAGE}}\\n")
    # Survives a restart.
    disk-buffer(reliable(yes) disk-buf-size(1073741824) dir({buffer}))
  );
}};

log {{
  source(s_userevents);
  # Inside an if, since a parser that fails would drop the event.
  if {{ parser(p_userevents_time); }};
  destination(d_userevents);
  # A full buffer slows the collector down, and drops nothing.
  flags(flow-control);
}};
"""


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("`", "``") + '"'
