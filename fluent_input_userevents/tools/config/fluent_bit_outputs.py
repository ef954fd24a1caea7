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


class Setting(NamedTuple):
    name: str
    value: str | float
    why: str = ""


Section = list[Setting]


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
            settings += [Setting("tls", "on"), Setting("tls.verify_hostname", "on")]
        if to.ca_file:
            settings += [Setting("tls.ca_file", literal(to.ca_file))]
    retries = Setting("retry_limit", "no_limits", "By default a chunk is dropped after one retry.")
    return [name, Setting("match", "*"), *settings, retries]


def filters(plan: Plan) -> Section:
    if not plan.destination or plan.time_key != "@timestamp":
        return []
    if plan.destination.is_index:
        why = "The output writes it again, and an index refuses it twice."
        name, change = "record_modifier", Setting("remove_key", "@timestamp", why)
    elif plan.destination.kind == "sentinel":
        why = "A column's name cannot begin with @."
        name, change = "modify", Setting("rename", "@timestamp timestamp", why)
    else:
        return []
    return [Setting("name", name), Setting("match", "*"), change]


def service(plan: Plan) -> Section:
    if plan.destination is None:
        return [Setting("flush", 1)]
    retry_cap = Setting("scheduler.cap", 30, "Seconds between retries; by default up to 2,000.")
    if plan.destination.kind == "sentinel":
        return [Setting("flush", 0.02, "A chunk is one request, and Azure takes 1 MB."), retry_cap]
    return [Setting("flush", 1), retry_cap]


def _stdout() -> Section:
    return [
        Setting("name", "stdout", "Replace this output with yours, and keep retry_limit."),
        Setting("format", "json_lines"),
        Setting("json_date_key", "false"),
    ]


def _index(plan: Plan, to: Endpoint) -> Section:
    first, *rest = plan.id_path
    id_key = f"${first}" + "".join(f"['{name}']" for name in rest)
    settings = [
        *(_es_plugin(to) if to.has_api_key else _opensearch_plugin(to)),
        Setting("host", to.host),
        Setting("port", to.port),
        Setting("logstash_format", "on", "An index for each day, by the event's own time."),
        Setting("logstash_prefix", plan.index_prefix, LOAD_THE_TEMPLATE),
        Setting("id_key", id_key, "So a repeat replaces its first copy."),
        Setting("write_operation", "index", "With create, a repeat gets a 409 and is retried."),
        Setting("suppress_type_name", "on"),
        Setting("buffer_size", "false", "No limit: a reply that is cut counts as a failure."),
        Setting("trace_error", "on", "Otherwise it does not say why a document is rejected."),
    ]
    if to.user:
        password = Setting("http_passwd", variable(PASSWORD_VARIABLE), _FROM_ENVIRONMENT)
        settings += [Setting("http_user", literal(to.user)), password]
    return settings


def _opensearch_plugin(to: Endpoint) -> Section:
    name = Setting("name", "opensearch", "Also for Elasticsearch: `es` drops what is rejected.")
    return [name, Setting("path", to.path)] if to.path else [name]


def _es_plugin(to: Endpoint) -> Section:
    """Return the settings of the `es` output, the only one that takes an API key.

    It acknowledges a chunk if any one of its items succeeded, so we make the reply list only the
    failures. The plugin appends /_bulk to `path`, where it becomes a filter that matches nothing.
    """
    path = f"{to.path}/_bulk?filter_path=errors,items.*.error,"
    return [
        Setting("name", "es"),
        Setting("http_api_key", variable(API_KEY_VARIABLE), _FROM_ENVIRONMENT),
        Setting("path", path, "Keep this filter, or rejected events are dropped."),
    ]


def _splunk(plan: Plan, to: Endpoint) -> Section:
    channel = str(uuid.uuid5(uuid.NAMESPACE_URL, str(plan.directory)))
    return [
        Setting("name", "splunk", "It drops what gets a 4xx, as with a wrong token."),
        Setting("host", to.host),
        Setting("port", to.port),
        Setting("splunk_token", variable(SPLUNK_TOKEN_VARIABLE), _FROM_ENVIRONMENT),
        Setting("event_sourcetype", SOURCETYPE),
        Setting("channel", channel, "A token with indexer acknowledgement demands one."),
    ]


def _sentinel(plan: Plan, to: Endpoint) -> Section:
    rule, table = to.rule_and_table or (variable("AZURE_DCR_ID"), "RSAIDPlus_CL")
    own_time = plan.time_key.removeprefix("@")
    return [
        Setting("name", "azure_logs_ingestion"),
        Setting("tenant_id", variable("AZURE_TENANT_ID"), _FROM_ENVIRONMENT),
        Setting("client_id", variable("AZURE_CLIENT_ID")),
        Setting("client_secret", variable("AZURE_CLIENT_SECRET")),
        Setting("dce_url", to.origin),
        Setting("dcr_id", rule),
        Setting("table_name", table),
        Setting("time_key", "TimeGenerated", f"Azure replaces an old one; query by {own_time}."),
        Setting("time_generated", "true"),
    ]


def _syslog(plan: Plan, to: Endpoint) -> Section:
    return [
        Setting("name", "syslog", "Syslog gives no receipt: see docs/destinations.md."),
        Setting("host", to.host),
        Setting("port", to.port),
        Setting("mode", "tcp", "The default is UDP."),
        Setting("syslog_format", "rfc3164", "With rfc5424, a byte order mark precedes CEF:0."),
        Setting("syslog_hostname_preset", SYSLOG_HOST),
        Setting("syslog_appname_preset", SYSLOG_PROGRAM),
        Setting("syslog_message_key", "message"),
        Setting("syslog_maxsize", 2 * LONGEST_LINE, "A longer message is cut."),
    ]


_OUTPUTS = {
    "opensearch": _index,
    "elasticsearch": _index,
    "splunk": _splunk,
    "sentinel": _sentinel,
    "syslog": _syslog,
}
