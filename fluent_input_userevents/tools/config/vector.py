"""Vector's source for each route, and the file around it.

Its disk buffer can lose events (docs/vector.md). So wherever the sink can confirm in time, the
buffer is in memory, and the sink's acknowledgement goes all the way back to the source.
"""

import zlib

from ...errors import UsageError
from ...outputs.address import Address
from . import vector_sinks as sinks
from .plan import LONGEST_ARCHIVED_LINE, Listener, Plan, archive_glob
from .vector_sinks import quoted

# These are below the ephemeral ports, so no outgoing connection takes one by chance.
_OWN_PORTS = range(25_000, 30_000)
_PROBES = """\
  # The sink notices a closed connection only when it next writes, and drops what it was writing.
  # These probes make it notice first. Vector warns that they could be lost, which is their job.
  probes:
    type: demo_logs
    format: shuffle
    lines: [probe]
    interval: 0.1
"""
_EMPTY_PROBES = """\
  # No byte of a probe is sent.
  empty_probes:
    type: remap
    inputs: [probes]
    source: '.message = ""'
"""


def for_exec(plan: Plan) -> str:
    return _exec_with_acks(plan) if plan.destination else _exec_through_the_pipe(plan)


def for_archive(plan: Plan) -> str:
    return f"""\
{_head(plan)}
# A file's offset then moves only once the sink has delivered its events.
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

{_transforms(plan, ". = object!(parse_json!(.message))")}
sinks:
{sinks.sink(plan, [])}"""


def for_forward(plan: Plan, listener: Listener) -> str:
    if listener.address.port is None:
        raise UsageError("Vector never acknowledges on a Unix socket. Give --forward HOST:PORT.")
    if listener.shared_key_variable:
        raise UsageError("Vector has no shared-key handshake. Use TLS with a client certificate.")
    # Vector takes an IP address, not a name.
    address = str(listener.address).replace("localhost:", "127.0.0.1:")
    return _listening(plan, address, _tls(listener))


def _exec_with_acks(plan: Plan) -> str:
    # The port depends on the checkpoint's path, so that two tenants on one machine differ.
    port = _OWN_PORTS[zlib.crc32(bytes(plan.directory)) % len(_OWN_PORTS)]
    address = str(Address("127.0.0.1", port))
    collector = f"""
  # A pipe gives no receipt, so this sends its events to the source above.
  # If that port is taken, change it in both places.
  collector:
{_exec(plan, "--forward", address)}"""
    no_receipts = """\
    # Otherwise Vector warns of data loss, though no event comes this way.
    acknowledgements:
      enabled: false
"""
    return _listening(plan, address, collector) + _diagnostics("collector") + no_receipts


def _exec_through_the_pipe(plan: Plan) -> str:
    # In raw, one of these could be RSA's own field. The other formats have no place for them.
    others = "" if plan.format == "raw" else "      del(.host)\n      del(.source_type)\n"
    return f"""\
{_head(plan)}
sources:
  userevents:
{_exec(plan)}
transforms:
  userevents_streams:
    type: route
    inputs: [userevents]
    route:
      diagnostics: '.stream == "stderr" && .logger == "userevents"'

{_remap(plan, "userevents_streams._unmatched")}\
      # Vector copies argv and more into every event.
      del(.command)
      del(.pid)
      del(.stream)
{others}
sinks:
{sinks.sink(plan, [])}
{_diagnostics("userevents_streams.diagnostics")}"""


def _listening(plan: Plan, address: str, more: str) -> str:
    """Return a file with a Forward source. `more` continues the `sources` section."""
    where = "the destination has the event" if plan.destination else "the event is in the buffer"
    return f"""\
{_head(plan)}
# The collector's receipt then waits until {where}.
acknowledgements:
  enabled: true

sources:
  userevents:
    type: fluent
    address: {quoted(address)}
{more}
{_transforms(plan)}
sinks:
{sinks.sink(plan, ["host", "source_type", "tag"])}"""


def _exec(plan: Plan, *more: str) -> str:
    command = plan.command("vector-exec-userevents", "--interval", f"{plan.seconds}s", *more)
    words = "".join(f"      - {quoted(word)}\n" for word in command)
    return f"""\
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


def _transforms(plan: Plan, *first: str) -> str:
    """Return the `transforms` section. For syslog, it first adds a source to the section above."""
    remap = _remap(plan, "userevents", *first)
    if plan.destination and plan.destination.kind == "syslog":
        return f"{_PROBES}\ntransforms:\n{_EMPTY_PROBES}\n{remap}"
    return f"transforms:\n{remap}"


def _remap(plan: Plan, source: str, *first: str) -> str:
    lines = "".join(f"      {line}\n" for line in (*first, *sinks.preparation(plan)))
    return f"  rsa_events:\n    type: remap\n    inputs: [{source}]\n    source: |\n{lines}"


def _diagnostics(source: str) -> str:
    return f"""\
  diagnostics:
    type: console
    inputs: [{source}]
    target: stderr
    encoding:
      codec: json
      except_fields: [command]
"""


def _head(plan: Plan) -> str:
    return f"""\
# Needs Vector 0.31 or later.

# Must exist, and be writable by Vector.
data_dir: {quoted(str(plan.buffer("vector")))}
{sinks.secrets(plan)}"""


def _tls(listener: Listener) -> str:
    if not (listener.certificate and listener.key):
        return ""
    lines = ["enabled: true", f"crt_file: {quoted(listener.certificate)}"]
    lines += [f"key_file: {quoted(listener.key)}"]
    if listener.client_ca:
        lines += [f"ca_file: {quoted(listener.client_ca)}", "verify_certificate: true"]
    return "    tls:\n" + "".join(f"      {line}\n" for line in lines)
