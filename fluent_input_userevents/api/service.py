"""A tenant's service: what its logs share, and a source for each."""

from ..clock import Lifetime
from .client import Client
from .credentials import Credentials
from .logs import Log
from .service_clock import ServiceClock
from .signing import Signer
from .source import Source
from .throttle import Throttle
from .tokens import Tokens
from .transport import Transport
from .workers import Workers


class Service:
    def __init__(
        self,
        credentials: Credentials,
        lifetime: Lifetime,
        concurrency: int = 4,
        ca_file: str | None = None,
    ) -> None:
        urls = [url for url in (credentials.api_url, credentials.token_url) if url]
        self.credentials = credentials
        self.time = ServiceClock(lifetime.clock)
        self._signer = Signer(credentials.file)
        self.transport = Transport(urls, ca_file, concurrency)
        self._throttle = Throttle(concurrency, lifetime.clock)
        self._workers = Workers()
        self._lifetime = lifetime

    def __enter__(self) -> "Service":
        return self

    def __exit__(self, *_: object) -> None:
        self._workers.close()
        self.transport.close()

    def tokens(self, log: Log) -> Tokens:
        # One token per log, so that a scope which the client lacks fails that log alone.
        return Tokens(self.credentials, self._signer, log, self.transport, self.time)

    def source(self, log: Log, tokens: Tokens | None = None) -> Source:
        shared = self.transport, self._workers, self._throttle, self.time, self._lifetime
        return Source(Client(log, self.credentials, tokens or self.tokens(log), *shared))
