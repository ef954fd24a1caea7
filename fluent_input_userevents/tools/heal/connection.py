"""The options of `--heal`, and a connection that puts queries to the index on another thread."""

import logging
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ...clock import Lifetime
from ...errors import Error, ServiceError, Stopped
from ...net.workers import BackgroundCall
from ...times import BEGINNING, Moment
from ..index.access import IndexAddress

if TYPE_CHECKING:
    from ..index.lookup import IndexLookup

logger = logging.getLogger(__name__)

Query = Callable[["IndexLookup"], Any]

# In seconds:
TIMEOUT_IF_FOLLOWING = 120
TIMEOUT_IF_A_POLL_WAITS = 10


class HealOptions(NamedTuple):
    """Which index to check, and how, as the options say it."""

    heal: IndexAddress
    heal_interval: float = 3600
    heal_since: Moment = BEGINNING
    id_field: str | None = None
    against_credentials_file: str | None = None
    ca_file: str | None = None
    exclude_code: tuple[range, ...] = ()

    def connect(self, lifetime: Lifetime, timeout: float, log: str | None = None) -> "IndexLookup":
        """Connect anew, which reads the credentials file and the CA file as they are now."""
        # These are imported late because most polls have no check to do.
        from ..index.client import IndexClient
        from ..index.lookup import IndexLookup

        credentials = self.against_credentials_file
        client = IndexClient(self.heal, credentials, self.ca_file, lifetime, timeout)
        return IndexLookup(client, self.id_field, log)


class Connection:
    def __init__(self, options: HealOptions, log: str, run: Lifetime, timeout: float) -> None:
        # It has a lifetime of its own, so that a query can be given up while the run goes on.
        self._lifetime = Lifetime(run.clock, run.remaining(), patience=timeout / 2)
        self._index = options.connect(self._lifetime, timeout, log)

    def send(self, query: Query) -> BackgroundCall[Any]:
        return BackgroundCall(partial(self._answer, query), self._lifetime.stop)

    def close(self) -> None:
        self._index.client.close()

    def _answer(self, query: Query) -> Any:
        try:
            return query(self._index)
        except (Error, Stopped):
            raise
        except Exception as error:  # Collection must go on, whatever a server sends.
            logger.debug("Where it happened:", exc_info=True)
            raise ServiceError(f"Its answer cannot be used: {error!r}. Check the URL.") from None
