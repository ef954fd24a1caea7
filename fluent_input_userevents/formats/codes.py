"""Looks up what an event means, in codes.csv.

Only the code is reliable: RSA logs some failures as "notice", and describes some as "succeeded".
"""

import csv
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple, TypeVar

_Name = TypeVar("_Name")


class Meaning(NamedTuple):
    """One row of codes.csv."""

    kind: str  # A broad group, such as "logon" or "configuration".
    outcome: str  # "success", "failure" or "unknown". "result" leaves it to the event's own field.
    action: str | None = None  # What happened, such as "push-refused".
    change: str | None = None  # "create", "update" or "delete".

    def closest_in(self, names: Mapping[str, _Name]) -> _Name:
        """Return the most specific entry: for the action, the kind and change, or the kind."""
        return (
            names.get(self.action or "")
            or names.get(f"{self.kind} {self.change}")
            or names[self.kind]
        )


UNKNOWN = Meaning("unknown", "result")


def meaning_of(log: str, code: str | None, key: str | None, result: str | None) -> Meaning:
    """Return the meaning of an event, by its code or else by its activityKey.

    Only admin events have a key and a result. Most of their codes are used for both outcomes.
    """
    table = _table()
    meaning = table.get((log, code or "")) or table.get((log, key or ""), UNKNOWN)
    if meaning.outcome in ("result", "unknown") and result in ("FAIL", "FAILURE"):
        return meaning._replace(outcome="failure")
    if meaning.outcome == "result":
        return meaning._replace(outcome="success" if result == "SUCCESS" else "unknown")
    return meaning


@cache
def _table() -> dict[tuple[str, str], Meaning]:
    """Return each row of codes.csv under its log and code, and also under its log and key."""
    lines = resources.files(__package__).joinpath("codes.csv").read_text("utf-8").splitlines()
    table: dict[tuple[str, str], Meaning] = {}
    for row in csv.DictReader(lines):
        meaning = Meaning(row["kind"], row["outcome"], row["action"], row["change"] or None)
        table |= {(row["log"], name): meaning for name in (row["code"], row["key"]) if name}
    return table
