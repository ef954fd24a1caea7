"""The order of events, in all the replies that the other tests got."""

from collections import defaultdict
from itertools import pairwise

from .client import Answer, Client, Mark
from .findings import TOO_FEW, Finding, Undecided, as_assumed, differs
from .sample import ENOUGH

FEWEST_COMPARISONS = 6  # of two tied events; shuffled, they pass that one time in 64

Pair = tuple[Mark, Mark]


def order(client: Client) -> Finding:
    runs = [answer.times for answer in client.answers] + _across_pages(client.answers)
    steps = [later - earlier for run in runs for earlier, later in pairwise(run)]
    rising, falling = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    if len({row.at for row in client.events} - {None}) < 3 or not rising + falling:
        raise Undecided(TOO_FEW)
    if not falling:
        return as_assumed()
    if not rising:
        return differs("newest-first")
    marks = ([row.mark for row in answer.rows] for answer in client.answers)
    untied = {(a, b) for each in marks for a, b in pairwise(each) if a[1] != b[1]}
    _, reversals = _compare(client.answers, untied)
    return differs("no-order" if reversals else "other-order")


def ties(client: Client) -> Finding:
    richest = max(client.answers, key=lambda answer: len(_tied(answer)))
    if not _tied(richest):
        raise Undecided("No two events that were seen share a time.")
    for _ in range(FEWEST_COMPARISONS + 1):
        pairs = {pair for answer in client.answers for pair in _tied(answer)}
        comparisons, reversals = _compare(client.answers, pairs)
        if reversals:
            return differs("ties-shuffled")
        if comparisons >= FEWEST_COMPARISONS:
            return as_assumed(f"{comparisons} comparisons.")
        client.page(*richest.query)
    raise Undecided(TOO_FEW)


def _across_pages(answers: list[Answer]) -> list[list[int]]:
    """Pages may each be in order, and yet come in another. Distant ends allow for shifted rows."""
    runs, firsts = [], {}
    for answer in answers:
        if answer.query.number == 0:
            firsts[answer.query] = answer
            continue
        first = firsts.get(answer.query._replace(number=0))
        if first and first.total == answer.total and len(first.times) >= ENOUGH and answer.times:
            runs.append([first.times[0], answer.times[-1]])
    return runs


def _tied(answer: Answer) -> list[Pair]:
    by_time = defaultdict(list)
    for row in answer.rows:
        if row.at is not None:
            by_time[row.at].append(row.mark)
    return [pair for marks in by_time.values() for pair in pairwise(dict.fromkeys(marks))]


def _compare(answers: list[Answer], pairs: set[Pair]) -> tuple[int, int]:
    """How often those pairs were seen again, and how often the other way round."""
    sightings = reversals = 0
    for answer in answers:
        marks = dict.fromkeys(row.mark for row in answer.rows)
        place = {mark: index for index, mark in enumerate(marks)}
        in_order = [place[a] < place[b] for a, b in pairs if a in place and b in place]
        sightings += len(in_order)
        reversals += in_order.count(False)
    return sightings - len(pairs), reversals
