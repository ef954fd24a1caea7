"""Vector's source for each route, and the file around it.

Its pipe gives no acknowledgement, and its disk buffer can lose events. So the buffer is in memory,
and the sink's acknowledgement goes all the way back to the collector or to the archive's offsets.
"""

import os
import zlib
from textwrap import indent

from ...errors import UsageError
from ...outputs.address import Address
from . import vector_sinks as sinks
from .header import header
from .plan import DEFAULT_TAG, LONGEST_ARCHIVED_LINE, Listener, Plan, archive_glob
from .vector_sinks import quoted

Components = dict[str, str]  # The settings of each source, transform or sink, by its name.

# These are below the ephemeral ports, so no outgoing connection takes one by chance.
_OWN_PORTS = range(25_000, 30_000)
_HOW_TO_INCLUDE = """\
Give this file to Vector beside your own:
  vector --config YOURS --config /PATH/TO/THIS/FILE
Add the component to the inputs of each of your sinks that should get these events:
  inputs: [..., rsa_events]
An input of "*" would also take this file's other components, and so each event twice.
To lose nothing, each such sink needs:
  acknowledgements.enabled: true  (An event then counts as delivered once the sink has sent it.)
  buffer.type: memory             (The default. Vector 0.57 can lose events from a disk buffer.)
  buffer.when_full: block         (The default. The other choice drops.)
"""
_PROMPT_SINK = """\
  batch.timeout_secs: 0.02        (If it batches. The collector waits for each batch.)
For a sink that must hold a batch for minutes, generate this file with --archive DIR.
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
# These probes make it notice first. Vector warns that they could be lost, which is their job.
type: demo_logs
format: shuffle
lines: [probe]
interval: 0.1
"""
_NO_EVENTS = "type: filter\ninputs: [rsa_events]\ncondition: 'false'\n"


def for_exec(plan: Plan) -> str:
    # The port depends on the checkpoint's path, so that two tenants on one machine differ.
    port = _OWN_PORTS[zlib.crc32(bytes(plan.directory)) % len(_OWN_PORTS)]
    address = str(Address("127.0.0.1", port))
    tag = [] if plan.tag == DEFAULT_TAG else ["--tag", plan.tag]
    command = [*plan.command("vector-exec-userevents"), "--forward", address, *tag]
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
    sources = {"userevents": _forward_source(address), _name(plan, "collector"): collector}
    return _file(plan, sources, {_name(plan, "diagnostics"): diagnostics})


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
    return _file(plan, {"userevents": source}, {})


def for_forward(plan: Plan, listener: Listener) -> str:
    address = listener.address
    if address.port is None:
        raise UsageError("Vector never acknowledges on a Unix socket. Give --forward HOST:PORT.")
    if listener.shared_key_variable:
        raise UsageError("Vector has no shared-key handshake. Use TLS with a client certificate.")
    if address.host == "localhost":  # Vector takes an IP address, and not a name.
        address = address._replace(host="127.0.0.1")
    return _file(plan, {"userevents": _forward_source(str(address)) + _tls(listener)}, {})


def _file(plan: Plan, sources: Components, more_sinks: Components) -> str:
    transforms = {"rsa_events": _remap("userevents", _event_preparation(plan))}
    outputs: Components = {}
    if plan.destination or not plan.is_fragment:
        inputs = ["rsa_events"]
        if lines := sinks.preparation(plan):
            inputs = [_name(plan, "for_the_sink")]
            transforms[inputs[0]] = _remap("rsa_events", lines)
        if plan.destination and plan.destination.kind == "syslog":
            probes, empty = _name(plan, "probes"), _name(plan, "empty_probes")
            sources[probes] = _PROBES
            transforms[empty] = _remap(probes, ["# No byte of a probe is sent.", '.message = ""'])
            inputs.append(empty)
        outputs[_name(plan, "output")] = sinks.sink(plan, inputs)
    if _has_old_buffer(plan):
        transforms["no_events"] = _NO_EVENTS
        outputs["output"] = sinks.draining_sink(plan, ["no_events"])
    if plan.is_fragment:
        sources["userevents"] += _FRAGMENT_SOURCE
    sections = {"sources": sources, "transforms": transforms, "sinks": outputs | more_sinks}
    return _head(plan) + "".join(_section(*each) for each in sections.items())


def _head(plan: Plan) -> str:
    how_to_include = _HOW_TO_INCLUDE + ("" if plan.archive else _PROMPT_SINK)
    text = header(plan, "Needs Vector 0.31 or later.", how_to_include)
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
    return f"userevents_{component}" if plan.is_fragment or _has_old_buffer(plan) else component


def _has_old_buffer(plan: Plan) -> bool:
    return not plan.is_fragment and os.path.exists(sinks.old_buffer(plan))


def _forward_source(address: str) -> str:
    return f"type: fluent\naddress: {quoted(address)}\n"


def _event_preparation(plan: Plan) -> list[str]:
    """Return the program of `rsa_events`, which leaves the event and its time, for any sink."""
    lines = []
    if plan.logs_with_own_index:
        lines += ["# Two logs may share an id, so each has its own indices."]
        lines += ['%index_suffix = ""']
    for log in plan.logs_with_own_index:
        in_file = f"match(string!(.file), r'/{log}-[^/]*$')"
        condition = in_file if plan.archive else f'.tag == "{plan.tag_of(log)}"'
        lines += [f'if {condition} {{ %index_suffix = "-{log}" }}']
    if plan.archive:
        lines += [". = object!(parse_json!(.message))"]
    elif plan.format != "raw":  # In raw, one of these could be RSA's own field.
        lines += ["# The source adds these.", "del(.host)", "del(.source_type)", "del(.tag)"]
    lines += ["# The event's own time, not that of its arrival."]
    lines += [f'.timestamp = parse_timestamp(."{plan.time_key}", "%+") ?? now()']
    if day := plan.own_indices_from:
        lines += [f"if .timestamp < t'{day}T00:00:00Z' {{ %index_suffix = \"\" }}"]
    return lines


def _remap(source: str, lines: list[str]) -> str:
    return f"type: remap\ninputs: [{source}]\nsource: |\n" + "".join(
        f"  {line}\n" for line in lines
    )


def _tls(listener: Listener) -> str:
    if not (listener.certificate and listener.key):
        return ""
    lines = ["enabled: true", f"crt_file: {quoted(listener.certificate)}"]
    lines += [f"key_file: {quoted(listener.key)}"]
    if listener.client_ca:
        lines += [f"ca_file: {quoted(listener.client_ca)}", "verify_certificate: true"]
    return "tls:\n" + "".join(f"  {line}\n" for line in lines)
