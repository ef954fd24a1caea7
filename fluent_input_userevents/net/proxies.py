"""Finds the proxy for a URL, and keeps a wrong password from locking its account."""

import ipaddress
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple
from urllib.parse import urlsplit

import requests

from ..errors import UsageError

REFUSAL_STANDS_FOR = 15 * 60  # seconds before a password that was refused is tried again


class Proxy(NamedTuple):
    url: str
    variable: str

    def unusable(self) -> UsageError:
        """Return an error without the URL, since a malformed one hides where its password ends."""
        if self.url.lower().startswith("socks"):
            return UsageError(
                f"{self.variable} names a SOCKS proxy, which is not supported. Set HTTPS_PROXY to "
                "an HTTP proxy, or add the host to NO_PROXY."
            )
        return UsageError(
            f"{self.variable} is not a usable proxy URL. Write http://HOST:PORT. If it has a "
            "password, percent-encode that: # is %23, / is %2F and ? is %3F."
        )


class ProxyRefused(UsageError):
    def __init__(self, proxy: Proxy) -> None:
        super().__init__(
            "The proxy refused the user name or password (HTTP 407). "
            f"Correct them in {proxy.variable}, and percent-encode the password."
        )


def proxy_for(url: str) -> Proxy | None:
    if url.startswith("http:"):
        return None  # Plain http is for loopback only, and a proxy would see the token.
    value = requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url))
    if not value or _is_in_no_proxy(url):
        return None
    names = "https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"
    variable = next((name for name in names if os.environ.get(name) == value), "HTTPS_PROXY")
    proxy = Proxy(value.strip() if "://" in value else f"http://{value.strip()}", variable)
    scheme, _, rest = proxy.url.partition("://")
    if scheme.lower() not in ("http", "https") or set(rest.rpartition("@")[0]) & set("#/?"):
        raise proxy.unusable()
    return proxy


def _is_in_no_proxy(url: str) -> bool:
    """Match what other programs take and requests does not: spaces, wildcards, IPv6 networks."""
    host, port = (parts := urlsplit(url)).hostname or "", parts.port or 443
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    for entry in re.findall(r"[^\s,;|\"']+", re.sub(r"[][]", "", listed.lower())):
        pattern = re.escape(entry.strip(".")).replace(r"\*", ".*")
        if any(re.fullmatch(rf"(.*\.)?{pattern}", name) for name in (host, f"{host}:{port}")):
            return True
        with suppress(ValueError):
            if ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False):
                return True
    return False


class ProxyLogin:
    """Lets one request try a proxy's password first, since many failures can lock the account."""

    def __init__(self) -> None:
        self._accepted = False
        self._refused: tuple[Proxy, float] | None = None
        self._first = threading.Lock()

    @contextmanager
    def attempt(self, proxy: Proxy | None) -> Iterator[None]:
        has_password = proxy is not None and "@" in proxy.url
        is_first = has_password and not self._accepted and self._first.acquire(timeout=3)
        try:
            if proxy and self._refused and time.monotonic() < self._refused[1]:
                raise ProxyRefused(self._refused[0])
            try:
                yield
            except ProxyRefused:
                assert proxy
                self._accepted = False
                self._refused = proxy, time.monotonic() + REFUSAL_STANDS_FOR
                raise
            self._accepted = self._accepted or has_password
        finally:
            if is_first:
                self._first.release()
