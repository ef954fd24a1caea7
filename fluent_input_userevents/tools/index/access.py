"""An OpenSearch or Elasticsearch index's URL and credentials."""

import base64
import os
import re
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from ...auth.urls import is_loopback
from ...errors import UsageError
from ...text import read_text

CREDENTIALS_VARIABLE = "USEREVENTS_AGAINST_CREDENTIALS"
WHERE_CREDENTIALS_GO = f"in --against-credentials-file, or in {CREDENTIALS_VARIABLE}"

_ID_AND_KEY = re.compile(r"[\w-]{20}:[\w-]{22}", re.ASCII)  # Elasticsearch issues this form.


class IndexAddress(NamedTuple):
    server: str  # It includes a proxy's path prefix, if there is one.
    pattern: str

    @property
    def path(self) -> str:
        return quote(self.pattern, safe="*,:")

    def __str__(self) -> str:
        return f"{self.server}/{self.path}"


def parse_index_address(url: str) -> IndexAddress:
    """Split a URL. No error repeats it, because it may hold a password."""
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


class IndexCredentials:
    def __init__(self, file: str | None, server: str) -> None:
        text = read_text(file, "credentials file") if file else os.environ.get(CREDENTIALS_VARIABLE)
        self._secret = (text or "").strip()
        is_exposed = server.startswith("http:") and not is_loopback(urlsplit(server).hostname or "")
        if self._secret and is_exposed:
            raise UsageError(
                f"{server} is plain http, which would expose the credentials. Use https."
            )
        self._authorizations = _authorizations(self._secret)

    @property
    def headers(self) -> dict[str, str]:
        return {"Authorization": self._authorizations[0]} if self._authorizations else {}

    def try_next_header(self) -> bool:
        """Move on to the secret's next possible meaning. Return False if it has no other."""
        if len(self._authorizations) < 2:
            return False
        del self._authorizations[0]
        return True

    @property
    def remedy(self) -> str:
        if not self._secret:
            return f"Put USER:PASSWORD or an API key {WHERE_CREDENTIALS_GO}."
        if self._authorizations[0].startswith("Basic"):
            return (
                f"Check the USER:PASSWORD {WHERE_CREDENTIALS_GO}. If that is an API key's id and "
                "key, write `ApiKey ID:KEY`, or give its encoded form."
            )
        return (
            f"Check the API key {WHERE_CREDENTIALS_GO}: it may have expired. "
            "A password needs its user, as in USER:PASSWORD."
        )

    def removed_from(self, text: str) -> str:
        """Remove the secret from a server's message, which reaches logs and the checkpoint."""
        secrets = [header.partition(" ")[2] for header in self._authorizations]
        for secret in filter(None, [*secrets, self._secret.partition(":")[2]]):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "[secret]", text)
        return text


def _authorizations(secret: str) -> list[str]:
    """Return the Authorization headers that the secret may stand for, the likeliest first."""
    if not secret:
        return []
    if not secret.isprintable() or not (":" in secret or secret.isascii()):
        raise UsageError("The index's credentials must be one line: USER:PASSWORD, or an API key.")
    bare = secret.removeprefix("ApiKey ")
    if ":" not in bare:
        return [f"ApiKey {bare}"]
    encoded = base64.b64encode(bare.encode()).decode()
    if bare != secret:
        return [f"ApiKey {encoded}"]
    if _ID_AND_KEY.fullmatch(bare):
        return [f"ApiKey {encoded}", f"Basic {encoded}"]
    return [f"Basic {encoded}"]
