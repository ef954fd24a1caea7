"""Vector."""

import json

from ..errors import UsageError
from .plan import LONGEST_ARCHIVED_LINE, Listener, Plan, archive_glob


def running(plan: Plan) -> str:
    command = plan.command("vector-exec-userevents", "--interval", f"{plan.seconds}s")
    words = "".join(f"      - {_quoted(word)}\n" for word in command)
    # Only in raw could one of these be RSA's own member; the schemas have no place for them.
    others = "" if plan.time_key == "timestamp" else "      del(.host)\n      del(.source_type)\n"
    return f"""\
{_data_dir(plan)}
sources:
  userevents:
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
    # The collector's diagnostics, which are routed apart below.
    include_stderr: true

transforms:
  userevents_streams:
    type: route
    inputs: [userevents]
    route:
      diagnostics: '.stream == "stderr" && .logger == "userevents"'

  rsa_events:
    type: remap
    inputs: [userevents_streams._unmatched]
    source: |
      # The event's own time, not that of its arrival.
      .timestamp = parse_timestamp(."{plan.time_key}", "%+") ?? now()
      # Vector copies argv and more into every event.
      del(.command)
      del(.pid)
      del(.stream)
{others}
sinks:
{_sink(plan, "rsa_events", [])}
  diagnostics:
    type: console
    inputs: [userevents_streams.diagnostics]
    target: stderr
    encoding:
      codec: json
      except_fields: [command]
"""


def tailing(plan: Plan) -> str:
    return f"""\
{_data_dir(plan)}
# A file's offset then moves only once its events are in the buffer below.
acknowledgements:
  enabled: true

sources:
  userevents:
    type: file
    include: [{_quoted(archive_glob(plan))}]
    read_from: beginning
    # A longer line is dropped.
    max_line_bytes: {LONGEST_ARCHIVED_LINE}
    # By default a file is known by its first line, which two files can share after a rewind.
    fingerprint:
      strategy: device_and_inode

transforms:
  rsa_events:
    type: remap
    inputs: [userevents]
    source: |
      . = object!(parse_json!(.message))
      # The event's own time, not that of its arrival.
      .timestamp = parse_timestamp(."{plan.time_key}", "%+") ?? now()

sinks:
{_sink(plan, "rsa_events", [])}"""


def receiving(plan: Plan, listener: Listener) -> str:
    if listener.address.port is None:
        raise UsageError("Vector never acknowledges on a Unix socket. Give --forward HOST:PORT.")
    if listener.shared_key_variable:
        raise UsageError("Vector has no shared-key handshake. Use TLS with a client certificate.")
    # Vector takes an IP address, not a name.
    address = str(listener.address).replace("localhost:", "127.0.0.1:")
    return f"""\
{_data_dir(plan)}
# The collector's receipt then waits until the event is in the buffer below.
acknowledgements:
  enabled: true

sources:
  userevents:
    type: fluent
    address: {_quoted(address)}
{_tls(listener)}
transforms:
  rsa_events:
    type: remap
    inputs: [userevents]
    source: |
      # The event's own time, not that of its arrival.
      .timestamp = parse_timestamp(."{plan.time_key}", "%+") ?? now()

sinks:
{_sink(plan, "rsa_events", ["host", "source_type", "tag"])}"""


def _data_dir(plan: Plan) -> str:
    directory = _quoted(str(plan.buffer("vector")))
    return f"# Must exist, and be writable by Vector.\ndata_dir: {directory}\n"


def _tls(listener: Listener) -> str:
    if not (listener.certificate and listener.key):
        return ""
    lines = ["enabled: true", f"crt_file: {_quoted(listener.certificate)}"]
    lines += [f"key_file: {_quoted(listener.key)}"]
    if listener.client_ca:
        lines += [f"ca_file: {_quoted(listener.client_ca)}", "verify_certificate: true"]
    return "    tls:\n" + "".join(f"      {line}\n" for line in lines)


def _sink(plan: Plan, source: str, added: list[str]) -> str:
    hidden = "" if plan.time_key == "timestamp" else ", ".join(["timestamp", *added])
    except_fields = f"      except_fields: [{hidden}]\n" if hidden else ""
    return f"""\
  # Replace this sink with yours, and keep its buffer. Sinks retry without limit by default.
  output:
    type: console
    inputs: [{source}]
    encoding:
      codec: json
{except_fields}\
    buffer:
      # Survives a restart.
      type: disk
      max_size: 1073741824
      # A full buffer slows the collector down, and drops nothing.
      when_full: block
"""


def _quoted(text: str) -> str:
    """Some versions expand "$" before they read the YAML and some do not. This suits both."""
    return json.dumps(text, ensure_ascii=False).replace("$", r"\x24")
