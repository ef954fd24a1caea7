"""Rebuilding a lost checkpoint from the index.

A new checkpoint's first polls read RSA as usual, but an event that the index already holds goes
into the ledger without being sent. The index is only asked about RSA's events, and never copied
into the ledger, because it may also hold those of other tenants.
"""

import logging
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.healing import Rebuild, has_id
from ...collector.delivery import Batches
from ...errors import Error, ServiceError, UsageError
from ...rsa.events import Event
from ...rsa.fetcher import RangeFailed
from ...rsa.source import Source
from ...times import DAY, Span, format_time
from .connection import TIMEOUT_IF_A_POLL_WAITS, Connection, HealOptions, Query

logger = logging.getLogger(__name__)


class Rebuilder:
    """It serves one poll. If the index fails, `on_failure` is told, and every event is sent."""

    def __init__(
        self,
        options: HealOptions,
        checkpoint: Checkpoint,
        source: Source,
        state: Rebuild,
        on_failure: Callable[[Error], None],
    ) -> None:
        self._options = options
        self._checkpoint = checkpoint
        self._source = source
        self._state = state
        self._on_failure = on_failure
        self._has_failed = self._has_skipped = False
        self._connection: Connection | None = None

    def poll(self, polling: Callable[[], Batches]) -> Batches:
        try:
            if self._ask(lambda index: index.sample()):
                yield from self._rebuild(polling)
                self._end()
            else:
                self._end()
                yield from polling()
        finally:
            if self._connection:
                self._connection.close()

    def _rebuild(self, polling: Callable[[], Batches]) -> Batches:
        """Poll, and poll again from an earlier time if the lost checkpoint had begun earlier."""
        yield from self._unindexed(polling())
        if (start := self._find_earlier_start()) is not None:
            logger.info(
                "%s log: %s holds earlier events, so the checkpoint is rebuilt from %s on.",
                self._source.log.name,
                self._options.heal,
                format_time(start),
            )
            self._checkpoint.state.progress.rewind(start)
            self._searched_to(0)
            yield from self._unindexed(polling())

    def _unindexed(self, batches: Batches) -> Batches:
        with closing(batches):
            for batch in batches:
                indexed = self._indexed(batch)
                if indexed and not self._has_skipped:
                    self._has_skipped = True
                    logger.info(
                        "%s log: the checkpoint is new, so events that %s already holds are not "
                        "sent. To send them all the same, run `userevents rewind` afterwards.",
                        self._source.log.name,
                        self._options.heal,
                    )
                if rest := [event for event in batch if event.key not in indexed]:
                    yield rest

    def _indexed(self, events: list[Event]) -> set[int]:
        """Return the ids that the index holds. An id does not prove either of two twins."""
        ids = {event.key for event in events if has_id(event) and not event.twin}
        earliest = min((event.at for event in events), default=0)
        return self._ask(lambda index: ids - index.not_found(ids, earliest)) or set()

    def _find_earlier_start(self) -> int | None:
        """Return the time before the index's oldest document, if it holds earlier events of ours.

        One page of RSA's events is looked up for each day that has documents, the newest first.
        """
        source, progress = self._source, self._checkpoint.state.progress
        now = progress.position
        earlier = Span(
            max(now - source.log.retention, self._options.heal_since.at(now)), progress.origin
        )
        if earlier.length <= 0:
            return None
        counts = self._ask(lambda index: index.count_by_hour(earlier))
        if not counts or counts.oldest is None:
            return None
        oldest: int = max(counts.oldest - 1, earlier.start)
        first_hours = {hour // DAY: hour for hour in sorted(counts.by_hour, reverse=True)}
        source.budget.renew()
        for start in (max(hour - 1, oldest) for hour in first_hours.values()):
            if start < min(self._state.searched_to, earlier.end):
                with suppress(RangeFailed):
                    day = Span(start, min(start + DAY, earlier.end))
                    if self._indexed(source.page(day, 0, source.log.page_size).events):
                        return oldest
                if self._has_failed:
                    break
                self._searched_to(start)
        return None

    def _searched_to(self, at: int) -> None:
        self._state.searched_to = at
        self._save()

    def _end(self) -> None:
        if not self._has_failed:
            self._checkpoint.healing.record.rebuild = None
            self._save()

    def _save(self) -> None:
        self._checkpoint.healing.store()
        self._checkpoint.save()

    def _ask(self, query: Query) -> Any:
        """Return the index's answer, or None if it fails or has failed."""
        if self._has_failed:
            return None
        log, lifetime = self._source.log.name, self._source.lifetime
        try:
            if not self._connection:
                self._connection = Connection(self._options, log, lifetime, TIMEOUT_IF_A_POLL_WAITS)
            return self._connection.send(query).wait(lifetime)
        except (ServiceError, UsageError) as error:
            self._has_failed, self._state.failed_at = True, self._source.clock.now()
            self._on_failure(error)
            return None
