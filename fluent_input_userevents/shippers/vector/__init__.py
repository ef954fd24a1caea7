"""Vector."""

from ...errors import UsageError
from ..plan import LONGEST_ARCHIVED_LINE, Listener, Plan, archive_glob
from . import sinks
from .syntax import quoted


def running(plan: Plan) -> str:
    command = plan.command("vector-exec-userevents", "--interval", f"{plan.seconds}s")
    words = "".join(f"      - {quoted(word)}\n" for word in command)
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
{sinks.preparation(plan)}
      # Vector copies argv and more into every event.
      del(.command)
      del(.pid)
      del(.stream)
{others}
sinks:
{sinks.sink(plan, [])}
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
    include: [{quoted(archive_glob(plan))}]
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
{sinks.preparation(plan)}

sinks:
{sinks.sink(plan, [])}"""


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
    address: {quoted(address)}
{_tls(listener)}
transforms:
  rsa_events:
    type: remap
    inputs: [userevents]
    source: |
{sinks.preparation(plan)}

sinks:
{sinks.sink(plan, ["host", "source_type", "tag"])}"""


def _data_dir(plan: Plan) -> str:
    directory = quoted(str(plan.buffer("vector")))
    return f"# Must exist, and be writable by Vector.\ndata_dir: {directory}\n{sinks.secrets(plan)}"


def _tls(listener: Listener) -> str:
    if not (listener.certificate and listener.key):
        return ""
    lines = ["enabled: true", f"crt_file: {quoted(listener.certificate)}"]
    lines += [f"key_file: {quoted(listener.key)}"]
    if listener.client_ca:
        lines += [f"ca_file: {quoted(listener.client_ca)}", "verify_certificate: true"]
    return "    tls:\n" + "".join(f"      {line}\n" for line in lines)
