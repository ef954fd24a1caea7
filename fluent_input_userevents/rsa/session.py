"""What a run's logs share: the key, the connections, the pace of requests and RSA's time."""

import atexit
import logging
import os

from ..auth.credentials import Access, Credentials, load_credentials
from ..auth.keyfile import KeyFile
from ..auth.signing import Signer
from ..clock import Lifetime
from ..disk import WatchedFiles
from ..errors import UsageError
from ..net.pacing import Throttle
from ..net.server_clock import ServerClock
from ..net.transport import Transport
from ..net.workers import Workers

logger = logging.getLogger(__name__)


class Session:
    def __init__(self, access: Access, lifetime: Lifetime, key: KeyFile | None = None) -> None:
        """`key` is one that was given as text, in place of a file."""
        self.lifetime = lifetime
        self._access = access
        self._key_file = WatchedFiles(access.key_file)
        self.credentials = _usable_credentials(access, key)
        self.transport = Transport(self.credentials.urls, access.ca_file, access.concurrency)
        self.throttle = Throttle(access.concurrency, lifetime.clock)
        self.workers = Workers(self.throttle)
        self.time = ServerClock(lifetime.clock)
        atexit.register(self.close)  # A caller of read_events may never finish its iterator.

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        atexit.unregister(self.close)
        self.workers.close(self.transport.interrupt)
        self.transport.close()

    def reload_key_if_changed(self) -> None:
        if self._key_file.have_changed():
            self.reload_key()

    def reload_key(self) -> None:
        """Read the key file again. Each log switches to a new key at its next poll."""
        path = self._access.key_file
        if not path or (os.path.exists(path) and not os.path.isfile(path)):
            return  # A variable or a pipe cannot be read again.
        try:
            self.credentials = _usable_credentials(self._access)
        except UsageError as error:
            logger.warning("Keeping the key in use. %s", error)


def _usable_credentials(access: Access, key: KeyFile | None = None) -> Credentials:
    credentials = load_credentials(access, key)
    Signer(credentials.file)  # This raises if the key is damaged.
    return credentials
