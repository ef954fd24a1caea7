"""A run that its time limit ends wastes little, and says so if it achieved nothing."""

from contextlib import suppress

import pytest
from support.faults import answer
from support.world import ids

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.errors import ServiceError, Stopped
from fluent_input_userevents.times import HOUR, MINUTE, SECOND, Span

pytestmark = pytest.mark.usefixtures("small_pages")


def short_runs(world, count):
    """Poll until so many events have come, in runs that have time for 13 requests.

    Return the ids that each run delivered.
    """
    world.tenant.before_page = lambda query: world.wait(2 * SECOND)
    runs = []
    while sum(map(len, runs)) < count:
        assert len(runs) < 30
        runs.append([])
        with suppress(Stopped, ServiceError):
            world.poll("24h", limit=25, sink=lambda records: runs[-1].extend(ids(records)))
    return runs


@pytest.mark.parametrize("ago", [2 * SECOND, 12 * HOUR])
def test_each_run_continues_where_the_last_one_stopped(world, ago):
    stored = world.spread(2000, over=5 * MINUTE, ago=ago)
    runs = short_runs(world, 2000)
    assert [each for run in runs for each in run] == stored
    assert all(runs) and len(world.tenant.requests) < 140  # There are 100 pages.


def test_the_first_page_of_a_burst_sets_the_length_of_the_window(world):
    world.spread(2000, over=5 * MINUTE, ago=20 * HOUR)
    before_first = []
    world.poll("24h", sink=lambda records: before_first.append(len(world.tenant.requests)))
    assert before_first[0] <= 4


def test_a_run_that_meets_a_429_still_delivers(world):
    world.spread(2000, over=5 * MINUTE)
    refusal = answer(429, Retry_After="5")
    world.tenant.fault_for = lambda _: refusal if len(world.tenant.requests) % 9 == 0 else None
    assert all(short_runs(world, 2000))


def test_a_late_event_just_before_the_position_is_found(world):
    world.spread(600, over=5 * MINUTE, ago=HOUR)
    (first,) = short_runs(world, 1)
    world.add([world.state.progress.position - 1])
    assert sorted(first + ids(world.poll())) == sorted(world.stored["user"])


def test_a_long_resend_does_not_read_again_what_it_has_sent(world):
    stored = world.spread(3000, over=10 * HOUR, ago=HOUR)
    world.poll()
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.forget([(Span(world.now - 12 * HOUR, world.now), set(map(int, stored)))])
    runs, requests = world.cost(lambda: short_runs(world, 3000))
    assert [each for run in runs for each in run] == stored
    assert requests < 220  # There are 150 pages.


def test_a_run_without_progress_says_so(world):
    world.collect()
    world.wait(HOUR)
    world.spread(2000, over=5 * MINUTE)
    world.tenant.before_page = lambda query: world.wait(2 * SECOND)
    stuck = world.collect("--time-limit", "3s")
    assert stuck.ids == [] and "no progress" in stuck.err and "--time-limit" in stuck.err
    working = world.collect("--time-limit", "25s")
    assert working.ids and working.err == ""
