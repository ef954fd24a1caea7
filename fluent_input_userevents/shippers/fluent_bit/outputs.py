"""Fluent Bit's output for each destination."""

from ..destination import (
    LOAD_THE_TEMPLATE,
    PASSWORD_VARIABLE,
    SOURCETYPE,
    SPLUNK_TOKEN_VARIABLE,
    Destination,
)
from ..plan import Plan
from .syntax import Section, Setting, literal, variable

_FROM_ENVIRONMENT = "From Fluent Bit's environment."


def output(plan: Plan) -> Section:
    if (to := plan.destination) is None:
        name, *settings = _stdout()
    else:
        name, *settings = {"splunk": _splunk, "sentinel": _sentinel}.get(to.kind, _index)(plan, to)
        if to.is_secure:
            settings += [Setting("tls", "on"), Setting("tls.verify_hostname", "on")]
        if to.ca_file:
            settings += [Setting("tls.ca_file", literal(to.ca_file))]
    retries = Setting("retry_limit", "no_limits", "By default a chunk is dropped after one retry.")
    return [name, Setting("match", "*"), *settings, retries]


def filters(plan: Plan) -> Section:
    if not (plan.destination and plan.destination.is_index and plan.time_key == "@timestamp"):
        return []
    why = "The output writes it again, and an index refuses it twice."
    name = Setting("name", "record_modifier")
    return [name, Setting("match", "*"), Setting("remove_key", "@timestamp", why)]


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


def _index(plan: Plan, to: Destination) -> Section:
    first, *rest = plan.id_path
    id_key = f"${first}" + "".join(f"['{name}']" for name in rest)
    settings = [
        Setting("name", "opensearch", "Also for Elasticsearch: `es` drops events that get a 429."),
        Setting("host", to.host),
        Setting("port", to.port),
        *([Setting("path", to.path)] if to.path else []),
        Setting("logstash_format", "on", "An index for each day, by the event's own time."),
        Setting("logstash_prefix", plan.index_prefix, LOAD_THE_TEMPLATE),
        Setting("id_key", id_key, "So a repeat replaces its first copy."),
        Setting("write_operation", "index", "With create, a repeat gets a 409 and is retried."),
        Setting("suppress_type_name", "on"),
        Setting("buffer_size", "false", "No limit: a reply that is cut counts as a failure."),
    ]
    if to.user:
        password = Setting("http_passwd", variable(PASSWORD_VARIABLE), _FROM_ENVIRONMENT)
        settings += [Setting("http_user", literal(to.user)), password]
    return settings


def _splunk(plan: Plan, to: Destination) -> Section:
    return [
        Setting("name", "splunk", "It drops what gets a 4xx, as with a wrong token."),
        Setting("host", to.host),
        Setting("port", to.port),
        Setting("splunk_token", variable(SPLUNK_TOKEN_VARIABLE), _FROM_ENVIRONMENT),
        Setting("event_sourcetype", SOURCETYPE),
    ]


def _sentinel(plan: Plan, to: Destination) -> Section:
    rule, table = to.rule_and_table or (variable("AZURE_DCR_ID"), "RSAIDPlus_CL")
    return [
        Setting("name", "azure_logs_ingestion"),
        Setting("tenant_id", variable("AZURE_TENANT_ID"), _FROM_ENVIRONMENT),
        Setting("client_id", variable("AZURE_CLIENT_ID")),
        Setting("client_secret", variable("AZURE_CLIENT_SECRET")),
        Setting("dce_url", to.origin),
        Setting("dcr_id", rule),
        Setting("table_name", table),
        Setting(
            "time_key", "TimeGenerated", f"Azure replaces an old one; query by {plan.time_key}."
        ),
        Setting("time_generated", "true"),
    ]
