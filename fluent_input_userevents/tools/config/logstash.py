"""Logstash's pipe input."""

from textwrap import indent

from ...errors import UsageError
from .destination import API_KEY_VARIABLE, LOAD_THE_TEMPLATE, PASSWORD_VARIABLE, Endpoint
from .header import header
from .plan import Plan, shell, without_variables

_TAG = "[@metadata][userevents]"
_STDOUT = """\
# Replace this output with yours.
stdout {
  codec => json_lines
}
"""


def for_exec(plan: Plan) -> str:
    needs = f"""\
Needs Logstash {"8.8" if plan.destination else "8.0"} or later.
Its queue is in memory, and a kill loses events, unless logstash.yml has these lines:
  queue.type: persisted
  queue.checkpoint.writes: 1
"""
    if not plan.is_fragment:
        needs += f"  path.queue: {_yaml(str(plan.buffer))}\n"
    how_to_include = f"""\
Put this file in your pipeline's folder, such as /etc/logstash/conf.d. Events reach your own filters
and outputs, with one of these in {_TAG}: {", ".join(plan.tags)}.
"""
    pipes = "".join(map(_pipe, plan.with_log_file().inputs()))
    blocks = [_block("input", pipes), _block("filter", _only_ours(plan, _filters(plan)))]
    if plan.destination:
        blocks += [_block("output", _only_ours(plan, _elasticsearch(plan, plan.destination)))]
    elif not plan.is_fragment:
        blocks += [_block("output", _only_ours(plan, _STDOUT))]
    return "\n".join([header(plan, needs, how_to_include), *blocks])


def _block(title: str, body: str) -> str:
    return f"{title} {{\n{indent(body, '  ')}}}\n"


def _only_ours(plan: Plan, body: str) -> str:
    """All files of a pipeline are joined, so a bare filter or output would take other events."""
    tags = "|".join(plan.possible_tags).replace(".", "[.]")
    return _block(f"if {_TAG} =~ /^({tags})$/", body)


def _pipe(plan: Plan) -> str:
    return f"""\
pipe {{
  # This adapter streams, and sends again what a killed Logstash may not have queued. To keep that
  # safe, it writes about 1,000 events a second at most.
  # With exec, the kill that stops this input reaches the collector and not a shell.
  # Logstash does not log its stderr. Failures are in the --log-file.
  command => "exec {shell(plan.command("vector-exec-userevents"))}"
  # Not json_lines: this input strips the newline, and that codec would wait for it forever.
  # With ECS compatibility, each event would also carry a copy of itself.
  codec => json {{ ecs_compatibility => disabled }}
  ecs_compatibility => disabled
  add_field => {{ "{_TAG}" => "{plan.shared_tag}" }}
}}
"""


def _filters(plan: Plan) -> str:
    text = """\
# Logstash adds these to every event.
mutate {
  remove_field => ["command", "host", "@version"]
}
"""
    if plan.arrival_time:
        text += """\
# The time of arrival. An ECS event's own time remains in [rsa][timestamp].
ruby { code => 'event.set("@timestamp", LogStash::Timestamp.now)' }
"""
    elif plan.time_key != "@timestamp":  # Logstash adopts that field by itself.
        text += f"""\
# The event's own time, not that of its arrival.
date {{
  match => ["{plan.time_key}", "ISO8601"]
}}
"""
    if plan.destination:
        field = "".join(f"[{name}]" for name in plan.id_path)
        text += f"""\
# So a repeat replaces its first copy. An index rejects an empty or very long id.
if {field} =~ /\\A.{{1,100}}\\z/ {{
  mutate {{ add_field => {{ "[@metadata][id]" => "%{{{field}}}" }} }}
}} else {{
  ruby {{ code => 'event.set("[@metadata][id]", java.util.UUID.randomUUID.to_s)' }}
}}
mutate {{ replace => {{ "[@metadata][index]" => "{plan.index_prefix()}" }} }}
"""
    is_new = ""
    if plan.own_indices_from:
        text += 'mutate { replace => { "[@metadata][day]" => "%{+yyyy-MM-dd}" } }\n'
        is_new = f' and [@metadata][day] >= "{plan.own_indices_from}"'
    for log in plan.logs_with_own_index:
        text += f"""\
# Two logs may share an id, so this one has its own indices.
if {_TAG} == "{plan.tag_of(log)}"{is_new} {{
  mutate {{ replace => {{ "[@metadata][index]" => "{plan.index_prefix(log)}" }} }}
}}
"""
    return text


def _elasticsearch(plan: Plan, to: Endpoint) -> str:
    lines = [
        f'hosts => ["{to.origin}{to.path}"]',
        f"# An index for each day, by the event's own time. {LOAD_THE_TEMPLATE}",
        'index => "%{[@metadata][index]}-%{+yyyy.MM.dd}"',
        'document_id => "%{[@metadata][id]}"',
        "data_stream => false",
        "ilm_enabled => false",
        "manage_template => false",
        "# Logstash drops an event whose status is 400, as at the index's shard limit.",
        "# If the reply lists only errors, it logs the reason and sends the batch again.",
        f'bulk_path => "{to.path}/_bulk?filter_path=errors,items.*.error"',
        "retry_max_interval => 30",
    ]
    if to.user:
        lines += [f"user => {_quoted(to.user)}", f'password => "${{{PASSWORD_VARIABLE}}}"']
    if to.has_api_key:
        lines += [
            "# Before version 11.22.17, this plugin takes the key only in the form ID:KEY.",
            f'api_key => "${{{API_KEY_VARIABLE}}}"',
        ]
    if to.ca_file:
        lines += [f"ssl_certificate_authorities => [{_quoted(to.ca_file)}]"]
    return "elasticsearch {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _quoted(text: str) -> str:
    if '"' in text or text.endswith("\\"):
        raise UsageError(f"Logstash has no escape for the quote or backslash in {text}. Rename it.")
    return f'"{without_variables(text, "Logstash")}"'


def _yaml(text: str) -> str:
    return "'" + without_variables(text, "Logstash").replace("'", "''") + "'"
