"""Fluentd's configuration: an input for each route, and an output for each destination."""

import json
import re
import shlex
from collections.abc import Iterable
from contextlib import suppress
from textwrap import indent

from ...errors import UsageError
from ...outputs import route
from .destination import API_KEY_VARIABLE, LOAD_THE_TEMPLATE, PASSWORD_VARIABLE, Endpoint
from .header import header
from .plan import Listener, Plan, archive_glob, shell

_OURS, _REJECTED = "@USEREVENTS", "@USEREVENTS_REJECTED"  # labels
_HOW_TO_INCLUDE = """\
Add this line to your configuration:
  @include /PATH/TO/THIS/FILE
Events reach your <match> sections with these tags: {tags}.
To lose nothing, a <match> must take each tag, and its <buffer> needs:
  @type file             (Survives a restart.)
  overflow_action block  (By default a full buffer drops.)
  retry_forever true     (By default retries end after 72 hours.)
  chunk_limit_size {chunk:5} (At least. An event that is larger than a chunk is dropped.)
"""
_HOW_TO_INCLUDE_WITH_OUTPUT = """\
Add this line to your configuration:
  @include /PATH/TO/THIS/FILE
Events go to the index, and not to your own <match> sections. One that the index rejects is
dropped, unless your configuration has this too. If it has that label, put the <match> first in it.
{error_label}"""
_RELOAD = """\
A graceful reload (SIGUSR2) refuses two <worker 0> sections. If you have another, as in a second
tenant's file, reload with SIGHUP, or move this file's sources into that section.
"""
_YOUR_OWN_INPUT = """\
A forward source that you have already will do in place of this one. It must use TCP, and set no
tag or add_tag_prefix. Its chunk_size_limit, if any, must be over 1MB.
"""
_QUIET = """\
# Fluentd's own messages share stdout with a stdout output, and can land inside a line.
<system>
  log_level warn
</system>
"""
_STDOUT = """\
# Replace this output with yours, and keep its buffer.
@type stdout
<format>
  @type json
</format>
"""
_A_CHUNK_FOR_EACH_INDEX = """\
<buffer tag, time>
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
    body = "".join(f"  {line}".rstrip() + "\n" for line in lines)
    return f"<{name}>\n{body}</{name.split()[0]}>\n"


def from_environment(variable: str) -> str:
    return f"\"#{{ENV.fetch('{variable}')}}\""


def quoted(text: str) -> str:
    """Put text in single quotes, since double quotes would run #{...} as Ruby."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def for_exec(plan: Plan) -> str:
    sources = map(_exec_source, plan.with_log_file().inputs())
    return _in_one_worker(plan, sources, "Each worker would start a copy of the command.")


def for_archive(plan: Plan) -> str:
    if "%" in (path := archive_glob(plan)):
        raise UsageError(f"Fluentd reads the % in {path} as a date. Choose another --archive.")
    return _in_one_worker(plan, map(_tail_source, plan.inputs()), "It cannot run in several.")


def _in_one_worker(plan: Plan, sources: Iterable[str], why: str) -> str:
    """Return the file. Its labels are in every worker, since the user's @ERROR leads to one."""
    worker = section("worker 0", "\n".join(sources).splitlines())
    return "\n".join([_head(plan), f"# {why}\n{worker}", *_labels(plan)])


def for_forward(plan: Plan, listener: Listener) -> str:
    host, port = listener.address
    if port is None:
        raise UsageError("Fluentd's Unix input never acknowledges. Give --forward HOST:PORT.")
    source = f"""\
<source>
  @type forward
{_to_our_label(plan)}\
  bind {quoted(host)}
  port {port}
{indent(_transport(listener) + _security(listener), "  ")}</source>
"""
    return "\n".join([_head(plan), source, *_labels(plan)])


def _exec_source(plan: Plan) -> str:
    field = "userevents_failure" if plan.arrival_time else plan.time_key
    command = plan.command("fluent-input-userevents", "--shipper", "fluentd")
    command += ["--failure-field", field]
    failure = json.dumps({"userevents": f"This user cannot run {command[0]}", field: "none"})
    # The trap runs only if exec fails. Its spaces push the record through the parser.
    trap = """trap 'printf %s%8192s "$failure"; exec sleep 30' EXIT"""
    return f"""\
<source>
  @type exec
  @log_level error
{_to_our_label(plan)}\
  tag {plan.shared_tag}
  # Fluentd discards stderr and exit codes. So a failure comes as a record with no time,
  # which Fluentd writes to its own log as "exec failed to emit". The --log-file has the rest.
  command {quoted(f"failure={shlex.quote(failure)}; {trap}; exec {shell(command)}")}
  # Start it again as soon as it ends. It waits for --interval itself.
  # Seconds, with no unit because Fluentd would read 0.5s as 5s.
  run_interval 0.5
  <parse>
    @type json
    # Otherwise a field named "time" is taken for the time, and may end the reading.
    time_key userevents_no_time_key
  </parse>
  # Here, unlike in <parse>, a bad time cannot end the reading.
  <extract>
    time_key {quoted(field)}
    time_type string
    time_format %iso8601
    keep_time_key true
  </extract>
</source>
"""


def _tail_source(plan: Plan) -> str:
    log = plan.logs[0] if plan.separates_logs else ""
    path = archive_glob(plan, f"{log}-*" if log else "*")
    pos_file = plan.buffer / ("tail.pos" if log in ("", "user") else f"tail-{log}.pos")
    offsets = f"  pos_file {quoted(str(pos_file))}\n  pos_file_compaction_interval 24h\n"
    return f"""\
<source>
  @type tail
{_to_our_label(plan)}\
  tag {plan.shared_tag}
  path {quoted(path)}
{"" if plan.is_trial else offsets}\
  # Otherwise what a file already holds is skipped.
  read_from_head true
  # Seconds until a new day's file is noticed.
  refresh_interval 5
  <parse>
    @type json
    # An event without this field gets the time of its arrival.
    time_key {quoted("userevents_no_time_key" if plan.arrival_time else plan.time_key)}
    time_type string
    time_format %iso8601
    keep_time_key true
  </parse>
</source>
"""


def _to_our_label(plan: Plan) -> str:
    """A label hides events from the user's own <match>, so only a file with an output has one."""
    label = plan.own(_OURS) if _labels(plan) else plan.label
    return f"  @label @{label.lstrip('@')}\n" if label else ""


def _head(plan: Plan) -> str:
    needs = f"Needs Fluentd 1.15 or later.\n{_required_gems(plan.destination)}"
    if plan.destination:
        how_to = _HOW_TO_INCLUDE_WITH_OUTPUT.format(error_label=indent(_error_label(plan), "  "))
    else:
        how_to = _HOW_TO_INCLUDE.format(tags=", ".join(plan.tags), chunk=_chunk_size(plan))
    if not plan.listener:
        how_to += _RELOAD
    elif not plan.destination:
        how_to += _YOUR_OWN_INPUT
    return header(plan, needs, how_to) + ("" if plan.is_fragment else f"\n{_QUIET}")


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
        password = from_environment(route.PASSWORD_VARIABLE)
        user = section("user", [f"username {quoted(listener.user)}", f"password {password}"])
        lines += ["user_auth true", *user.splitlines()]
    return section("security", lines)


def _required_gems(to: Endpoint | None) -> str:
    if to is None:
        return ""
    if to.kind == "opensearch":
        return "And the gem fluent-plugin-opensearch, 1.1.6 or later."
    return """\
And the gem fluent-plugin-elasticsearch, 6.0 or later, with version 8 of the gem elasticsearch.
Elasticsearch 8 refuses every request from version 9, which Fluentd uses if it is installed:
  fluent-gem install elasticsearch --version '~> 8.0'
  fluent-gem install fluent-plugin-elasticsearch --conservative
"""


def _labels(plan: Plan) -> list[str]:
    """Return the labels that hold our outputs."""
    ours = plan.own(_OURS)
    if plan.destination is None:
        if plan.is_fragment:
            return []
        return [_label(ours, _match(_STDOUT + _buffer(plan, "fluentd", "1s")))]
    index = _index(plan, plan.destination)
    filters = "".join(_own_index(plan, log) for log in plan.logs_with_own_index)
    if plan.format == "raw":  # The other formats leave an empty id out.
        filters += _NO_EMPTY_ID
    again = _match(
        "# What is rejected once more comes back here, by way of that label.\n"
        f"@label {ours}\n{index}{_buffer(plan, 'fluentd-rejected', '30s')}"
    )
    labels = [
        _label(ours, filters + _match(index + _buffer(plan, "fluentd", "1s"))),
        "# An event that the index rejects, as at its shard limit, is kept here and tried again.\n"
        + _label(plan.own(_REJECTED), again),
    ]
    # Fluentd allows one @ERROR label, and the configuration that includes a fragment may have it.
    return labels if plan.is_fragment else [*labels, _error_label(plan)]


def _own_index(plan: Plan, log: str) -> str:
    prefix = plan.index_prefix(log)
    if day := plan.own_indices_from:
        is_old = f'time.getutc.strftime("%F") < "{day}"'
        prefix = f'${{{is_old} ? "{plan.index_prefix()}" : "{prefix}"}}'
    return f"""\
# Two logs may share an id, so this one has its own indices.
<filter {plan.tag_of(log)}>
  @type record_transformer
  enable_ruby
  <record>
    userevents_index {prefix}-${{time.getutc.strftime("%Y.%m.%d")}}
  </record>
</filter>
"""


def _error_label(plan: Plan) -> str:
    tags = " ".join(plan.possible_tags)
    # Events that release 1.2 left in the buffer have "tag": nil, which only ** matches.
    left = () if plan.is_for_another_host else plan.directory.glob("fluentd*/*.meta")
    with suppress(OSError):
        tags = "**" if any(b"\xa3tag\xc0" in path.read_bytes() for path in left) else tags
    relabel = ["@type relabel", f"@label {plan.own(_REJECTED)}"]
    return _label("@ERROR", section(f"match {tags}", relabel))


def _chunk_size(plan: Plan) -> str:
    return "128MB" if plan.archive else "8MB"


def _label(name: str, body: str) -> str:
    return section(f"label {name}", body.splitlines())


def _match(body: str) -> str:
    return "# An event that nothing matches is dropped.\n" + section("match **", body.splitlines())


def _buffer(plan: Plan, name: str, flush_interval: str) -> str:
    path = str(plan.directory / name)
    if re.search(r"[*?\[\\]", path):
        raise UsageError(
            f"Fluentd reads {path} as a pattern, and would not find its buffer after a restart. "
            "Choose a --checkpoint-dir without * ? [ or a backslash."
        )
    return f"""\
{_A_CHUNK_FOR_EACH_INDEX if plan.destination else "<buffer>"}
  # Survives a restart.
  @type file
  path {quoted(path)}
  flush_interval {flush_interval}
  flush_at_shutdown false
  # An event that is larger than a chunk is dropped, and stdout's default is 10 KB.
  chunk_limit_size {_chunk_size(plan)}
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
        f"logstash_prefix {plan.index_prefix()}",
        "target_index_key userevents_index",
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
