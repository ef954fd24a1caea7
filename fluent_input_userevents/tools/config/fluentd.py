"""Fluentd's configuration: an input for each route, and an output for each destination."""

import re
from textwrap import indent

from ...errors import UsageError
from .destination import API_KEY_VARIABLE, LOAD_THE_TEMPLATE, PASSWORD_VARIABLE, Endpoint
from .plan import Listener, Plan, archive_glob, shell

_STDOUT = """\
# Replace this output with yours, and keep its buffer.
@type stdout
<format>
  @type json
</format>
"""
_A_CHUNK_A_DAY = """\
<buffer time>
  # One index for each chunk. With several, the OpenSearch plugin retries the wrong events.
  timekey 1d
  timekey_use_utc true
  # Only flush_interval decides when a chunk is sent.
  flush_mode interval
  timekey_wait 36500d"""
_NO_EMPTY_ID = """\
# An index rejects an empty id. Without one, it makes its own.
<filter **>
  @type record_transformer
  enable_ruby
  <record>
    eventId ${record["eventId"] unless record["eventId"] == ""}
  </record>
</filter>
"""


def section(name: str, lines: list[str]) -> str:
    return "\n".join([f"<{name}>", *(f"  {line}" for line in lines), f"</{name.split()[0]}>", ""])


def from_environment(variable: str) -> str:
    return f"\"#{{ENV.fetch('{variable}')}}\""


def quoted(text: str) -> str:
    """Put text in single quotes, since double quotes would run #{...} as Ruby."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def for_exec(plan: Plan) -> str:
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


def for_archive(plan: Plan) -> str:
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


def for_forward(plan: Plan, listener: Listener) -> str:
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


def required_gems(to: Endpoint | None) -> str:
    if to is None:
        return ""
    if to.kind == "opensearch":
        return "# And the gem fluent-plugin-opensearch, 1.1.6 or later.\n"
    return """\
# And the gem fluent-plugin-elasticsearch, 6.0 or later, with version 8 of the gem elasticsearch.
# Elasticsearch 8 refuses every request from version 9, which Fluentd uses if it is installed:
#   fluent-gem install elasticsearch --version '~> 8.0'
#   fluent-gem install fluent-plugin-elasticsearch --conservative
"""


def output(plan: Plan) -> str:
    if plan.destination is None:
        return _label("@USEREVENTS", _match(_STDOUT + _buffer(plan, "fluentd", "1s")))
    index = _index(plan, plan.destination)
    first = _match(index + _buffer(plan, "fluentd", "1s"))
    if plan.format == "raw":  # The other formats leave an empty id out.
        first = _NO_EMPTY_ID + first
    again = _match(
        "# What is rejected once more comes back here, by way of that label.\n"
        f"@label @USEREVENTS\n{index}{_buffer(plan, 'fluentd-rejected', '30s')}"
    )
    return f"""\
{_label("@USEREVENTS", first)}
# An event that the index rejects, as at its shard limit, is dropped unless this label takes it.
# Here it is kept and tried again, and holds up no other.
{_label("@ERROR", again)}"""


def _label(name: str, body: str) -> str:
    return section(f"label {name}", body.splitlines())


def _match(body: str) -> str:
    return "# An event that nothing matches is dropped.\n" + section("match **", body.splitlines())


def _buffer(plan: Plan, name: str, flush_interval: str) -> str:
    path = str(plan.buffer(name))
    if re.search(r"[*?\[\\]", path):
        raise UsageError(
            f"Fluentd reads {path} as a pattern, and would not find its buffer after a restart. "
            "Choose a --checkpoint-dir without * ? [ or a backslash."
        )
    return f"""\
{_A_CHUNK_A_DAY if plan.destination else "<buffer>"}
  # Survives a restart.
  @type file
  path {quoted(path)}
  flush_interval {flush_interval}
  flush_at_shutdown false
  # An event that is larger than a chunk is dropped, and stdout's default is 10 KB.
  chunk_limit_size {"128MB" if plan.archive else "8MB"}
  # By default a full buffer drops, and retries end after 72 hours.
  overflow_action block
  retry_forever true
  retry_max_interval 60s
</buffer>
"""


def _index(plan: Plan, to: Endpoint) -> str:
    initials, version = ("os", 2) if to.kind == "opensearch" else ("es", 8)
    lines = [
        f"@type {to.kind}",
        f"scheme {to.scheme}",
        f"host {to.host}",
        f"port {to.port}",
        *([f"path {to.path}"] if to.path else []),
        f"# An index for each day, by the event's own time. {LOAD_THE_TEMPLATE}",
        "logstash_format true",
        f"logstash_prefix {plan.index_prefix}",
        "# So a repeat replaces its first copy.",
        f"id_key {'.'.join(plan.id_path)}",
        "write_operation index",
        "suppress_type_name true",
        f"log_{initials}_400_reason true",
        "# Otherwise Fluentd does not start while the cluster is down.",
        f"verify_{initials}_version_at_startup false",
        f"default_{to.kind}_version {version}",
        "# Keep to this address, which may be a proxy's.",
        "reload_connections false",
        "reconnect_on_error true",
        "request_timeout 60s",
    ]
    if to.user:
        lines += [f"user {quoted(to.user)}", f"password {from_environment(PASSWORD_VARIABLE)}"]
    if to.has_api_key:
        lines += [
            "# The plugin encodes the key, which Elasticsearch gave out encoded already.",
            f"""api_key "#{{ENV.fetch('{API_KEY_VARIABLE}').unpack1('m')}}\"""",
        ]
    if to.ca_file:
        lines += [f"ca_file {quoted(to.ca_file)}"]
    return "".join(f"{line}\n" for line in lines)
