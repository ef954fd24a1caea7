"""What a run's logs share: the key, the connections, the pace of requests and RSA's time."""

from ..auth.credentials import Access, load_credentials
from ..auth.signing import Signer
from ..clock import Lifetime
from ..net.server_clock import ServerClock
from ..net.throttle import Throttle
from ..net.transport import Transport
from ..net.workers import Workers


class Session:
    def __init__(self, access: Access, lifetime: Lifetime) -> None:
        self.lifetime = lifetime
        self.credentials = load_credentials(access)
        Signer(self.credentials.file)  # a damaged key is refused before anything else is done
        self.transport = Transport(self.credentials.urls, access.ca_file, access.concurrency)
        self.throttle = Throttle(access.concurrency, lifetime.clock)
        self.workers = Workers(self.throttle)
        self.time = ServerClock(lifetime.clock)

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.workers.close()
        self.transport.close()
