"""The URL of an OpenSearch or Elasticsearch index or pattern."""

from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from ..errors import UsageError

CREDENTIALS_VARIABLE = "USEREVENTS_AGAINST_CREDENTIALS"
WHERE_CREDENTIALS_GO = f"in --against-credentials-file, or in {CREDENTIALS_VARIABLE}"


class IndexAddress(NamedTuple):
    server: str  # with a proxy's prefix, if any
    pattern: str

    @property
    def path(self) -> str:
        return quote(self.pattern, safe="*,:")

    def __str__(self) -> str:
        return f"{self.server}/{self.path}"


def parse_index_address(url: str) -> IndexAddress:
    """No message repeats the URL, which may hold a password."""
    if "@" in url:
        raise UsageError(
            "The index's URL must not hold a password, which other users could see. "
            f"Put USER:PASSWORD {WHERE_CREDENTIALS_GO}."
        )
    with suppress(ValueError):
        parts = urlsplit(url.strip())
        prefix, _, pattern = parts.path.rstrip("/").removesuffix("/_search").rpartition("/")
        has_server = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        if has_server and pattern and not parts.query:
            return IndexAddress(f"{parts.scheme}://{parts.netloc}{prefix}", unquote(pattern))
    raise UsageError("Give the URL of an index or pattern, as in https://HOST:9200/rsa-*")
