"""A database behind a gateway and replicas: stale, capped, slow, and unable to serve some rows."""

import json
import random
import re
from contextlib import suppress

import pytest
from support.faults import Failure, answer, stall
from support.world import ids

from fluent_input_userevents.checkpoint.files import read_checkpoint
from fluent_input_userevents.errors import ServiceError, Stopped
from fluent_input_userevents.times import ALL_TIME, DAY, HOUR, MINUTE, SECOND, Span


def gaps(world):
    with read_checkpoint(world.path) as checkpoint:
        return [gap.span for gap in checkpoint.gaps.overlapping(ALL_TIME)]


def polls(world, count, every=30 * SECOND):
    delivered = []
    for _ in range(count):
        world.wait(every)
        delivered += ids(world.poll())
    return delivered


def break_rows(world, *places):
    entries = [world.tenant.logs["user"].entries[place] for place in places]
    world.tenant.bad_rows.update(body for _, body in entries)
    return [str(json.loads(body)["eventId"]) for _, body in entries]


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize(
    "stale",
    [*([False] * n + [True] for n in range(9)), [False] + [True] * 8, [False, True] * 12],
    ids=lambda replies: "".join("-s"[each] for each in replies),
)
def test_stale_replies_hide_no_late_event(world, stale):
    world.spread(100, over=10 * HOUR)
    world.poll()
    world.tenant.go_stale(stale)
    late = world.add([world.now - 5 * HOUR + 1])
    assert polls(world, 6) == late


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("most", [90, 600])
@pytest.mark.parametrize("over", [MINUTE, 20 * HOUR])
def test_a_range_that_is_too_large_to_serve(world, most, over):
    stored = world.spread(2000, over=over, ago=HOUR)
    world.tenant.most_served = most
    assert ids(world.poll(concurrency=4)) == stored
    late = world.add([world.now - HOUR - over // 3])
    assert polls(world, 1) == late
    assert world.verify(deep=True).total == ("total", 2001, 2001, 0, 0)
    assert gaps(world) == []


@pytest.mark.usefixtures("small_pages")
def test_larger_ranges_are_tried_again_later(world):
    world.spread(2000, over=10 * HOUR)
    world.tenant.most_served = 600
    polls(world, 2)
    assert 4 < world.cost(world.poll)[1] <= 10
    world.tenant.behave()
    polls(world, 4, every=HOUR)
    assert world.cost(world.poll) == ([], 2)


@pytest.mark.slow
def test_a_range_that_times_out_is_halved_across_runs(world):
    """Each run has time for only one request that hangs."""
    stored = world.spread(1000, over=20 * HOUR)

    def hang_once(query):
        if query.end - query.start > 6 * HOUR:
            world.tenant.released.wait(0.4)
            world.wait(15 * SECOND)

    world.tenant.before_page = hang_once
    delivered = []
    for _ in range(12):
        with suppress(Stopped, ServiceError):
            world.poll(since="21h", timeout=0.3, limit=25, sink=lambda r: delivered.extend(ids(r)))
    assert delivered == stored


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("counts_fail", [False, True])
@pytest.mark.parametrize("places", [[0], [100], [298], [40, 41, 42, 200]], ids=str)
def test_a_row_that_cannot_be_served_is_a_gap_until_it_arrives(world, places, counts_fail):
    stored = world.spread(299, over=20 * HOUR)
    bad = break_rows(world, *places)
    world.tenant.bad_rows_fail_counts = counts_fail
    assert ids(world.poll(concurrency=4)) == [each for each in stored if each not in bad]
    assert [gap.length for gap in gaps(world)] == [1] * len(bad)
    assert world.verify().gaps == gaps(world)
    assert polls(world, 6 * len(bad)) == []
    assert world.cost(world.poll)[1] <= 2 + len(bad)

    world.tenant.behave()
    assert sorted(polls(world, 1, every=HOUR)) == sorted(bad)
    assert gaps(world) == []


def test_rows_that_share_a_bad_rows_millisecond_are_delivered(world):
    stored = world.add([world.now - HOUR] * 30)
    bad = break_rows(world, 0, 17)
    assert ids(world.poll()) == [each for each in stored if each not in bad]


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("counts_fail", [False, True])
def test_a_late_row_that_cannot_be_served(world, counts_fail):
    world.tenant.bad_rows_fail_counts = counts_fail
    world.spread(100, over=10 * HOUR)
    world.poll()
    bad, good = world.add([world.now - 5 * HOUR + 1, world.now - 5 * HOUR + 2])
    world.tenant.bad_rows = {b for _, b in world.tenant.logs["user"].entries if bad.encode() in b}
    assert polls(world, 1) == [good]
    assert len(gaps(world)) == 1
    polls(world, 6)
    assert world.cost(world.poll) == ([], 3)


def test_a_broken_hour_is_one_gap(world):
    broken = Span(world.now - 5 * HOUR, world.now - 4 * HOUR)
    stored = world.spread(600, over=2 * HOUR, ago=6 * HOUR) + world.spread(600, over=2 * HOUR)

    def fail(query):
        if query.start < broken.end and query.end > broken.start:
            raise Failure(500)

    world.tenant.before_page = fail
    assert ids(world.poll()) == stored
    assert gaps(world) == [broken]


def test_a_gap_that_is_purged_becomes_a_loss(world):
    world.spread(10, over=HOUR, ago=39 * DAY)
    break_rows(world, 5)
    world.poll()
    (gap,) = gaps(world)
    polls(world, 1, every=2 * DAY)
    assert (gaps(world), world.state.progress.lost) == ([], [gap])


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("fault", [answer(500), answer(504), stall])
@pytest.mark.parametrize("after", [0, 4])
def test_an_outage_makes_no_gap(world, fault, after):
    stored, delivered = world.spread(200, over=20 * HOUR), []
    world.tenant.faults.extend([None] * after)
    world.tenant.fault_for = lambda request: fault
    with pytest.raises(ServiceError, match="unavailable"):
        world.poll(timeout=0.05, limit=2, sink=lambda records: delivered.extend(ids(records)))
    assert gaps(world) == []
    world.tenant.fault_for = lambda request: None
    assert delivered + ids(world.poll()) == stored


def test_a_gap_shows_in_every_report(world):
    stored = world.spread(700, over=HOUR)
    (bad,) = break_rows(world, 300)
    collected = world.collect()
    assert collected.ids == [each for each in stored if each != bad] and "gap" in collected.err
    assert "gap " in world.run("status", *world.common).text
    assert len(world.run("status", *world.common, "--json").json["logs"][0]["gaps"]) == 1
    metrics = world.run("status", *world.common, "--prometheus").text
    assert re.search(r"^userevents_open_gaps\{.*\} 1", metrics, re.M)
    assert "Complete" not in world.run("verify", *world.common, code=1).text
    assert world.run("export", *world.common, code=4).ids == collected.ids
    world.tenant.behave()
    assert world.run("verify", *world.common, "--repair").ids == [bad]
    assert "Complete" in world.run("verify", *world.common).text


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("stops_paging", [False, True])
@pytest.mark.parametrize(("cap", "events", "idle"), [(1000, 3000, 9), (100, 400, 12)])
def test_a_capped_count(world, cap, events, idle, stops_paging):
    stored = world.spread(events, over=20 * HOUR)
    world.tenant.cap, world.tenant.cap_stops_paging = cap, stops_paging
    assert ids(world.poll(concurrency=4)) == stored
    for ago in (19 * HOUR, 10 * HOUR, HOUR):
        late = world.add([world.now - ago + 1])
        assert polls(world, 1) == late
    assert world.cost(world.poll)[1] <= idle
    assert world.verify().total == ("total", events + 3, events + 3, 0, 0)


@pytest.mark.parametrize("age", [HOUR, 20 * HOUR, 10 * DAY])
def test_a_deletion_that_cancels_a_late_event(world, age):
    world.spread(1000, over=HOUR, ago=age)
    world.poll()
    world.purge(1, sparing=500)
    late = world.add([world.now - age - HOUR // 2 + 1])
    assert world.verify(deep=True).total.missing == 1
    world.wait(DAY)
    assert polls(world, 3) == late


@pytest.mark.usefixtures("small_pages")
def test_the_second_reading_happens_once_and_is_spread_over_polls(world):
    world.spread(2000, over=10 * HOUR)
    world.poll(concurrency=4)
    world.wait(DAY)
    costs = [world.cost(lambda: polls(world, 1))[1] for _ in range(12)]
    assert 100 < sum(costs) < 170 and max(costs) < 60 and costs[-1] == 2
    assert world.cost(lambda: polls(world, 3, every=DAY))[1] < 40


def test_ordinary_lateness_costs_no_search(world):
    world.spread(50_000, over=30 * HOUR)
    world.poll(concurrency=4)
    chance, hidden = random.Random(1), []
    for _ in range(20):
        times = hidden + [world.now + chance.randrange(30 * SECOND) for _ in range(14)]
        world.wait(30 * SECOND)
        hidden = [at for at in times if at > world.now - 8 * SECOND]
        new = world.add(sorted(at for at in times if at not in hidden))
        records, requests = world.cost(world.poll)
        assert (ids(records), requests) == (new, 2)
    assert world.state.counters.late > 0


@pytest.mark.slow
@pytest.mark.parametrize("over", [10 * MINUTE, 20 * HOUR, 39 * DAY])
def test_a_backlog_costs_rsa_a_bounded_number_of_rows_for_each_event(world, over):
    stored = world.spread(40_000, over=over)
    assert ids(world.poll(concurrency=4)) == stored
    assert world.tenant.rows_counted < 35 * len(stored)
    assert max(query.number for query in world.tenant.queries) <= 25


@pytest.mark.parametrize("log", ["userEventLogExportEntries", "elements"])
def test_a_null_array_is_an_empty_page(world, log):
    world.tenant.fault_for = lambda _: answer(200, b'{"totalElements":0,"%b":null}' % log.encode())
    assert world.poll() == []
    assert world.state.progress.position == world.now
