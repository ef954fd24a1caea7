"""Fluent Bit's syntax, and its output for each destination."""

import json
import re
import uuid
from typing import NamedTuple

from ...formats.cef import LONGEST_LINE
from .destination import (
    API_KEY_VARIABLE,
    LOAD_THE_TEMPLATE,
    PASSWORD_VARIABLE,
    SOURCETYPE,
    SPLUNK_TOKEN_VARIABLE,
    SYSLOG_HOST,
    SYSLOG_PROGRAM,
    Endpoint,
)
from .plan import Plan, without_variables

_FROM_ENVIRONMENT = "From Fluent Bit's environment."


class Key(NamedTuple):
    """One setting of a section, with the reason that goes in its comment."""

    name: str
    value: str | float
    why: str = ""


Section = list[Key]


def literal(text: str) -> str:
    return without_variables(text, "Fluent Bit")


def variable(name: str) -> str:
    return f"${{{name}}}"


def as_yaml(service: Section, parser: Section, **pipeline: Section) -> str:
    """Write the sections as YAML, without the empty ones. `pipeline` has inputs to outputs."""
    lines = ["service:", *_mapping(service, "  ")]
    if parser:
        lines += ["", "parsers:", *_mapping(parser, "  - ")]
    lines += ["", "pipeline:"]
    for title, section in pipeline.items():
        if section:
            lines += [f"  {title}:", *_mapping(section, "    - "), ""]
    return "\n".join(lines)


def _mapping(section: Section, lead: str) -> list[str]:
    lines = []
    for name, value, why in section:
        plain = re.fullmatch(r"[\w./-]+", str(value), re.ASCII) and name != "tag"
        text = value if plain else json.dumps(value, ensure_ascii=False)
        lines.append(f"{lead}{name}: {text}" + (f"  # {why}" if why else ""))
        lead = " " * len(lead)
    return lines


def output(plan: Plan) -> Section:
    to = plan.destination
    if to is None:
        name, *settings = _stdout()
    else:
        name, *settings = _OUTPUTS[to.kind](plan, to)
        if to.is_secure:
            settings += [Key("tls", "on"), Key("tls.verify_hostname", "on")]
        if to.ca_file:
            settings += [Key("tls.ca_file", literal(to.ca_file))]
    retries = Key("retry_limit", "no_limits", "By default a chunk is dropped after one retry.")
    return [name, Key("match", "*"), *settings, retries]


def filters(plan: Plan) -> Section:
    if not plan.destination or plan.time_key != "@timestamp":
        return []
    if plan.destination.is_index:
        why = "The output writes it again, and an index refuses it twice."
        name, change = "record_modifier", Key("remove_key", "@timestamp", why)
    elif plan.destination.kind == "sentinel":
        why = "A column's name cannot begin with @."
        name, change = "modify", Key("rename", "@timestamp timestamp", why)
    else:
        return []
    return [Key("name", name), Key("match", "*"), change]


def service(plan: Plan) -> Section:
    if plan.destination is None:
        return [Key("flush", 1)]
    retry_cap = Key("scheduler.cap", 30, "Seconds between retries; by default up to 2,000.")
    if plan.destination.kind == "sentinel":
        return [Key("flush", 0.02, "A chunk is one request, and Azure takes 1 MB."), retry_cap]
    return [Key("flush", 1), retry_cap]


def _stdout() -> Section:
    return [
        Key("name", "stdout", "Replace this output with yours, and keep retry_limit."),
        Key("format", "json_lines"),
        Key("json_date_key", "false"),
    ]


def _index(plan: Plan, to: Endpoint) -> Section:
    first, *rest = plan.id_path
    id_key = f"${first}" + "".join(f"['{name}']" for name in rest)
    settings = [
        *(_es_plugin(to) if to.has_api_key else _opensearch_plugin(to)),
        Key("host", to.host),
        Key("port", to.port),
        Key("logstash_format", "on", "An index for each day, by the event's own time."),
        Key("logstash_prefix", plan.index_prefix, LOAD_THE_TEMPLATE),
        Key("id_key", id_key, "So a repeat replaces its first copy."),
        Key("write_operation", "index", "With create, a repeat gets a 409 and is retried."),
        Key("suppress_type_name", "on"),
        Key("buffer_size", "false", "No limit: a reply that is cut counts as a failure."),
        Key("trace_error", "on", "Otherwise it does not say why a document is rejected."),
    ]
    if to.user:
        password = Key("http_passwd", variable(PASSWORD_VARIABLE), _FROM_ENVIRONMENT)
        settings += [Key("http_user", literal(to.user)), password]
    return settings


def _opensearch_plugin(to: Endpoint) -> Section:
    name = Key("name", "opensearch", "Also for Elasticsearch: `es` drops what is rejected.")
    return [name, Key("path", to.path)] if to.path else [name]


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


def _splunk(plan: Plan, to: Endpoint) -> Section:
    channel = str(uuid.uuid5(uuid.NAMESPACE_URL, str(plan.directory)))
    return [
        Key("name", "splunk", "It drops what gets a 4xx, as with a wrong token."),
        Key("host", to.host),
        Key("port", to.port),
        Key("splunk_token", variable(SPLUNK_TOKEN_VARIABLE), _FROM_ENVIRONMENT),
        Key("event_sourcetype", SOURCETYPE),
        Key("channel", channel, "A token with indexer acknowledgement demands one."),
    ]


def _sentinel(plan: Plan, to: Endpoint) -> Section:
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


def _syslog(plan: Plan, to: Endpoint) -> Section:
    return [
        Key("name", "syslog", "Syslog gives no receipt: see docs/destinations.md."),
        Key("host", to.host),
        Key("port", to.port),
        Key("mode", "tcp", "The default is UDP."),
        Key("syslog_format", "rfc3164", "With rfc5424, a byte order mark precedes CEF:0."),
        Key("syslog_hostname_preset", SYSLOG_HOST),
        Key("syslog_appname_preset", SYSLOG_PROGRAM),
        Key("syslog_message_key", "message"),
        Key("syslog_maxsize", 2 * LONGEST_LINE, "A longer message is cut."),
    ]


_OUTPUTS = {
    "opensearch": _index,
    "elasticsearch": _index,
    "splunk": _splunk,
    "sentinel": _sentinel,
    "syslog": _syslog,
}
