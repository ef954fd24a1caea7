"""What an event code means. RSA's level and wording do not say: see docs/formats.md."""

import csv
from functools import cache
from importlib import resources
from typing import NamedTuple


class Meaning(NamedTuple):
    kind: str
    outcome: str
    action: str | None


UNKNOWN = Meaning("unknown", "unknown", None)
_RESULTS = {"SUCCESS": "success", "FAIL": "failure", "FAILURE": "failure"}


def meaning_of(log: str, code: str | None, result: str | None) -> Meaning:
    meaning = _table().get((log, code or ""), UNKNOWN)
    if meaning.outcome == "result":  # one admin code for both outcomes
        return meaning._replace(outcome=_RESULTS.get(result or "", "unknown"))
    return meaning


@cache
def _table() -> dict[tuple[str, str], Meaning]:
    lines = resources.files(__package__).joinpath("codes.csv").read_text("utf-8").splitlines()
    return {
        (row["log"], row["code"]): Meaning(row["kind"], row["outcome"], row["action"])
        for row in csv.DictReader(lines)
    }
