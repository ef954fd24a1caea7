"""Where a shipper sends events, before any shipper's syntax. Secrets stay in its environment."""

import re
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from ..auth.urls import is_loopback
from ..errors import UsageError

# For each kind, the shippers whose output for it can be made safe. The first is the best choice.
SHIPPERS = {
    "opensearch": ("fluent-bit", "vector", "fluentd"),
    "elasticsearch": ("fluent-bit", "vector", "fluentd"),
    "splunk": ("fluent-bit", "vector"),
    "sentinel": ("fluent-bit",),
}
PASSWORD_VARIABLE = "USEREVENTS_DESTINATION_PASSWORD"
SPLUNK_TOKEN_VARIABLE = "SPLUNK_HEC_TOKEN"
SOURCETYPE = "rsa:idplus"
LOAD_THE_TEMPLATE = "Load conf-examples/index-template.json first: see docs/destinations.md."

_EXAMPLES = {
    "splunk": "https://HOST:8088",
    "sentinel": "https://ENDPOINT/dataCollectionRules/dcr-ID/streams/Custom-TABLE",
}
_SENTINEL_PATH = r"/dataCollectionRules/([\w-]+)/streams/Custom-(\w+)"


class Destination(NamedTuple):
    kind: str
    is_secure: bool
    host: str
    port: int
    path: str
    user: str | None
    ca_file: str | None

    @property
    def is_index(self) -> bool:
        return self.kind in ("opensearch", "elasticsearch")

    @property
    def origin(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.is_secure else 'http'}://{host}:{self.port}"

    @property
    def rule_and_table(self) -> tuple[str, str] | None:
        """Sentinel's data collection rule and table, if the URL names them."""
        match = re.fullmatch(_SENTINEL_PATH, self.path)
        return (match[1], match[2]) if match else None


def make_destination(
    shipper: str, kind: str | None, url: str | None, user: str | None, ca_file: str | None
) -> Destination | None:
    if not kind:
        if url or user or ca_file:
            raise UsageError(f"Say what is there with --destination: {', '.join(SHIPPERS)}.")
        return None
    if shipper not in SHIPPERS[kind]:
        raise UsageError(
            f"There is no {kind} destination for {shipper}. The nearest that works is: "
            f"userevents config {SHIPPERS[kind][0]} --destination {kind}"
        )
    destination = Destination(kind, *_parse(kind, url or ""), user, ca_file)
    if user and not destination.is_index:
        raise UsageError(f"{kind} takes no --destination-user. Its secret is in the environment.")
    has_secret = user or not destination.is_index
    if not destination.is_secure and has_secret and not is_loopback(destination.host):
        raise UsageError(f"{url} is plain http, which would expose the credentials. Use https.")
    return destination


def _parse(kind: str, url: str) -> tuple[bool, str, int, str]:
    if "@" in url:
        raise UsageError(
            "--destination-url must not hold a password. Give --destination-user, and set "
            f"{PASSWORD_VARIABLE} in the shipper's environment."
        )
    with suppress(ValueError):
        parts = urlsplit(url.strip())
        path, is_secure = parts.path.rstrip("/"), parts.scheme == "https"
        if kind == "splunk":
            path = re.sub(r"/services/collector(/event)?$", "", path)
        paths = {"splunk": "", "sentinel": f"({_SENTINEL_PATH})?"}.get(kind, r"[\w/.-]*")
        if (
            (is_secure or (parts.scheme == "http" and kind != "sentinel"))
            and re.fullmatch(r"[\w.:-]+", host := parts.hostname or "", re.ASCII)
            and re.fullmatch(paths, path, re.ASCII)
        ):
            return is_secure, host, parts.port or (443 if is_secure else 80), path
    example = _EXAMPLES.get(kind, "https://HOST:9200")
    raise UsageError(f"--destination {kind} needs a --destination-url such as {example}")
