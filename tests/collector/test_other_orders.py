"""A service that pages in another order, or selects by another time than it shows."""

import random
from contextlib import suppress

import pytest
from support.world import ids

from fluent_input_userevents.errors import ServiceError, Stopped
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND

ORDERS = {
    "newest first": lambda query, rows: rows[::-1],
    "by id": lambda query, rows: sorted(rows, key=lambda row: row[1]),
}


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("burst", [1, MINUTE])
def test_a_backlog_with_a_burst(world, caplog, order, burst):
    world.spread(600, over=5 * DAY)
    world.spread(900, over=burst, ago=2 * DAY if burst > 1 else HOUR)
    world.tenant.order = ORDERS[order]
    records, requests = world.cost(world.poll)
    assert sorted(ids(records)) == sorted(world.stored["user"])
    assert requests < 250
    assert world.cost(world.poll) == ([], 2)
    late = world.add([world.now - 5 * HOUR + 1])
    assert ids(world.poll()) == late
    assert world.verify().total == ("total", 1501, 1501, 0, 0)
    assert not caplog.messages


@pytest.mark.parametrize("order", ORDERS)
def test_a_crash_in_a_window_skips_nothing(world, order):
    stored, delivered = world.spread(1000, over=HOUR, ago=3 * DAY), []
    world.tenant.order = ORDERS[order]

    def crash_on_the_third(records):
        if len(delivered) == 400:
            raise Stopped
        delivered.extend(ids(records))

    with pytest.raises(Stopped):
        world.poll(sink=crash_on_the_third)
    assert sorted(delivered + ids(world.poll())) == sorted(stored)


def test_a_window_that_outlasts_every_run_is_halved(world):
    stored, delivered = world.spread(3000, over=20 * HOUR), []
    world.tenant.order = ORDERS["newest first"]
    world.tenant.before_page = lambda query: world.wait(3 * SECOND)
    for _ in range(10):
        with suppress(Stopped, ServiceError):
            world.poll("21h", limit=25, sink=lambda records: delivered.extend(ids(records)))
    assert sorted(delivered) == sorted(stored)


def test_paging_that_stops_at_a_cap(world):
    stored = world.spread(2500, over=20 * HOUR)
    world.tenant.order = ORDERS["newest first"]
    world.tenant.cap, world.tenant.cap_stops_paging = 1000, True
    assert sorted(ids(world.poll())) == sorted(stored)


@pytest.mark.parametrize("before_page", [1, 4])
def test_a_row_that_goes_while_paging_takes_no_other_with_it(world, before_page):
    stored = world.spread(810, over=HOUR)
    world.tenant.order = ORDERS["newest first"]

    def shift(query):
        if query.number == before_page:
            world.tenant.before_page = lambda query: None
            world.purge(20, sparing=700)

    world.tenant.before_page = shift
    assert sorted(ids(world.poll())) == sorted(stored)


@pytest.mark.usefixtures("small_pages")
def test_a_service_that_ignores_the_range_stops_the_run_and_is_named(world):
    world.spread(520, over=HOUR)
    parse = world.tenant.parse
    world.tenant.parse = lambda *request: parse(*request)._replace(start=0, end=2**60)
    with pytest.raises(ServiceError, match=r"do not fit the ranges.*check --deep"):
        world.poll()
    assert len(world.tenant.requests) < 500


@pytest.mark.usefixtures("small_pages")
def test_new_events_do_not_wait_behind_a_comparison_that_stalls(world):
    world.poll("24h")
    world.spread(520, over=HOUR, ago=5 * HOUR)
    recent, parse = world.now - HOUR, world.tenant.parse

    def ignore_old_ranges(*request):
        query = parse(*request)
        return query._replace(start=0, end=recent) if query.start < recent else query

    world.tenant.parse = ignore_old_ranges
    new, delivered = world.add([world.now]), []
    with pytest.raises(ServiceError, match="do not fit the ranges"):
        world.poll(sink=lambda records: delivered.extend(ids(records)))
    assert delivered[-1:] == new


@pytest.mark.parametrize("off", [(3000, 3000), (-3000, -3000), (-4000, 4000), (0, 900)], ids=str)
def test_a_range_that_selects_by_a_time_some_seconds_off(world, off):
    chance, delivered = random.Random(1), []
    world.activity.shown = lambda at: at + chance.randint(*off)
    for _ in range(6):
        world.add(world.now - 5 * MINUTE + n * 1200 for n in range(250))
        delivered += ids(world.poll())
        world.wait(5 * MINUTE)
    world.activity.shown = lambda at: at
    late = world.add([world.now - 17 * MINUTE])
    delivered += ids(world.poll())
    assert sorted(delivered) == sorted(world.stored["user"]) and late[0] in delivered
    for deep in (False, True):
        assert world.verify(deep).total[3:] == (0, 0)
    world.add([world.now - 21 * MINUTE])
    assert world.verify().total[3:] == (1, 0)


def test_dates_that_are_hours_off_lose_nothing_and_point_to_the_deep_check(world, caplog):
    world.activity.shown = lambda at: at - 5 * HOUR
    world.add(world.now - 10 * HOUR + n * MINUTE for n in range(500))
    delivered = ids(world.poll("24h"))
    delivered += ids(world.poll())
    late = world.add([world.now - 5 * HOUR + 1])
    delivered += ids(world.poll())
    assert sorted(delivered) == sorted(world.stored["user"]) and late[0] in delivered
    assert "check --deep" in caplog.text
