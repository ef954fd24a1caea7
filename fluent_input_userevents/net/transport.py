"""Sends HTTP requests, each bounded in time and size.

requests chooses the proxy and keeps the connection pools. Its session is left out, so that no
cookie, `.netrc`, bundled CA or redirect acts on its own.
"""

import logging
import ssl
import time
from urllib.parse import urlencode, urljoin, urlsplit

import urllib3
from requests.adapters import HTTPAdapter

from .. import __version__
from ..errors import Error, ServiceError, UsageError
from ..times import SECOND
from .proxies import Proxy, ProxyLogin, ProxyRefused, proxy_for
from .replies import Reply, TimedOut, Transient
from .tls import Trust

logger = logging.getLogger(__name__)

LARGEST_REPLY = 64 << 20  # after decompression; a real page is about 150 KiB
MOST_REDIRECTS = 3
_FORM = "application/x-www-form-urlencoded"
_HEADERS = {
    "Accept": "application/json",
    "Accept-Encoding": "gzip",
    "User-Agent": f"fluent-input-userevents/{__version__}",
}


class Transport:
    def __init__(self, urls: list[str], ca_file: str | None, connections: int) -> None:
        self._adapter = HTTPAdapter(pool_maxsize=connections)
        secure = ca_file or any(url.startswith("https:") for url in urls)
        self._tls = Trust(ca_file, for_http=True) if secure else None
        self._proxy_login = ProxyLogin()
        self._routes: dict[str, tuple[urllib3.HTTPConnectionPool, Proxy | None]] = {}
        for url in urls:
            self._route(_origin(url))

    def _route(self, origin: str) -> tuple[urllib3.HTTPConnectionPool, Proxy | None]:
        if origin not in self._routes:
            trust = {"ssl_context": self._tls} if origin.startswith("https:") else {}
            manager, proxy = self._adapter.poolmanager, proxy_for(origin)
            try:
                if proxy:
                    manager = self._adapter.proxy_manager_for(
                        proxy.url, proxy_ssl_context=self._tls
                    )
                self._routes[origin] = manager.connection_from_url(origin, pool_kwargs=trust), proxy
            except ValueError:
                raise proxy.unusable() if proxy else UsageError(f"{origin} is not a URL.") from None
        return self._routes[origin]

    def interrupt(self) -> None:
        """Make every exchange under way fail at once."""
        if self._tls:
            self._tls.end_connections()

    def close(self) -> None:
        self._adapter.close()

    def send(
        self, url: str, deadline: float, *, token: str = "", form: dict[str, str] | None = None
    ) -> Reply:
        """GET with a token, or POST a form. `deadline` is on `time.monotonic`."""
        for _ in range(MOST_REDIRECTS + 1):
            reply = self.exchange(url, deadline, token, form)
            if not (300 <= reply.status < 400 and "Location" in reply.headers):
                return reply
            url = _same_host(url, reply.headers["Location"])
        raise Transient(f"{_origin(url)} keeps redirecting")

    def exchange(
        self, url: str, deadline: float, token: str = "", form: dict[str, str] | None = None
    ) -> Reply:
        own = {"Content-Type": _FORM} if form else {"Authorization": f"Bearer {token}"}
        body = urlencode(form) if form else None
        return self.request(url, deadline, own if form or token else {}, body)._replace(token=token)

    def request(
        self, url: str, deadline: float, headers: dict[str, str], body: str | None, method: str = ""
    ) -> Reply:
        origin, started = _origin(url), time.monotonic()
        method, (pool, proxy) = method or ("POST" if body else "GET"), self._route(origin)
        with self._proxy_login.attempt(proxy):
            try:
                response = pool.urlopen(
                    method,
                    url.removeprefix(origin),
                    body,
                    _HEADERS | headers,
                    timeout=max(deadline - started, 0.001),
                    retries=False,
                    redirect=False,
                    preload_content=False,
                )
                content = _read(response, deadline)
            except (OSError, urllib3.exceptions.HTTPError) as error:
                raise _explain(error, url, proxy) from None
        took = (time.monotonic() - started) * SECOND
        logger.debug("%s %s: %d, %d bytes, %d ms", method, url, response.status, len(content), took)
        return Reply(url, response.status, response.headers, content)


def _read(response: urllib3.BaseHTTPResponse, deadline: float) -> bytes:
    try:
        return _read_to_the_end(response, deadline)
    except BaseException:
        response.close()
        raise
    finally:
        response.release_conn()


def _read_to_the_end(body: urllib3.BaseHTTPResponse, deadline: float) -> bytes:
    pieces, size = [], 0
    # read1 returns whatever has arrived, so a trickle cannot keep us past the deadline.
    while piece := body.read1(1 << 18, decode_content=True):
        pieces.append(piece)
        size += len(piece)
        if size > LARGEST_REPLY:
            raise ServiceError(
                f"A reply is larger than the size limit of {LARGEST_REPLY >> 20} MiB, far above "
                "any real page. Check the URL and any proxy."
            )
        if time.monotonic() > deadline:
            raise TimeoutError
    return b"".join(pieces)


def _origin(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}"


def _same_host(url: str, location: str) -> str:
    try:
        target = urljoin(url, location)
    except ValueError:
        raise Transient(f"{_origin(url)} sent a redirect that cannot be read") from None
    if _origin(target) != _origin(url):
        raise UsageError(
            f"{_origin(url)} redirects to {_origin(target)}, and a token never follows a redirect "
            "to another host. If the tenant has moved, use its new URL."
        )
    return target


def _explain(error: BaseException, url: str, proxy: Proxy | None) -> Error:
    """Say in one line what urllib3 wraps in several layers."""
    host = urlsplit(url).netloc
    cause = error
    while deeper := cause.__cause__ or cause.__context__ or _wrapped(cause):
        cause = deeper
    if isinstance(cause, ssl.SSLCertVerificationError):
        if proxy and isinstance(error, urllib3.exceptions.ProxyError):
            host = f"the proxy ({proxy.variable})"
        return UsageError(
            f"The TLS certificate of {host} is not trusted: {cause.verify_message}. Check the "
            "host name; for a private CA or an inspecting proxy, pass its certificate as --ca-file."
        )
    if proxy and "Tunnel connection failed: 407" in str(cause):
        return ProxyRefused(proxy)
    route = f"{host} through the proxy ({proxy.variable}, and not in NO_PROXY)" if proxy else host
    if isinstance(cause, TimeoutError):
        return TimedOut(f"{route} did not answer in time")
    reason = getattr(cause, "strerror", None) or str(cause)[:120] or type(cause).__name__
    return Transient(f"The connection to {route} failed: {reason}")


def _wrapped(error: BaseException) -> BaseException | None:
    """Return the error that urllib3 gave as an argument of its own error, without chaining it."""
    return next((each for each in error.args if isinstance(each, BaseException)), None)
