"""The ids that a destination holds: choosing the field that has RSA's, and matching by log."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter

from ...errors import UsageError
from ...rsa.logs import LOGS
from ...text import printable
from ..siem_files.event_ids import IdSet
from ..siem_files.id_finder import FoundId, Place


class HeldIds:
    """Add all of a destination's ids, call `settle` with RSA's, and then claim each event's."""

    def __init__(self) -> None:
        self._by_place: dict[Place, IdSet] = defaultdict(IdSet)  # These are not settled yet.
        self._by_label: dict[str, IdSet] = defaultdict(IdSet)
        self._samples: dict[tuple[str, ...], int] = {}  # The first id in each group of fields.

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

    def none_matches(self) -> UsageError:
        """Return the error for a destination that has ids, of which none has matched."""
        samples = [
            f"{id_} in the field {fields[0][:100]}" if fields else str(id_)
            for fields, id_ in list(self._samples.items())[:5]
        ]
        return UsageError(
            "No verdict, and nothing was sent: none of the source's ids is that of an event which "
            f"RSA holds in this range. It has values such as {printable(', '.join(samples))}. If "
            "those are the SIEM's own numbers, export RSA's id too (externalId in CEF), and name "
            "it with --id-field. Otherwise check the tenant and --log, or widen --since."
        )

    def _count_matches(self, at_rsa: Iterable[int]) -> Counter[str]:
        """Count how many of RSA's ids each field holds, if there are rivals to choose from."""
        matches: Counter[str] = Counter()
        if any(place.rivals for place in self._by_place):
            for ids in self._by_place.values():
                ids.seal()
            for id_ in at_rsa:
                places = (place for place, ids in self._by_place.items() if ids.holds(id_))
                matches.update({field for place in places for field in place.fields})
        return matches


def _best_fields(rivals: tuple[tuple[str, ...], ...], matches: Counter[str]) -> tuple[str, ...]:
    """Return the group of fields that holds RSA's ids. Small numbers can also match by chance."""
    scores = {fields: max(matches[field] for field in fields) for fields in rivals}
    best, second, *_ = sorted(rivals, key=scores.__getitem__, reverse=True)
    if 2 * scores[second] > scores[best]:
        raise UsageError(
            f"Several fields could be the id: {printable(best[0])}, {printable(second[0])}. "
            "Choose one with --id-field."
        )
    return best
