"""Events that appear after their time, and pages that move."""

import random

import pytest
from support.world import ids

from fluent_input_userevents.collector.poll import recent_start
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND


def same(records, stored):
    return sorted(ids(records)) == sorted(stored)


@pytest.mark.parametrize("lateness", [3 * SECOND, 10 * MINUTE, 24 * HOUR])
def test_the_next_poll_delivers_an_event_up_to_a_day_late(world, lateness):
    world.spread(3000, over=2 * DAY)
    world.poll()
    late = world.add([world.now - lateness])
    world.wait(30 * SECOND)
    assert ids(world.poll()) == late
    assert world.poll() == []
    assert world.state.counters.late == 1


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("age", [2 * DAY, 20 * DAY, 39 * DAY])
def test_the_sweep_finds_an_older_one_in_a_few_dozen_requests(world, age):
    world.spread(3000, over=39 * DAY + HOUR)
    world.poll(concurrency=4)
    late = world.add([world.now - age + 7])
    world.wait(HOUR)
    world.tenant.queries.clear()
    records, requests = world.cost(world.poll)
    assert ids(records) == late
    assert requests <= 30
    assert sum(query.size > 1 for query in world.tenant.queries) <= 3


@pytest.mark.usefixtures("small_pages")
def test_many_late_events_arrive_in_one_poll(world):
    world.spread(2000, over=20 * HOUR)
    world.poll(concurrency=4)
    late = world.spread(15, over=19 * HOUR + 1) + world.spread(200, over=MINUTE, ago=HOUR)
    assert same(world.poll(), late)


def at_random(query, entries):
    return sorted(entries, key=lambda entry: (entry[0], random.random()))


def reversed_on_odd_pages(query, entries):
    return sorted(entries[:: -1 if query.number % 2 else 1], key=lambda entry: entry[0])


@pytest.mark.parametrize("order", [None, at_random, reversed_on_odd_pages])
@pytest.mark.parametrize("ties", [7, 700])
def test_ties_in_any_order(world, caplog, order, ties):
    stored = world.add(world.now - HOUR + n // ties * SECOND for n in range(2100))
    world.tenant.order = order
    assert same(world.poll(concurrency=4), stored)
    assert world.cost(world.poll) == ([], 2)
    assert not caplog.messages


def test_shuffled_ties_on_the_last_millisecond_of_a_range(world):
    stored = world.add([world.now] * 500)
    world.tenant.order = at_random
    assert same(world.poll(), stored)


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("concurrency", [1, 4])
@pytest.mark.parametrize(("inserts", "purges"), [(3, 0), (0, 3), (3, 3)])
@pytest.mark.parametrize("inserted_ago", [MINUTE, 9 * HOUR])
def test_rows_come_and_go_while_paging(world, caplog, concurrency, inserts, purges, inserted_ago):
    world.spread(300, over=10 * HOUR)
    purged = []

    def shift(query):
        if query.size > 1 and query.number in (2, 5):
            purged.extend(world.purge(purges))
            world.add(world.now - inserted_ago + n for n in range(inserts))

    world.tenant.before_page = shift
    delivered = ids(world.poll(concurrency=concurrency))
    world.tenant.before_page = lambda query: None
    if inserts == purges:  # the two cancel in the pages' counts, but not in the next poll's
        delivered += ids(world.poll())
    assert len(delivered) == len(set(delivered))
    assert set(delivered) >= set(world.stored["user"]) - set(purged)
    assert not caplog.messages


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("concurrency", [1, 4])
@pytest.mark.parametrize("before_page", [1, 3, 4])
@pytest.mark.parametrize(("ties", "sparing"), [(1, 0), (1, 5), (30, 0), (81, 0)])
def test_a_row_that_goes_while_paging_takes_no_other_with_it(
    world, concurrency, before_page, ties, sparing
):
    """In the count, a row that went after its delivery would cancel one that was skipped."""
    stored = world.add(world.now - HOUR + n // ties * SECOND for n in range(81))
    purged = []

    def shift(query):
        if query.number == before_page and not purged:
            purged.extend(world.purge(2, sparing))

    world.tenant.before_page = shift
    assert ids(world.poll(concurrency=concurrency)) == stored
    assert len(purged) == 2
    assert world.poll() == []
    assert world.state.counters.late == 0


def test_a_row_that_goes_while_late_events_are_paged(world):
    world.poll()
    late = world.spread(810, over=HOUR)

    def shift(query):
        if query.number == 1:
            world.tenant.before_page = lambda query: None
            world.purge(20, sparing=50)

    world.tenant.before_page = shift
    assert ids(world.poll()) == late


def test_a_purge_starts_no_search(world, caplog):
    world.spread(4000, over=40 * DAY - MINUTE)
    world.poll()
    world.wait(20 * HOUR)
    records, requests = world.cost(world.poll)
    assert (records, caplog.messages) == ([], [])
    assert requests <= 11


@pytest.mark.parametrize("late_ago", [5 * HOUR, 11 * HOUR])
def test_a_purge_hides_no_late_event(world, late_ago):
    world.spread(1000, over=10 * HOUR)
    world.poll()
    world.purge(1)
    late = world.add([world.now - late_ago])
    assert ids(world.poll()) == late


def test_times_finer_than_rsa_shows(world, caplog):
    """Every bound that the collector would choose has an event just past it."""
    start = recent_start(world.now)
    seconds = range(start - 600 * SECOND, start + 600 * SECOND, SECOND)
    stored = world.add([at + 0.4 for at in seconds] + [world.now + 0.4])
    records = world.poll()
    for at in seconds[::97]:
        stored += world.add([at + 500])
        world.wait(HOUR)
        records += world.poll()
        assert same(records, stored)
    assert not caplog.messages


def test_dates_without_their_fraction(world, caplog):
    for n in range(600):
        at = world.now - HOUR + n * 1700
        date = f"2027-01-15T07:{n * 1700 // MINUTE:02}:{n * 1700 // SECOND % 60:02}Z"
        world.add([at], eventLogDate=date)
    assert same(world.poll(), world.stored["user"])
    late = world.add([world.now - HOUR + 99_500])
    assert ids(world.poll()) == late
    assert not caplog.messages


def test_the_services_clock_goes_back(world):
    world.spread(10, over=HOUR)
    world.poll()
    world.service_clock.shift = -20 * SECOND
    assert world.poll() == []
    world.wait(10 * SECOND)
    new = world.add([world.now - SECOND])
    assert ids(world.poll()) == new
