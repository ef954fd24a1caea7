"""Works out RSA's URLs and the client's identity, from a key file and its options."""

import os
from typing import NamedTuple

from ..errors import UsageError
from ..text import holds_a_key, read_text
from . import urls
from .keyfile import KeyFile, parse_key_file

KEY_VARIABLE = "USEREVENTS_KEY"


class Access(NamedTuple):
    """The options that say how to reach RSA."""

    key_file: str | None = None
    client_id: str | None = None
    issuer: str | None = None
    url: str | None = None
    key_id: str | None = None
    ca_file: str | None = None
    concurrency: int = 4

    def has_key(self) -> bool:
        return bool(self.key_file or os.environ.get(KEY_VARIABLE))


class Credentials(NamedTuple):
    file: KeyFile
    subject: str  # the access ID, or the OAuth client's ID
    api_url: str
    token_url: str | None = None  # None for a legacy key, which signs its own tokens
    key_id: str | None = None

    @property
    def urls(self) -> list[str]:
        return [url for url in (self.api_url, self.token_url) if url]


def read_key_file(path: str | None) -> KeyFile:
    if path is None:
        if text := os.environ.get(KEY_VARIABLE):
            return parse_key_file(text, KEY_VARIABLE)
        raise UsageError(
            f"No key was given. Pass --key-file, or put the file's content in {KEY_VARIABLE}. "
            "To look around without one, run: userevents demo"
        )
    if holds_a_key(path) and not os.path.exists(path):
        raise UsageError(f"--key-file takes a path. The key itself goes in {KEY_VARIABLE}.")
    return parse_key_file(read_text(path, "key file"), path)


def load_credentials(access: Access, key: KeyFile | None = None) -> Credentials:
    file = key or read_key_file(access.key_file)
    client_id, issuer, url, key_id = access.client_id, access.issuer, access.url, access.key_id
    if file.access_id:
        return Credentials(file, file.access_id, urls.api_url(url or file.url))
    if not (client_id and issuer and url):
        needed = {"--client-id": client_id, "--issuer": issuer, "--url": url}
        missing = ", ".join(name for name, value in needed.items() if not value)
        raise UsageError(
            f"{file.origin} is an OAuth client's key, which also needs {missing}. "
            "RSA's console shows them under Platform > API Access Management."
        )
    if isinstance(file.key, dict):
        key_id = key_id or file.key.get("kid")
    return Credentials(file, client_id.strip(), urls.api_url(url), urls.token_url(issuer), key_id)
