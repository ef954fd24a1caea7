"""Fluentd's output for each destination."""

import re
from textwrap import indent

from ...errors import UsageError
from ..destination import LOAD_THE_TEMPLATE, PASSWORD_VARIABLE, Destination
from ..plan import Plan
from .syntax import from_environment, quoted

_STDOUT = """\
# Replace this output with yours, and keep its buffer.
@type stdout
<format>
  @type json
</format>
"""


def output(plan: Plan) -> str:
    buffer = str(plan.buffer("fluentd"))
    if re.search(r"[*?\[\\]", buffer):
        raise UsageError(
            f"Fluentd reads {buffer} as a pattern, and would not find its buffer after a restart. "
            "Choose a --checkpoint-dir without * ? [ or a backslash."
        )
    return f"""\
<label @USEREVENTS>
  # An event that nothing matches is dropped.
  <match **>
{indent(_index(plan, plan.destination) if plan.destination else _STDOUT, "    ")}\
    <buffer>
      # Survives a restart.
      @type file
      path {quoted(buffer)}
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


def _index(plan: Plan, to: Destination) -> str:
    is_opensearch = to.kind == "opensearch"
    lines = [
        f"# Needs the gem fluent-plugin-{to.kind}.",
        f"@type {to.kind}",
        f"scheme {'https' if to.is_secure else 'http'}",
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
        "# Otherwise Fluentd does not start while the cluster is down.",
        f"verify_{'os' if is_opensearch else 'es'}_version_at_startup false",
        f"default_{to.kind}_version {2 if is_opensearch else 8}",
        "# Keep to this address, which may be a proxy's.",
        "reload_connections false",
        "reconnect_on_error true",
        "request_timeout 60s",
    ]
    if to.user:
        lines += [f"user {quoted(to.user)}", f"password {from_environment(PASSWORD_VARIABLE)}"]
    if to.ca_file:
        lines += [f"ca_file {quoted(to.ca_file)}"]
    return "".join(f"{line}\n" for line in lines)
