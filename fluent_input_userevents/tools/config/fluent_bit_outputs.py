"""Fluent Bit's output for each destination."""

import uuid

from ...formats.cef import LONGEST_LINE
from .destination import (
    API_KEY_VARIABLE,
    LOAD_THE_TEMPLATE,
    LOKI_PUSH_PATH,
    PASSWORD_VARIABLE,
    SOURCETYPE,
    SPLUNK_TOKEN_VARIABLE,
    SYSLOG_HOST,
    SYSLOG_PROGRAM,
    Endpoint,
)
from .fluent_bit_syntax import Key, Section, literal, variable
from .plan import DEFAULT_TAG, Plan

_FROM_ENVIRONMENT = "From Fluent Bit's environment."


def outputs(plan: Plan) -> list[Section]:
    """Return an output for each log that has its own index or label, and one for the rest."""
    if plan.is_fragment and not plan.destination:
        return []
    logs = plan.logs_with_own_index
    if plan.destination and plan.destination.kind == "loki" and plan.separates_logs:
        logs = ["admin", "system"]  # Each has its label, also when only the buffer holds it.
    apart = {log: plan.tag_of(log) for log in logs}
    rest = _output(plan, "user", _match(plan, without=[*apart.values()]))
    return [rest, *(_output(plan, log, Key("match", tag)) for log, tag in apart.items())]


def filters(plan: Plan) -> list[Section]:
    sections = []
    if plan.own_indices_from:
        why = "These days' events may be in that index already."
        is_old = f"key_value_matches {plan.time_key} {_before(plan.own_indices_from)}"
        move = [Key("condition", is_old), Key("add", f"rsa_index {plan.index_prefix()}", why)]
        sections += [[Key("name", "modify"), _match(plan, without=[plan.tag_of("user")]), *move]]
    if not plan.destination or plan.time_key != "@timestamp":
        return sections
    if plan.destination.is_index:
        why = "The output writes it again, and an index refuses it twice."
        name, change = "record_modifier", Key("remove_key", "@timestamp", why)
    elif plan.destination.kind == "sentinel":
        why = "A column's name cannot begin with @."
        name, change = "modify", Key("rename", "@timestamp timestamp", why)
    else:
        return sections
    return [*sections, [Key("name", name), _match(plan, without=[]), change]]


def _before(day: str) -> str:
    """Return a regular expression for the dates before this one. Fluent Bit cannot compare text."""
    # An earlier date is the same up to some digit, which is smaller.
    places = [at for at, digit in enumerate(day) if digit in "123456789"]
    return f"^({'|'.join(f'{day[:at]}[0-{int(day[at]) - 1}]' for at in places)})"


def service(plan: Plan) -> Section:
    """Return the global settings that the output needs."""
    if plan.destination is None:
        return []
    keys = [Key("scheduler.cap", 30, "Seconds between retries; by default up to 2,000.")]
    if plan.destination.kind == "sentinel":
        keys += [Key("flush", 0.02, "A chunk is one request, and Azure takes 1 MB.")]
    return keys


def _match(plan: Plan, without: list[str]) -> Key:
    """Match our own events, including those that an earlier configuration left in the buffer."""
    why = "Any other tag is dropped, so `collect` needs the same --tag." if plan.listener else ""
    if plan.tag == DEFAULT_TAG and not plan.is_fragment and not without:
        return Key("match", plan.tag_of("*"), why)
    tags = [tag for tag in plan.possible_tags if tag not in without]
    if len(tags) == 1:
        return Key("match", tags[0], why)
    return Key("match_regex", f"^({'|'.join(tags)})$".replace(".", "[.]"), why)


def _output(plan: Plan, log: str, match: Key) -> Section:
    to = plan.destination
    if to is None:
        name = Key("name", "stdout", "Replace this output with yours, and keep retry_limit.")
        keys = [Key("format", "json_lines"), Key("json_date_key", "false")]
    else:
        name, *keys = (_index if to.is_index else _OUTPUTS[to.kind])(plan, to, log)
        if to.kind != "sentinel":
            keys = [Key("host", to.host), Key("port", to.port), *keys]
        if to.user:
            password = Key("http_passwd", variable(PASSWORD_VARIABLE), _FROM_ENVIRONMENT)
            keys += [Key("http_user", literal(to.user)), password]
        if to.is_secure:
            keys += [Key("tls", "on"), Key("tls.verify_hostname", "on")]
        if to.ca_file:
            keys += [Key("tls.ca_file", literal(to.ca_file))]
    retries = Key("retry_limit", "no_limits", "By default a chunk is dropped after one retry.")
    return [name, match, *keys, retries]


def _index(plan: Plan, to: Endpoint, log: str) -> Section:
    first, *rest = plan.id_path
    id_key = f"${first}" + "".join(f"['{name}']" for name in rest)
    plugin = [Key("name", "opensearch", "Also for Elasticsearch: `es` drops what is rejected.")]
    plugin += [Key("path", to.path)] if to.path else []
    settings = [
        *(_es_plugin(to) if to.has_api_key else plugin),
        Key("logstash_format", "on", "An index for each day, by the event's own time."),
        Key("logstash_prefix", plan.index_prefix(log), LOAD_THE_TEMPLATE),
        Key("id_key", id_key, "So a repeat replaces its first copy."),
        Key("write_operation", "index", "With create, a repeat gets a 409 and is retried."),
        Key("suppress_type_name", "on"),
        Key("buffer_size", "false", "No limit: a reply that is cut counts as a failure."),
        Key("trace_error", "on", "Otherwise it does not say why a document is rejected."),
    ]
    if plan.own_indices_from and log != "user":
        settings += [Key("logstash_prefix_key", "rsa_index", "If an event has it, it wins.")]
    return settings


def _es_plugin(to: Endpoint) -> Section:
    """Return the settings of the `es` output, the only one that takes an API key.

    It acknowledges a chunk if any one of its items succeeded, so we make the reply list only the
    failures. The plugin appends /_bulk to `path`, where it becomes a filter that matches nothing.
    """
    path = f"{to.path}/_bulk?filter_path=errors,items.*.error,"
    return [
        Key("name", "es"),
        Key("http_api_key", variable(API_KEY_VARIABLE), _FROM_ENVIRONMENT),
        Key("path", path, "Keep this filter, or rejected events are dropped."),
    ]


def _loki(plan: Plan, to: Endpoint, log: str) -> Section:
    if not plan.separates_logs:
        log = plan.logs[0] if len(plan.logs) == 1 else "events"
    why = "Retries come in any order, and Loki drops what is an hour behind its stream."
    return [
        Key("name", "loki"),
        Key("uri", to.path + LOKI_PUSH_PATH),
        Key("labels", f"job=userevents, name={plan.name}, log={log}, hour=$arrival_hour", why),
        Key("remove_keys", "arrival_hour, arrival_padding"),
        *([Key("tenant_id", to.tenant_id)] if to.tenant_id else []),
    ]


def _splunk(plan: Plan, to: Endpoint, log: str) -> Section:
    channel = str(uuid.uuid5(uuid.NAMESPACE_URL, str(plan.directory)))
    return [
        Key("name", "splunk", "It drops what gets a 4xx, as with a wrong token."),
        Key("splunk_token", variable(SPLUNK_TOKEN_VARIABLE), _FROM_ENVIRONMENT),
        Key("event_sourcetype", SOURCETYPE),
        Key("channel", channel, "A token with indexer acknowledgement demands one."),
    ]


def _sentinel(plan: Plan, to: Endpoint, log: str) -> Section:
    rule, table = to.rule_and_table or (variable("AZURE_DCR_ID"), "RSAIDPlus_CL")
    own_time = plan.time_key.removeprefix("@")
    return [
        Key("name", "azure_logs_ingestion"),
        Key("tenant_id", variable("AZURE_TENANT_ID"), _FROM_ENVIRONMENT),
        Key("client_id", variable("AZURE_CLIENT_ID")),
        Key("client_secret", variable("AZURE_CLIENT_SECRET")),
        Key("dce_url", to.origin),
        Key("dcr_id", rule),
        Key("table_name", table),
        Key("time_key", "TimeGenerated", f"Azure replaces an old one; query by {own_time}."),
        Key("time_generated", "true"),
    ]


def _syslog(plan: Plan, to: Endpoint, log: str) -> Section:
    return [
        Key("name", "syslog", "Syslog gives no receipt: see docs/destinations.md."),
        Key("mode", "tcp", "The default is UDP."),
        Key("syslog_format", "rfc3164", "With rfc5424, a byte order mark precedes CEF:0."),
        Key("syslog_hostname_preset", SYSLOG_HOST),
        Key("syslog_appname_preset", SYSLOG_PROGRAM),
        Key("syslog_message_key", "message"),
        Key("syslog_maxsize", 2 * LONGEST_LINE, "A longer message is cut."),
    ]


_OUTPUTS = {"loki": _loki, "splunk": _splunk, "sentinel": _sentinel, "syslog": _syslog}
