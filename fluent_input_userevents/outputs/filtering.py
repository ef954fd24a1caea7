"""`--exclude-code` and `--omit-field`: leaving events or fields out on their way to an output."""

import logging
from collections.abc import Sequence

import msgspec

from ..errors import UsageError
from ..rsa.entries import AdminEntry, UserEntry
from ..rsa.events import Event
from ..text import closest
from . import Output, Relay

logger = logging.getLogger(__name__)

_IDENTITY = ("eventId", "eventLogDate", "timestamp")


def has_code_in(event: Event, codes: Sequence[range]) -> bool:
    code = event.code
    is_number = code.isascii() and code.isdigit() and len(code) < 20
    return is_number and any(int(code) in each for each in codes)


def check_field_names(names: frozenset[str]) -> None:
    """Refuse to omit an event's id or time, and warn of a name that may be mistyped."""
    entries = msgspec.structs.fields(UserEntry) + msgspec.structs.fields(AdminEntry)
    known = {field.encode_name.lower(): field.encode_name for field in entries}
    for name in sorted(names):
        if name.lower() in map(str.lower, _IDENTITY):
            raise UsageError(
                f"{name} cannot be left out. Without its id and its time, an event "
                "could not be proved to have arrived."
            )
        if name.lower() not in known:
            close = closest(name.lower(), known, cutoff=0.6)
            hint = f"Did you mean {known[close]}?" if close else "`export` shows the names."
            logger.warning("--omit-field: RSA is not known to have the field %s. %s", name, hint)


class Filter(Relay):
    """Passes on the events that are not excluded, without the omitted fields."""

    def __init__(self, output: Output, codes: Sequence[range], fields: frozenset[str]) -> None:
        super().__init__(output)
        self._codes = codes
        self._fields = {name.lower() for name in fields}

    def write(self, log: str, events: Sequence[Event]) -> None:
        if self._codes:
            for event in events:
                event.excluded = has_code_in(event, self._codes)  # The ledger notes this too.
            events = [event for event in events if not event.excluded]
        if events:
            super().write(log, list(map(self._omit, events)) if self._fields else events)

    def _omit(self, event: Event) -> Event:
        """Return a copy, because the ledger tells some events apart by their whole content."""
        record = {k: value for k, value in event.record.items() if k.lower() not in self._fields}
        return msgspec.structs.replace(event, row=record)
