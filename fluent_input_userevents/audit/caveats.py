"""What reading a source has shown that speaks against a verdict.

A source that was read in part can still prove that every event has arrived. It cannot prove that
one is missing, and sending that one again would repeat it.
"""

import logging
import re
from collections.abc import Iterable
from typing import Any

from ..errors import UsageError
from ..text import printable

logger = logging.getLogger(__name__)

WARNINGS_SHOWN = 10
NUMBERS_KEPT = 20_000
_LIKE_AN_ID = re.compile(r"[0-9]{15,19}")


class Caveats:
    def __init__(self) -> None:
        self.file = ""  # the one that is being read
        self.warnings: list[str] = []
        self._hints: list[str] = []
        self._first_doubt = ""
        self._numbers: dict[int, tuple[str, str]] = {}  # and the file and field that hold each

    def warn(self, text: str) -> None:
        if len(self.warnings) < WARNINGS_SHOWN and printable(text) not in self.warnings:
            self.warnings.append(printable(text))
            logger.warning("%s", self.warnings[-1])

    def hint(self, text: str) -> None:
        """A warning that matters only if something is missing."""
        self._hints.append(text)

    def doubt(self, text: str) -> None:
        """Some of the source was not read."""
        self._first_doubt = self._first_doubt or text
        self.warn(text)

    def note_numbers(self, value: Any, field: str = "") -> None:
        """A record in which no id was found may hold it in a place that is not known."""
        if isinstance(value, dict):
            for name, inner in value.items():
                self.note_numbers(inner, f"{field}.{name}" if field else name)
        elif isinstance(value, list):
            for inner in value:
                self.note_numbers(inner, field)
        elif len(self._numbers) < NUMBERS_KEPT and _LIKE_AN_ID.fullmatch(str(value).strip()):
            self._numbers[int(value)] = self.file, field

    def before_calling_missing(self, ids: Iterable[int]) -> None:
        if self._first_doubt:
            raise UsageError(
                "No verdict, and nothing was sent: the events that were not found may be in what "
                f"could not be read. {self._first_doubt}"
            )
        if (id_ := next((each for each in ids if each in self._numbers), None)) is not None:
            file, field = self._numbers[id_]
            place = f"the field {field[:100]}" if field else "a row"
            raise UsageError(
                f"No verdict, and nothing was sent: {file} holds the event {id_} in {place}, where "
                "no id was expected. Export every record with its id in one field, and name that "
                "with --id-field."
            )
        for hint in self._hints:
            self.warn(hint)
