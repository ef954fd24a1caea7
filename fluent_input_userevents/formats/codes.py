"""What an event code means. RSA's level and wording do not say: see docs/formats.md."""

import csv
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple, TypeVar

_Name = TypeVar("_Name")


class Meaning(NamedTuple):
    kind: str
    outcome: str
    action: str | None = None
    change: str | None = None  # create, update or delete

    def closest_in(self, names: Mapping[str, _Name]) -> _Name:
        """What a schema calls it: by its action, or else its kind and change, or else its kind."""
        return (
            names.get(self.action or "")
            or names.get(f"{self.kind} {self.change}")
            or names[self.kind]
        )


UNKNOWN = Meaning("unknown", "result")


def meaning_of(log: str, code: str | None, key: str | None, result: str | None) -> Meaning:
    """Only admin events have a `key` and a `result`. One code of theirs has both outcomes."""
    table = _table()
    meaning = table.get((log, code or "")) or table.get((log, key or ""), UNKNOWN)
    if meaning.outcome in ("result", "unknown") and result in ("FAIL", "FAILURE"):
        return meaning._replace(outcome="failure")
    if meaning.outcome == "result":
        return meaning._replace(outcome="success" if result == "SUCCESS" else "unknown")
    return meaning


@cache
def _table() -> dict[tuple[str, str], Meaning]:
    """By the log and the code, and also by the log and the key."""
    lines = resources.files(__package__).joinpath("codes.csv").read_text("utf-8").splitlines()
    table: dict[tuple[str, str], Meaning] = {}
    for row in csv.DictReader(lines):
        meaning = Meaning(row["kind"], row["outcome"], row["action"], row["change"] or None)
        table |= {(row["log"], name): meaning for name in (row["code"], row["key"]) if name}
    return table
