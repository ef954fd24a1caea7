"""The ids that a store holds: choosing the field that has RSA's, and matching by log."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter

from ...errors import UsageError
from ...rsa.logs import LOGS
from ...text import printable
from ..siem_files.event_ids import IdSet
from ..siem_files.id_finder import FoundId, Place

Fields = tuple[str, ...]  # The names of fields that hold the same ids.


class HeldIds:
    """Add all of a store's ids, call `settle` with RSA's, and then claim each event's."""

    def __init__(self) -> None:
        self._by_place: dict[Place, IdSet] = defaultdict(IdSet)  # not settled yet
        self._by_label: dict[str, IdSet] = defaultdict(IdSet)
        self._samples: dict[Fields, int] = {}  # The first id in each group of fields.

    def __len__(self) -> int:
        return sum(map(len, [*self._by_place.values(), *self._by_label.values()]))

    def add(self, found: Iterable[FoundId]) -> None:
        batches: dict[Place, list[int]] = defaultdict(list)
        for place, some in groupby(found, itemgetter(0)):
            batches[place] += map(itemgetter(1), some)
        for place, ids in batches.items():
            self._samples.setdefault(place.fields, ids[0])
            self._by_place[place].add(ids)

    def settle(self, at_rsa: Iterable[int], labels: set[str], logs: list[str]) -> None:
        """Drop the ids of the fields that are not RSA's, and sort the others by their logs.

        `labels` are those of RSA's events in `logs`. Any other label that is no log's name was set
        by the SIEM, and so it says nothing.
        """
        matches = self._count_matches(at_rsa)
        # With one log, all its copies go into one set, so that each repeat is noticed.
        unlabelled = logs[0] if len(logs) == 1 else ""
        for place, ids in self._by_place.items():
            if not place.rivals or place.fields == _best_fields(place.rivals, matches):
                is_telling = place.label in LOGS or (place.label in labels and len(logs) > 1)
                self._by_label[place.label if is_telling else unlabelled].take_over(ids)
        self._by_place.clear()
        for ids in self._by_label.values():
            ids.seal()

    def sets_for(self, log: str, label: str) -> list[IdSet]:
        """Return the sets in which an event of this log and label may be, the likeliest first."""
        labels = dict.fromkeys([log, label or log, ""])
        return [self._by_label[each] for each in labels if each in self._by_label]

    def none_matches(self, reference: str) -> UsageError:
        """Return the error for a store that has ids, of which none has matched."""
        shown = ", ".join(
            printable(f"{id_} in the field {fields[0][:100]}") if fields else str(id_)
            for fields, id_ in list(self._samples.items())[:5]
        )
        return UsageError(
            "No verdict, and nothing was sent: none of the source's ids is that of an event which "
            f"{reference} holds in this range. It has values such as {shown}. If those are the "
            "SIEM's own numbers, export RSA's id too (externalId in CEF), and name it with "
            "--id-field. Otherwise check the tenant and --log, or widen --since."
        )

    def _count_matches(self, at_rsa: Iterable[int]) -> Counter[Place]:
        """Count how many of RSA's ids each place holds, if there are rivals to choose from."""
        places = self._by_place
        if not any(place.rivals for place in places):
            return Counter()
        for ids in places.values():
            ids.seal()
        return Counter(place for id_ in at_rsa for place, ids in places.items() if ids.holds(id_))


def _best_fields(rivals: tuple[Fields, ...], matches: Counter[Place]) -> Fields:
    """Return the group of fields that holds RSA's ids in the records which have these rivals.

    Several can match, since small numbers do by chance and a text can quote an id. The group
    that also matches in other records is then the right one.
    """

    def in_these_records(fields: Fields) -> int:
        return sum(n for at, n in matches.items() if (at.fields, at.rivals) == (fields, rivals))

    def in_all_records(fields: Fields) -> int:
        return sum(n for at, n in matches.items() if set(at.fields) & set(fields))

    contenders = list(rivals)
    for score in (in_these_records, in_all_records):
        best = max(map(score, contenders))
        contenders = [each for each in contenders if 2 * score(each) > best] or contenders[:1]
    if len(contenders) > 1:
        names = printable(", ".join(fields[0] for fields in contenders))
        raise UsageError(f"Several fields could be the id: {names}. Choose one with --id-field.")
    return contenders[0]
