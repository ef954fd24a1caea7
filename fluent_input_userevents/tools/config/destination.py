"""The SIEM or index that a shipper sends events to. Secrets stay in the shipper's environment."""

import re
from typing import NamedTuple
from urllib.parse import urlsplit

from ...auth.urls import is_loopback
from ...errors import UsageError

PASSWORD_VARIABLE = "USEREVENTS_DESTINATION_PASSWORD"
API_KEY_VARIABLE = "USEREVENTS_DESTINATION_API_KEY"
SPLUNK_TOKEN_VARIABLE = "SPLUNK_HEC_TOKEN"
LOKI_PUSH_PATH = "/loki/api/v1/push"
SOURCETYPE = "rsa:idplus"
LOAD_THE_TEMPLATE = "Load the index template first: see docs/destinations.md."
LOKI_LINE_LIMIT = 250_000  # Loki refuses over 262,144 bytes, and a shipper may add a few fields.
# For each syslog header. Receivers tell their sources apart by the host.
SYSLOG_HOST, SYSLOG_PROGRAM = "rsa-id-plus", "userevents"

_SENTINEL_PATH = r"/dataCollectionRules/([\w-]+)/streams/Custom-(\w+)"
_WEB = {"https": 443, "http": 80}


class DestinationKind(NamedTuple):
    shippers: tuple[str, ...]  # Those whose output can be made safe, with the best first.
    ports: dict[str, int]  # The default port of each scheme that its URL may have.
    path: str  # A regular expression for its URL's path.
    example: str


KINDS = {
    "opensearch": DestinationKind(
        ("fluent-bit", "vector", "fluentd"), _WEB, r"[\w/.-]*", "https://HOST:9200"
    ),
    "elasticsearch": DestinationKind(
        ("fluent-bit", "vector", "fluentd", "logstash"), _WEB, r"[\w/.-]*", "https://HOST:9200"
    ),
    "loki": DestinationKind(("fluent-bit", "vector"), _WEB, r"[\w/.-]*", "https://HOST:3100"),
    "splunk": DestinationKind(
        ("fluent-bit", "vector"), _WEB, "(/services/collector(/event)?)?", "https://HOST:8088"
    ),
    "sentinel": DestinationKind(
        ("fluent-bit",),
        {"https": 443},
        f"({_SENTINEL_PATH})?",
        "https://ENDPOINT/dataCollectionRules/dcr-ID/streams/Custom-TABLE",
    ),
    "syslog": DestinationKind(
        ("fluent-bit", "vector", "syslog-ng"),
        {"tls": 6514, "tcp": 514},
        "",
        "tls://HOST:6514 or tcp://HOST:514",
    ),
    "otlp": DestinationKind(("otelcol",), _WEB, r"[\w/.-]*", "https://HOST:4318"),
}


class DestinationOptions(NamedTuple):
    destination: str | None = None
    destination_url: str | None = None
    destination_user: str | None = None
    destination_api_key: bool = False
    destination_ca_file: str | None = None
    destination_tenant: str | None = None


class Endpoint(NamedTuple):
    """The --destination options, parsed and checked."""

    kind: str
    scheme: str
    host: str
    port: int
    path: str  # For Loki, what precedes LOKI_PUSH_PATH.
    user: str | None
    has_api_key: bool
    ca_file: str | None
    tenant_id: str | None

    @property
    def is_index(self) -> bool:
        return self.kind in ("opensearch", "elasticsearch")

    @property
    def is_secure(self) -> bool:
        return self.scheme in ("https", "tls")

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.address}"

    @property
    def secret_variable(self) -> str | None:
        """The variable that holds the shipper's password, key or token, if it needs one."""
        if self.has_api_key:
            return API_KEY_VARIABLE
        if self.user:
            return PASSWORD_VARIABLE
        return {"splunk": SPLUNK_TOKEN_VARIABLE, "sentinel": "AZURE_CLIENT_SECRET"}.get(self.kind)

    @property
    def rule_and_table(self) -> tuple[str, str] | None:
        """Sentinel's data collection rule and table, if the URL names them."""
        match = re.fullmatch(_SENTINEL_PATH, self.path)
        return (match[1], match[2]) if match else None


def make_endpoint(shipper: str, options: DestinationOptions) -> Endpoint | None:
    kind, url, user, has_api_key, ca_file, tenant_id = options
    if not kind:
        if any(options):
            raise UsageError(f"Say what is there with --destination: {', '.join(KINDS)}.")
        return None
    if shipper not in KINDS[kind].shippers:
        raise UsageError(
            f"There is no {kind} destination for {shipper}. The nearest that works is: "
            f"userevents config {KINDS[kind].shippers[0]} --destination {kind}"
        )
    place = _parse(kind, (url or "").strip())
    destination = Endpoint(kind, *place, user, has_api_key, ca_file, tenant_id)
    _check_credentials(destination)
    if kind == "syslog" and ca_file and not destination.is_secure:
        raise UsageError("tcp:// is not encrypted, and would not use that CA. Write tls://.")
    if kind == "sentinel" and destination.host.rstrip(".").endswith((".azure.us", ".azure.cn")):
        raise UsageError(
            "Fluent Bit can sign in to Azure's public cloud only. For Azure Government or China, "
            "collect with --archive, and have the Azure Monitor Agent read those files."
        )
    return destination


def _check_credentials(to: Endpoint) -> None:
    if to.user and not (to.is_index or to.kind == "loki"):
        raise UsageError(f"{to.kind} takes no --destination-user, which is for an index or Loki.")
    if to.tenant_id and to.kind != "loki":
        raise UsageError(f"{to.kind} takes no --destination-tenant, which is for loki.")
    if to.has_api_key and to.kind != "elasticsearch":
        raise UsageError(f"{to.kind} takes no --destination-api-key, which is for elasticsearch.")
    if to.has_api_key and to.user:
        raise UsageError("Give either --destination-user or --destination-api-key.")
    if to.secret_variable and not to.is_secure and not is_loopback(to.host):
        raise UsageError(
            f"{to.origin} is plain http, which would expose the credentials. Use https."
        )


def _parse(name: str, url: str) -> tuple[str, str, int, str]:
    """Return the URL's scheme, host, port and path."""
    kind = KINDS[name]
    remedy = f"--destination {name} needs a --destination-url such as {kind.example}"
    try:
        parts = urlsplit(url)
        host, port, path = parts.hostname or "", parts.port, parts.path.rstrip("/")
    except ValueError:
        raise UsageError(remedy) from None
    if parts.scheme == "udp":
        raise UsageError(f"UDP drops and cuts events without a word. {remedy}")
    if not (
        parts.scheme in kind.ports
        and "@" not in url
        and re.fullmatch(r"[\w.:-]+", host, re.ASCII)
        and re.fullmatch(kind.path, path, re.ASCII)
    ):
        raise UsageError(remedy)
    return parts.scheme, host, port or kind.ports[parts.scheme], path.removesuffix(LOKI_PUSH_PATH)
