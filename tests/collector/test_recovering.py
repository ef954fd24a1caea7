"""What a failure teaches is soon forgotten, and no work is begun again and again."""

from contextlib import suppress

import pytest
from support.faults import Failure
from support.world import ids

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.collector import gaps, poll
from fluent_input_userevents.errors import ServiceError, Stopped
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND


def next_poll(world):
    world.wait(30 * SECOND)
    records, requests = world.cost(world.poll)
    return ids(records), requests


def fail_counts(world, times, longest):
    """The next counts of more than a second and at most `longest` fail."""
    left = [Failure(500)] * times

    def fail(query):
        if left and query.size == 1 and SECOND < query.end - query.start <= longest:
            raise left.pop()

    world.tenant.before_page = fail
    return left


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize(("times", "longest"), [(3, 40 * MINUTE), (3, 2 * DAY), (10, 2 * DAY)])
def test_failing_counts_are_forgotten_within_a_few_polls(world, times, longest):
    world.spread(2000, over=DAY)
    world.poll(concurrency=4)
    late = world.add([world.now - 9 * HOUR + 1])
    left = fail_counts(world, times, longest)
    polls = [next_poll(world) for _ in range(3)]
    assert not left
    assert [each for delivered, _ in polls for each in delivered] == late
    assert polls[-1] == ([], 2)
    late = world.add([world.now - HOUR + 1])
    assert next_poll(world)[0] == late


@pytest.mark.usefixtures("small_pages")
def test_a_small_count_that_fails_says_nothing_of_larger_ones(world):
    world.spread(800, over=DAY)
    world.poll(concurrency=4)
    late = world.add([world.now - 9 * HOUR + 1])
    left = fail_counts(world, 3, 3 * HOUR)
    assert next_poll(world)[0] == late and not left
    assert next_poll(world) == ([], 2)


@pytest.mark.usefixtures("small_pages")
def test_a_lasting_limit_is_seldom_provoked(world):
    world.spread(400, over=10 * HOUR)
    world.tenant.most_served = 150
    costs = [next_poll(world)[1] for _ in range(40)]
    assert len([cost for cost in costs[1:] if cost > 8]) <= 5


@pytest.mark.usefixtures("small_pages")
@pytest.mark.parametrize("ago", [HOUR, 3 * DAY], ids=["recent", "swept"])
def test_a_comparison_goes_on_where_its_budget_ran_out(world, monkeypatch, ago):
    monkeypatch.setattr(poll, "BUDGET", 10)
    world.spread(400, over=10 * HOUR, ago=ago)
    world.poll()
    world.tenant.most_served = 30
    late = world.add([world.now - ago - MINUTE + 1])
    world.wait(HOUR)
    assert [each for _ in range(6) for each in next_poll(world)[0]] == late


@pytest.mark.usefixtures("small_pages")
def test_a_comparison_goes_on_where_the_time_limit_ended_it(world):
    world.spread(400, over=10 * HOUR, ago=HOUR)
    world.poll()
    world.tenant.most_served = 30
    expected = world.add([world.now - HOUR - MINUTE + 1]) + world.add([world.now])
    world.tenant.before_page = lambda query: world.wait(2 * SECOND)
    delivered = []
    for _ in range(8):
        with suppress(Stopped, ServiceError):
            world.poll(limit=25, sink=lambda records: delivered.extend(ids(records)))
    assert delivered == expected


def test_a_failed_window_is_halved_though_each_run_ends_with_the_failure(world):
    stored, delivered = world.spread(100, over=20 * HOUR), []
    has_failed = []

    def fail_and_run_out_of_time(query):
        if query.size > 1 and query.end - query.start > 6 * HOUR:
            has_failed.append(True)
            raise Failure(504)
        if has_failed and query.end - query.start == 1:  # the check that RSA is up
            world.wait(MINUTE)

    world.tenant.before_page = fail_and_run_out_of_time
    for _ in range(6):
        has_failed.clear()
        with suppress(Stopped, ServiceError):
            world.poll("21h", limit=25, sink=lambda records: delivered.extend(ids(records)))
    assert delivered == stored


@pytest.mark.usefixtures("small_pages")
def test_a_window_that_was_counted_too_low_is_not_paged_deeply(world):
    stored = world.spread(800, over=10 * HOUR)
    world.tenant.cap = 100
    assert ids(world.poll()) == stored
    assert max(query.number for query in world.tenant.queries) <= 30


def test_a_service_that_fails_on_every_event_is_an_outage(world, monkeypatch):
    monkeypatch.setattr(gaps, "MOST_IN_A_ROW", 3)
    stored = world.spread(8, over=HOUR)
    entries = world.tenant.logs["user"].entries
    world.tenant.bad_rows = {body for n, (_, body) in enumerate(entries) if n != 2}
    delivered = []
    with pytest.raises(ServiceError, match="fails to serve any event"):
        world.poll("2h", sink=lambda records: delivered.extend(ids(records)))
    assert delivered == [stored[2]] and world.state.progress.position == entries[5][0]
    world.tenant.behave()
    world.wait(HOUR)
    assert sorted(delivered + ids(world.poll())) == sorted(stored)


def test_an_event_that_is_counted_before_it_is_served_comes_with_the_next_poll(world):
    world.spread(100, over=HOUR)
    at = world.now - 30 * MINUTE + 1
    world.poll()
    world.tenant.miscount = lambda query, total: total + (query.start < at <= query.end)
    assert next_poll(world)[0] == []
    world.tenant.miscount = lambda query, total: total
    late = world.add([at])
    assert next_poll(world)[0] == late
    assert next_poll(world) == ([], 2)


def test_what_a_rewind_adds_before_the_start_is_read_a_second_time(world):
    old = world.spread(100, over=HOUR, ago=5 * DAY)
    world.poll("24h")
    world.wait(2 * HOUR)
    world.poll()
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.rewind(world.now - 6 * DAY)
    assert ids(world.poll()) == old
    world.purge(1, sparing=50)
    hidden = world.add([world.now - 5 * DAY - 2 * HOUR - 30 * MINUTE + 1])
    world.wait(DAY)
    assert ids(world.poll()) == hidden


@pytest.mark.parametrize("moved", ["RSA's clock", "both clocks"])
def test_a_wrong_idea_of_the_time_does_not_keep_asking_for_what_is_purged(world, moved):
    """The host was 45 days ahead of RSA, or stood still for as long."""
    world.service_clock.shift = -45 * DAY if moved == "RSA's clock" else 0
    world.spread(10, over=HOUR)
    world.poll("24h")
    world.service_clock.shift += 45 * DAY
    stored, parse = world.spread(10, over=HOUR), world.tenant.parse

    def strict(*request):
        if (query := parse(*request)).start < world.now - 40 * DAY:
            raise ValueError("too old")
        return query

    world.tenant.parse = strict
    assert ids(world.poll()) == stored


def test_a_bad_row_says_nothing_of_how_much_rsa_can_count(world):
    world.spread(2000, over=10 * HOUR)
    world.poll()
    world.tenant.bad_rows = {world.tenant.logs["user"].entries[700][1]}
    world.tenant.bad_rows_fail_counts = True
    next_poll(world)
    assert world.state.service.count_limit.allows(2000)
