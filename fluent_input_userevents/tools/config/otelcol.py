"""The OpenTelemetry Collector's Forward receiver, and an exporter whose queue is on disk."""

import json

from ...errors import UsageError
from .header import header
from .plan import Listener, Plan

_NEEDS = """\
Needs the OpenTelemetry Collector 0.165 or later, with fluent_forward and file_storage, as in
its contrib distribution.
"""
_HOW_TO_INCLUDE = """\
Give this file to the Collector as a second --config, and add its receiver to a logs pipeline:
  receivers: [..., fluent_forward/{name}]
To lose nothing, that pipeline needs no batch processor, which acknowledges what it holds only in
memory. Each of its exporters needs:
  sending_queue:
    storage: file_storage    # Survives a restart. Define that extension, with fsync: true.
    block_on_overflow: true  # By default a full queue drops.
  retry_on_failure:
    max_elapsed_time: 0      # By default retries end after five minutes.
A fluent_forward receiver that you have already will do in place of this one.
"""
_HOW_TO_INCLUDE_WITH_EXPORTER = """\
Give this file to the Collector as a second --config. A list in it would replace yours, so add its
extension to your own service section:
  extensions: [..., file_storage/{name}]
"""
_TO_THE_SCREEN = """
exporters:
  debug:
    verbosity: detailed

service:
  pipelines:
    logs/{name}:
      receivers: [fluent_forward/{name}]
      exporters: [debug]
"""


def for_forward(plan: Plan, listener: Listener) -> str:
    if listener.certificate or listener.shared_key_variable:
        raise UsageError(
            "The Collector's Forward receiver has no TLS and no handshake. Leave those options "
            "out, and run `userevents collect` on the same machine or in the same pod."
        )
    host, port = listener.address
    address = str(listener.address) if port else f"unix://{host}"
    how_to_include = _HOW_TO_INCLUDE_WITH_EXPORTER if plan.destination else _HOW_TO_INCLUDE
    text = f"""\
{header(plan, _NEEDS, how_to_include.format(name=plan.name))}
receivers:
  # An event's fields become attributes, except that "message" becomes the body.
  fluent_forward/{plan.name}:
    endpoint: {_quoted(address)}
"""
    if plan.destination:
        return text + _exporter(plan, plan.destination.origin + plan.destination.path)
    return text if plan.is_fragment else text + _TO_THE_SCREEN.format(name=plan.name)


def _exporter(plan: Plan, url: str) -> str:
    ca_file = plan.destination and plan.destination.ca_file
    tls = f"    tls:\n      ca_file: {_quoted(ca_file)}\n" if ca_file else ""
    extensions = "" if plan.is_fragment else f"  extensions: [file_storage/{plan.name}]\n"
    return f"""
extensions:
  file_storage/{plan.name}:
    directory: {_quoted(str(plan.buffer))}
    create_directory: true
    # Survives a power cut.
    fsync: true

exporters:
  # It drops what gets a 400, 401, 403 or 500, as OTLP demands. `verify --against` finds that.
  otlp_http/{plan.name}:
    endpoint: {_quoted(url)}
{tls}\
    sending_queue:
      # Survives a restart.
      storage: file_storage/{plan.name}
      # By default a full queue drops.
      block_on_overflow: true
    retry_on_failure:
      # By default retries end after five minutes.
      max_elapsed_time: 0

service:
{extensions}\
  pipelines:
    # Add no batch processor. It acknowledges what it holds only in memory.
    logs/{plan.name}:
      receivers: [fluent_forward/{plan.name}]
      exporters: [otlp_http/{plan.name}]
"""


def _quoted(text: str) -> str:
    """Quote text for YAML, and double each "$", which would otherwise start a variable."""
    return json.dumps(text.replace("$", "$$"), ensure_ascii=False)
