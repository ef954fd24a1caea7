"""Fluentd."""

import re
from textwrap import indent

from ..errors import UsageError
from .plan import Listener, Plan, archive_glob, shell

_QUIET = """\
# Fluentd's own messages share stdout with the output below, and can land inside a line.
<system>
  log_level warn
</system>
"""


def running(plan: Plan) -> str:
    poll = plan.with_log_file().command("fluent-input-userevents")
    command = f"exec {shell(poll)}"
    return f"""\
{_QUIET}
# One worker only: each would start a copy of the command.
<worker 0>
  <source>
    @type exec
    @log_level error
    @label @USEREVENTS
    tag {plan.tag}
    # Fluentd discards stderr and exit codes. Failures are in the --log-file.
    command {_quoted(command)}
    # Without an interval it is never run again. The first poll comes after one.
    run_interval {plan.seconds}s
    <parse>
      @type json
      # Otherwise a member named "time" is taken for the time, and may end the reading.
      time_key userevents_no_time_key
    </parse>
    # The event's own time. Here, unlike in <parse>, a bad time cannot end the reading.
    <extract>
      time_key {_quoted(plan.time_key)}
      time_type string
      time_format %iso8601
      keep_time_key true
    </extract>
  </source>

{indent(_output(plan), "  ")}</worker>
"""


def tailing(plan: Plan) -> str:
    if "%" in (path := archive_glob(plan)):
        raise UsageError(f"Fluentd reads the % in {path} as a date. Choose another --archive.")
    return f"""\
{_QUIET}
<source>
  @type tail
  @label @USEREVENTS
  tag {plan.tag}
  path {_quoted(path)}
  pos_file {_quoted(str(plan.buffer("fluentd") / "tail.pos"))}
  pos_file_compaction_interval 24h
  # Otherwise what a file already holds is skipped.
  read_from_head true
  # Seconds until a new day's file is noticed.
  refresh_interval 5
  <parse>
    @type json
    # The event's own time, not that of its arrival.
    time_key {_quoted(plan.time_key)}
    time_type string
    time_format %iso8601
    keep_time_key true
  </parse>
</source>

{_output(plan)}"""


def receiving(plan: Plan, listener: Listener) -> str:
    host, port = listener.address
    if port is None:
        raise UsageError("Fluentd's Unix input never acknowledges. Give --forward HOST:PORT.")
    return f"""\
{_QUIET}
<source>
  @type forward
  @label @USEREVENTS
  bind {_quoted(host)}
  port {port}
{indent(_transport(listener) + _security(listener), "  ")}</source>

{_output(plan)}"""


def _transport(listener: Listener) -> str:
    if not (listener.certificate and listener.key):
        return ""
    lines = [
        f"cert_path {_quoted(listener.certificate)}",
        f"private_key_path {_quoted(listener.key)}",
    ]
    if listener.client_ca:
        lines += [f"ca_path {_quoted(listener.client_ca)}", "client_cert_auth true"]
    return _section("transport tls", lines)


def _security(listener: Listener) -> str:
    if not listener.shared_key_variable:
        return ""
    lines = [
        "self_hostname fluentd",
        "# Secrets come from Fluentd's environment.",
        f"shared_key {_from_environment(listener.shared_key_variable)}",
    ]
    if listener.user:
        password = _from_environment(listener.password_variable)
        user = _section("user", [f"username {_quoted(listener.user)}", f"password {password}"])
        lines += ["user_auth true", *user.splitlines()]
    return _section("security", lines)


def _output(plan: Plan) -> str:
    buffer = str(plan.buffer("fluentd"))
    if re.search(r"[*?\[\\]", buffer):
        raise UsageError(
            f"Fluentd reads {buffer} as a pattern, and would not find its buffer after a restart. "
            "Choose a --checkpoint-dir without * ? [ or a backslash."
        )
    return f"""\
<label @USEREVENTS>
  # Replace this output with yours, and keep its buffer. An event that nothing matches is dropped.
  <match **>
    @type stdout
    <format>
      @type json
    </format>
    <buffer>
      # Survives a restart.
      @type file
      path {_quoted(buffer)}
      flush_interval 1s
      flush_at_shutdown false
      # An event that is larger than a chunk is dropped, and stdout's default is 10 KB.
      chunk_limit_size {"128MB" if plan.archive else "8MB"}
      # By default a full buffer drops, and retries end after 72 hours.
      overflow_action block
      retry_forever true
      retry_max_interval 60s
    </buffer>
  </match>
</label>
"""


def _section(name: str, lines: list[str]) -> str:
    return "\n".join([f"<{name}>", *(f"  {line}" for line in lines), f"</{name.split()[0]}>", ""])


def _from_environment(variable: str) -> str:
    return f"\"#{{ENV.fetch('{variable}')}}\""


def _quoted(text: str) -> str:
    """In single quotes, since double ones would run #{...} as Ruby."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"
