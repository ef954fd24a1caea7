"""Parsing event ids as exports spell them, noticing rounded ones, and holding millions of them."""

import re
from array import array
from bisect import bisect_left
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from ...errors import UsageError
from ...rsa.events import LARGEST_KEY

EXACT_UP_TO = 10**15  # A spreadsheet keeps 15 digits.
LEAST_SAMPLE = 10
_GROUPED = re.compile(r"\d{1,3}([,.' \xa0\u202f])\d{3}(?:\1\d{3})*", re.ASCII)
_FRACTIONAL = re.compile(r"\d{1,19}(?:[.,]\d{1,30})?(?:e\+?\d\d?)?", re.ASCII | re.IGNORECASE)
# This matches several ids in one CSV cell. They must be long, or "1,5" would be two ids.
_LISTED = re.compile(r"""[\[\s"']*(?:[0-9]{10,19}(?:[\s"',;|\]]+|$))+""")

# Each bucket is sorted alone, which takes little memory. A prime number spreads rounded ids too.
BUCKETS = 251
# An entry stores id // BUCKETS, since its bucket gives the remainder. That frees the lowest byte.
# In the first copy of an id, that byte counts how many of the copies have been claimed.
STEP = 256


class RoundedIds(UsageError):
    def __init__(self, example: object) -> None:
        super().__init__(
            f"The ids were rounded, as in {example}: spreadsheets and JavaScript keep only 15 to "
            "17 of their 19 digits. Nothing was sent. Export again with the id as text, and do not "
            "save the file from Excel. In an index, map the id as keyword."
        )


def parse_ids(value: Any) -> list[int]:
    """Return the distinct ids in a field. It may have several, and Splunk often repeats one."""
    if (id_ := parse_id(value)) is not None:
        return [id_]
    if isinstance(value, str) and "\n" in value:
        value = value.split("\n")
    elif isinstance(value, str) and _LISTED.fullmatch(value):
        value = re.findall("[0-9]+", value)
    if not isinstance(value, list):
        return []
    return list(dict.fromkeys(id_ for each in value for id_ in parse_ids(each)))


def parse_id(value: Any) -> int | None:
    """Return the id that a value spells, or None. Raise `RoundedIds` for a form such as 4.3E+18."""
    if type(value) not in (int, str, float):
        return None
    text = str(value)
    if not (text.isdigit() and text.isascii()):
        # People write '123 or ="123" to make a spreadsheet keep a number as text.
        text = text.strip().strip("='\" \t\r\xa0\x1a")
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif not _FRACTIONAL.fullmatch(text):
            return None
        elif not text.isdigit():
            number = Decimal(text.replace(",", "."))
            if "e" in text.lower() or (type(value) is float and number >= EXACT_UP_TO):
                raise RoundedIds(text)
            return int(number) if number == int(number) <= LARGEST_KEY else None
    return int(text) if len(text) <= 19 and int(text) <= LARGEST_KEY else None


def roundings(id_: int) -> set[int]:
    """Return what an id becomes in JavaScript, in a double, and in a spreadsheet's 15 digits."""
    unit = 10 ** max(len(str(id_)) - 15, 0)
    doubles = int(Decimal(repr(float(id_)))), int(float(id_))
    return {*doubles, id_ // unit * unit, (id_ + unit // 2) // unit * unit}


def refuse_if_mostly_rounded(ids: list[int]) -> None:
    """Raise `RoundedIds` if most of a sample's ids look rounded.

    Only 19-digit ids can show it, and one in 250 of those looks rounded by chance. So a sample
    with fewer than `LEAST_SAMPLE` of them is never refused.
    """
    long = [id_ for id_ in ids[:1000] if id_ >= 10**18]
    rounded = [id_ for id_ in long if id_ in roundings(id_)]
    if len(long) >= LEAST_SAMPLE and 2 * len(rounded) > len(long):
        raise RoundedIds(rounded[0])


class IdSet:
    """A multiset of ids that takes eight bytes for each.

    Add every id of a store, seal the set, and then claim the id of each event at RSA.
    """

    def __init__(self) -> None:
        self._buckets = [array("Q") for _ in range(BUCKETS)]
        self._was_sealed = False

    def __len__(self) -> int:
        return sum(map(len, self._buckets))

    def add(self, ids: Iterable[int]) -> None:
        appends = [bucket.append for bucket in self._buckets]
        for id_ in ids:
            appends[id_ % BUCKETS](id_ // BUCKETS * STEP)

    def take_over(self, other: "IdSet") -> None:
        """Move another set's ids into this one, which must then be sealed again."""
        for bucket, others in zip(self._buckets, other._buckets, strict=True):
            bucket.extend(others)
            del others[:]

    def seal(self) -> None:
        """Sort the ids, so that they can be looked up. Sealing again forgets the claims."""
        for bucket in self._buckets:
            entries = (each - each % STEP for each in bucket) if self._was_sealed else bucket
            bucket[:] = array("Q", sorted(entries))
        self._was_sealed = True

    def claim(self, id_: int) -> int | None:
        """Match one of RSA's events with a copy of its id. Return None if no copy is left.

        Otherwise return the change in surplus copies. That is -1 when a second event with the
        same id takes a copy that had looked like a repeat.
        """
        bucket, entry = self._buckets[id_ % BUCKETS], id_ // BUCKETS * STEP
        first = bisect_left(bucket, entry)
        if first == len(bucket) or (claimed := bucket[first] - entry) >= STEP:
            return None
        is_repeated = first + 1 < len(bucket) and bucket[first + 1] == entry
        copies = bisect_left(bucket, entry + STEP, first) - first if is_repeated else 1
        if claimed >= copies:
            return None
        if claimed < STEP - 1:
            bucket[first] += 1
        return -1 if claimed else copies - 1

    def holds(self, id_: int, *, unclaimed: bool = False) -> bool:
        bucket, entry = self._buckets[id_ % BUCKETS], id_ // BUCKETS * STEP
        first = bisect_left(bucket, entry)
        return first < len(bucket) and bucket[first] - entry < (1 if unclaimed else STEP)
