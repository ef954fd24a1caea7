"""Vector's source for each route, and the file around it.

Its pipe gives no acknowledgement, and its disk buffer can lose events. So the buffer is in memory,
and the sink's acknowledgement goes all the way back to the collector or to the archive's offsets.
"""

import os
from textwrap import indent

from ...errors import UsageError
from . import vector_sinks as sinks
from .header import header, how_to_get_events_back
from .plan import LONGEST_ARCHIVED_LINE, Listener, Plan, archive_glob
from .vector_sinks import quoted

Components = dict[str, str]  # The settings of each source, transform or sink, by its name.

_HOW_TO_INCLUDE = """\
Give this file to Vector beside your own:
  vector --config YOURS --config /PATH/TO/THIS/FILE
Before you start it, add the component to the inputs of each sink that should get these events:
  inputs: [..., {name}_events]
VECTOR DROPS EVENTS THAT REACH NO SINK, and they count as delivered.
{remedy}
An input of "*" would also take this file's other components, and so each event twice.
To lose nothing, each such sink needs:
  acknowledgements.enabled: true  (An event then counts as delivered once the sink has sent it.)
  buffer.type: memory             (The default. Vector 0.57 can lose events from a disk buffer.)
  buffer.when_full: block         (The default. The other choice drops.)
"""
_OWN_SOURCE = """\
A `fluent` source that you already have will do in place of this file, if it listens on TCP and
its sinks have those settings.
"""
_OPEN_PORT = """\
Any local program can send events to this file's port, unless you close it: see docs/vector.md.
"""
_FRAGMENT_SOURCE = """\
# Your global settings must not change where an event's fields are.
log_namespace: false
# Vector calls this deprecated, but it keeps events safe if a sink of yours lacks the setting.
acknowledgements:
  enabled: true
"""
_PROBES = """\
# The sink notices a closed connection only when it next writes, and drops what it was writing.
# The probes make it notice first. Vector warns that they could be lost, which is their job.
type: demo_logs
format: shuffle
lines: [probe]
interval: 0.1
"""
_NO_HANDSHAKE = "Vector has no shared-key handshake. Use TLS with a client certificate."


def for_exec(plan: Plan) -> str:
    listener = plan.adapter_listener
    assert listener
    # A key in a variable may be meant for another collector, and Vector need not get it.
    if "--forward-shared-key-file" in plan.arguments or listener.user:
        raise UsageError(_NO_HANDSHAKE)
    command = [*plan.command("vector-exec-userevents"), *plan.forwarding()]
    words = "".join(f"  - {quoted(word)}\n" for word in command)
    collector = f"""\
# A pipe gives no acknowledgement, so this sends its events to the source above.
# If that port is taken, change it in both places.
type: exec
# Scheduled mode kills a slow run and drops what it had read. Streaming waits.
mode: streaming
streaming:
  respawn_on_exit: true
  respawn_interval_secs: {max(plan.seconds, 5)}
command:
{words}\
decoding:
  codec: json
# The collector's diagnostics, which have a sink of their own below.
include_stderr: true
"""
    diagnostics = f"""\
type: console
inputs: [{_name(plan, "collector")}]
target: stderr
encoding:
  codec: json
  except_fields: [command]
# Otherwise Vector warns of data loss, though no event comes this way.
acknowledgements:
  enabled: false
"""
    more = {_name(plan, "collector"): collector}, {_name(plan, "diagnostics"): diagnostics}
    return _file(plan, _forward_source(listener), *more)


def for_archive(plan: Plan) -> str:
    source = f"""\
type: file
include: [{quoted(archive_glob(plan))}]
data_dir: {quoted(str(plan.buffer))}
read_from: beginning
# A longer line is dropped.
max_line_bytes: {LONGEST_ARCHIVED_LINE}
# By default a file is known by its first line, which two files can share after a rewind.
fingerprint:
  strategy: device_and_inode
"""
    return _file(plan, source + ("ignore_checkpoints: true\n" if plan.is_trial else ""), {}, {})


def for_forward(plan: Plan, listener: Listener) -> str:
    if listener.address.port is None:
        raise UsageError("Vector never acknowledges on a Unix socket. Give --forward HOST:PORT.")
    if listener.shared_key_variable:
        raise UsageError(_NO_HANDSHAKE)
    return _file(plan, _forward_source(listener), {}, {})


def _file(plan: Plan, source: str, more_sources: Components, more_sinks: Components) -> str:
    own, events = plan.own("userevents"), f"{plan.name}_events"
    sources = {own: source + (_FRAGMENT_SOURCE if plan.is_fragment else ""), **more_sources}
    transforms = {events: _remap(own, _event_preparation(plan))}
    outputs: Components = {}
    if plan.destination or not plan.is_fragment:
        inputs = [events]
        if lines := sinks.preparation(plan):
            inputs = [_name(plan, "for_the_sink")]
            transforms[inputs[0]] = _remap(events, lines)
        if plan.destination and plan.destination.kind == "syslog":
            probes, empty = _name(plan, "probes"), _name(plan, "empty_probes")
            sources[probes] = _PROBES
            transforms[empty] = _remap(probes, ["# No byte of a probe is sent.", '.message = ""'])
            inputs.append(empty)
        outputs[_name(plan, "output")] = sinks.sink(plan, inputs)
    if _has_old_buffer(plan):
        transforms["no_events"] = f"type: filter\ninputs: [{events}]\ncondition: 'false'\n"
        outputs["output"] = sinks.draining_sink(plan, ["no_events"])
    sections = {"sources": sources, "transforms": transforms, "sinks": outputs | more_sinks}
    return _head(plan) + "".join(_section(*each) for each in sections.items())


def _head(plan: Plan) -> str:
    needs = "Needs Vector 0.31 or later.\n"
    if plan.adapter_listener and not plan.adapter_listener.client_ca:
        needs += _OPEN_PORT
    how_to_include = _HOW_TO_INCLUDE.format(name=plan.name, remedy=how_to_get_events_back(plan))
    text = header(plan, needs, how_to_include + (_OWN_SOURCE if plan.listener else ""))
    if not plan.is_fragment:
        text += f"""
# Must exist, and be writable by Vector.
data_dir: {quoted(str(plan.buffer))}

# An event counts as delivered only once the sink has sent it.
acknowledgements:
  enabled: true
"""
    return text + sinks.secrets(plan)


def _section(title: str, components: Components) -> str:
    texts = [f"{name}:\n{indent(text, '  ')}" for name, text in components.items()]
    return f"\n{title}:\n" + indent("\n".join(texts), "  ") if texts else ""


def _name(plan: Plan, component: str) -> str:
    """Return a name that neither the user's own components nor an old buffer's sink has."""
    is_shared = plan.is_fragment or _has_old_buffer(plan)
    return plan.own(f"userevents_{component}") if is_shared else component


def _has_old_buffer(plan: Plan) -> bool:
    may_have = not (plan.is_fragment or plan.is_for_another_host)
    return may_have and os.path.exists(sinks.old_buffer(plan))


def _forward_source(listener: Listener) -> str:
    address = listener.address
    if address.host == "localhost":  # Vector takes an IP address, and not a name.
        address = address._replace(host="127.0.0.1")
    lines = ["type: fluent", f"address: {quoted(str(address))}"]
    if listener.certificate and listener.key:
        lines += ["tls:", "  enabled: true", f"  crt_file: {quoted(listener.certificate)}"]
        lines += [f"  key_file: {quoted(listener.key)}"]
    if listener.client_ca:
        lines += [f"  ca_file: {quoted(listener.client_ca)}", "  verify_certificate: true"]
    return "\n".join(lines) + "\n"


def _event_preparation(plan: Plan) -> list[str]:
    """Return the program of `NAME_events`, which leaves the event and its time, for any sink."""
    lines = []
    if plan.logs_with_own_index:
        lines += ["# Two logs may share an id, so each has its own indices."]
        lines += ['%index_suffix = ""']
    for log in plan.logs_with_own_index:
        in_file = f"match(string!(.file), r'/{log}-[^/]*$')"
        condition = in_file if plan.archive else f'.tag == "{plan.tag_of(log)}"'
        lines += [f'if {condition} {{ %index_suffix = "-{log}" }}']
    if plan.destination and plan.destination.kind == "loki":
        lines += [f'%log = "{plan.logs[0] if len(plan.logs) == 1 else "events"}"']
        for log in plan.logs if plan.separates_logs and len(plan.logs) > 1 else ():
            lines += [f'if .tag == "{plan.tag_of(log)}" {{ %log = "{log}" }}']
    if plan.archive:
        lines += [". = object!(parse_json!(.message))"]
    elif plan.format != "raw":  # In raw, one of these could be RSA's own field.
        lines += ["# The source adds these.", "del(.host)", "del(.source_type)", "del(.tag)"]
    if not plan.arrival_time:
        lines += ["# The event's own time, not that of its arrival."]
        lines += [f'.timestamp = parse_timestamp(."{plan.time_key}", "%+") ?? now()']
    elif plan.time_key == "timestamp":
        lines += ["# The event's own time is left as text, so a sink uses the time of sending."]
    else:
        lines += ["# The time of arrival, not the event's own.", ".timestamp = now()"]
    if day := plan.own_indices_from:
        lines += [f"if .timestamp < t'{day}T00:00:00Z' {{ %index_suffix = \"\" }}"]
    return lines


def _remap(source: str, lines: list[str]) -> str:
    return "\n  ".join([f"type: remap\ninputs: [{source}]\nsource: |", *lines]) + "\n"
