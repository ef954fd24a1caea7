"""`totalElements` is wrong, and stays wrong."""

import pytest
from support.world import ids

from fluent_input_userevents.collector.poll import BUDGET
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND

NEVER_ADDING_UP = ("every count", "every count, too low")


def miscounts(now):
    def holds(query, at):
        return query.start < at <= query.end

    def overlaps(query):
        return query.start < now - 4 * HOUR and query.end > now - 7 * HOUR

    return {
        "a phantom": lambda q, total: total + holds(q, now - 5 * HOUR),
        "many phantoms": lambda q, total: total + 100_000 * holds(q, now - 5 * HOUR),
        "an uncounted event": lambda q, total: max(total - holds(q, now - 5 * HOUR), 0),
        "whatever touches some hours": lambda q, total: total + 3 * overlaps(q),
        "every count": lambda q, total: total + 2,
        "every count, too low": lambda q, total: max(total - 25, 0),
        "doubled": lambda q, total: total * 2,
    }


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("kind", miscounts(0))
def test_one_warning_then_cheap_polls(world, caplog, kind):
    stored = world.spread(300, over=10 * HOUR)
    world.tenant.miscount = miscounts(world.now)[kind]
    assert sorted(ids(world.poll())) == sorted(stored)
    for _ in range(3):
        world.wait(30 * SECOND)
        records, requests = world.cost(world.poll)
        assert records == []
        assert requests <= (BUDGET if kind in NEVER_ADDING_UP else 5)
    assert len(caplog.messages) == 1
    assert "RSA counts" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in miscounts(0) if "too low" not in kind])
@pytest.mark.parametrize("events", [50, 3000])
def test_late_events_are_still_found_as_time_passes(world, caplog, kind, events):
    start = world.now
    world.spread(events, over=10 * HOUR)
    world.tenant.miscount = miscounts(start)[kind]
    world.poll()
    for step in range(8):
        world.wait(5 * HOUR)
        late = world.add([start - step * 70 * MINUTE - 11])
        assert ids(world.poll()) == late
    assert len(caplog.messages) <= (2 if kind == "every count" else 1)  # once a day at most


def test_a_count_that_was_ahead_of_its_event(world):
    world.spread(500, over=HOUR)
    at = world.now - 30 * MINUTE + 1
    world.tenant.miscount = lambda query, total: total + (query.start < at <= query.end)
    world.poll()
    world.tenant.miscount = lambda query, total: total
    late = world.add([at])
    world.wait(HOUR)
    assert ids(world.poll()) == late


@pytest.mark.slow
def test_repair_is_capped_and_never_holds_up_new_events(world):
    world.spread(30_000, over=DAY - HOUR)
    world.poll(concurrency=4)
    world.tenant.miscount = lambda query, total: total * 2
    costs = []
    for _ in range(8):
        world.wait(30 * SECOND)
        new = world.add([world.now - SECOND])
        records, requests = world.cost(world.poll)
        assert ids(records) == new
        costs.append(requests)
    assert 200 <= max(costs) < 220
    assert costs[-1] < 40
