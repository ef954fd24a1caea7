"""Fluentd's input for each route, and the file around it."""

from textwrap import indent

from ...errors import UsageError
from ..plan import Listener, Plan, archive_glob, shell
from .outputs import output, required_gems
from .syntax import from_environment, quoted, section


def running(plan: Plan) -> str:
    poll = plan.with_log_file().command("fluent-input-userevents")
    command = f"exec {shell(poll)}"
    return f"""\
{_head(plan)}
# One worker only: each would start a copy of the command.
<worker 0>
  <source>
    @type exec
    @log_level error
    @label @USEREVENTS
    tag {plan.tag}
    # Fluentd discards stderr and exit codes. Failures are in the --log-file.
    command {quoted(command)}
    # Without an interval it is never run again. The first poll comes after one.
    run_interval {plan.seconds}s
    <parse>
      @type json
      # Otherwise a member named "time" is taken for the time, and may end the reading.
      time_key userevents_no_time_key
    </parse>
    # The event's own time. Here, unlike in <parse>, a bad time cannot end the reading.
    <extract>
      time_key {quoted(plan.time_key)}
      time_type string
      time_format %iso8601
      keep_time_key true
    </extract>
  </source>

{indent(output(plan), "  ")}</worker>
"""


def tailing(plan: Plan) -> str:
    path = archive_glob(plan)
    if "%" in path:
        raise UsageError(f"Fluentd reads the % in {path} as a date. Choose another --archive.")
    return f"""\
{_head(plan)}
<source>
  @type tail
  @label @USEREVENTS
  tag {plan.tag}
  path {quoted(path)}
  pos_file {quoted(str(plan.buffer("fluentd") / "tail.pos"))}
  pos_file_compaction_interval 24h
  # Otherwise what a file already holds is skipped.
  read_from_head true
  # Seconds until a new day's file is noticed.
  refresh_interval 5
  <parse>
    @type json
    # The event's own time, not that of its arrival.
    time_key {quoted(plan.time_key)}
    time_type string
    time_format %iso8601
    keep_time_key true
  </parse>
</source>

{output(plan)}"""


def receiving(plan: Plan, listener: Listener) -> str:
    host, port = listener.address
    if port is None:
        raise UsageError("Fluentd's Unix input never acknowledges. Give --forward HOST:PORT.")
    return f"""\
{_head(plan)}
<source>
  @type forward
  @label @USEREVENTS
  bind {quoted(host)}
  port {port}
{indent(_transport(listener) + _security(listener), "  ")}</source>

{output(plan)}"""


def _head(plan: Plan) -> str:
    return f"""\
# Needs Fluentd 1.15 or later.
{required_gems(plan.destination)}
# Fluentd's own messages share stdout with a stdout output, and can land inside a line.
<system>
  log_level warn
</system>
"""


def _transport(listener: Listener) -> str:
    if not (listener.certificate and listener.key):
        return ""
    lines = [
        f"cert_path {quoted(listener.certificate)}",
        f"private_key_path {quoted(listener.key)}",
    ]
    if listener.client_ca:
        lines += [f"ca_path {quoted(listener.client_ca)}", "client_cert_auth true"]
    return section("transport tls", lines)


def _security(listener: Listener) -> str:
    if not listener.shared_key_variable:
        return ""
    lines = [
        "self_hostname fluentd",
        "# Secrets come from Fluentd's environment.",
        f"shared_key {from_environment(listener.shared_key_variable)}",
    ]
    if listener.user:
        password = from_environment(listener.password_variable)
        user = section("user", [f"username {quoted(listener.user)}", f"password {password}"])
        lines += ["user_auth true", *user.splitlines()]
    return section("security", lines)
