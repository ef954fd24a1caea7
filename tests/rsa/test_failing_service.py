"""No failure is ever taken for an empty page."""

import gzip
import random
import threading
from email.utils import formatdate

import pytest
from support.faults import QUICK_FAULTS, SLOW_FAULTS, answer, stall
from support.world import ids

from fluent_input_userevents.errors import ServiceError
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.source import Source
from fluent_input_userevents.run.following import follow
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND


@pytest.mark.parametrize("fault", QUICK_FAULTS)
def test_each_request_fails_once(world, fault):
    stored = world.spread(500, over=HOUR)
    world.tenant.faults.extend([QUICK_FAULTS[fault], None] * 20)
    assert ids(world.poll(since="2h")) == stored


@pytest.mark.parametrize("fault", QUICK_FAULTS)
def test_a_lasting_failure_moves_nothing(world, fault):
    world.poll()
    world.wait(HOUR)
    stored = world.spread(300, over=30 * MINUTE)
    world.tenant.fault_for = lambda request: QUICK_FAULTS[fault]
    position = world.state.progress.position
    with pytest.raises(ServiceError):
        world.poll()
    assert world.state.progress.position == position
    world.tenant.fault_for = lambda request: None
    assert ids(world.poll()) == stored


@pytest.mark.parametrize("fault", SLOW_FAULTS)
def test_a_slow_reply_is_left_behind(world, fault):
    stored = world.spread(500, over=HOUR)
    world.tenant.faults.extend([None, None, SLOW_FAULTS[fault]])
    assert ids(world.poll(since="2h", timeout=0.5)) == stored


@pytest.mark.usefixtures("small_pages")
def test_a_flaky_service_with_pages_fetched_ahead(world):
    stored = world.spread(600, over=20 * DAY)
    chance = random.Random(1)
    choices = [*QUICK_FAULTS.values(), *[None] * 45]
    world.tenant.fault_for = lambda request: chance.choice(choices)
    assert ids(world.poll(concurrency=4)) == stored


def test_a_page_that_is_empty_by_mistake(world):
    stored = world.spread(500, over=HOUR)
    empty = answer(200, b'{"totalPages":3,"totalElements":500,"userEventLogExportEntries":[]}')
    world.tenant.faults.extend([None, None, empty])
    assert sorted(ids(world.poll(since="2h"))) == sorted(stored)


def test_waits_grow_with_jitter_and_end(world):
    world.tenant.fault_for = lambda request: answer(503)
    with pytest.raises(ServiceError, match="503"):
        world.poll()
    sleeps = world.clock.sleeps
    assert sleeps[:6] == sorted(sleeps[:6])
    assert len(set(sleeps)) == len(sleeps)
    assert 45 < sum(sleeps) < 60


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(world, as_date):
    world.service_clock.shift = 50 * SECOND
    wait = formatdate(world.now / SECOND + 20, usegmt=True) if as_date else "20"
    world.tenant.faults.append(answer(429, Retry_After=wait))
    world.poll()
    assert world.clock.sleeps[0] == pytest.approx(20)


def test_a_long_wait_is_clamped_and_outlives_the_run(world):
    stored = world.spread(5, over=HOUR)
    world.tenant.faults.append(answer(429, Retry_After="99999999"))
    for _ in range(3):
        with pytest.raises(ServiceError, match="asked for a wait"):
            world.poll()
        world.wait(4 * MINUTE)
    assert len(world.tenant.requests) == 1
    world.wait(3 * MINUTE)
    assert ids(world.poll()) == stored


@pytest.mark.usefixtures("small_pages")
def test_a_429_drops_to_one_request_in_flight_and_recovers(world):
    world.spread(4000, over=20 * HOUR)
    in_flight, widths, lock = set(), [], threading.Lock()

    def watched(handler, request):
        with lock:
            in_flight.add(handler)
            widths.append(len(in_flight))
        world.tenant.released.wait(0.003)  # long enough for others to overlap it
        reply = world.tenant.answer(request)
        in_flight.discard(handler)
        handler.reply(*reply)

    world.tenant.faults.append(answer(429))
    world.tenant.fault_for = lambda request: watched
    world.poll(since="21h", concurrency=4)
    assert set(widths[:50]) == {1}
    assert 1 < max(widths) <= 4


@pytest.mark.usefixtures("small_pages")
def test_look_ahead_is_bounded_behind_a_slow_reader(world):
    world.spread(1000, over=20 * HOUR)
    ahead, taken = [], []

    def sink(batch):
        taken.append(batch)
        ahead.append(max(query.number for query in world.tenant.queries) + 1 - len(taken))

    world.poll(since="21h", concurrency=4, sink=sink)
    assert 0 < max(ahead) <= 12


def test_following_outlasts_an_outage_of_days(world):
    outage_ends, polls = world.now + 2 * DAY, []
    world.tenant.fault_for = lambda request: answer(503) if world.now < outage_ends else None
    with world.session() as session:
        source = Source(session, LOGS["user"])

        def poll():
            polls.append(source.now())
            source.lifetime.stop()

        follow(poll, source, interval=6 * 3600, is_failing={"user": False}, name="user")
    assert len(polls) == 1
    assert polls[0] >= outage_ends


def test_since_counts_from_the_first_try(world):
    stored = world.spread(100, over=23 * HOUR)
    world.tenant.fault_for = lambda request: answer(503)
    with pytest.raises(ServiceError):
        world.poll(since="24h")
    world.wait(2 * DAY)
    world.tenant.fault_for = lambda request: None
    assert ids(world.poll(since="24h")) == stored


@pytest.mark.parametrize("shift", [-10 * MINUTE, 10 * MINUTE, 2 * HOUR])
def test_a_wrong_host_clock(world, caplog, shift):
    world.service_clock.shift = shift
    stored = world.spread(300, over=4 * MINUTE)
    assert ids(world.poll(since="5m")) == stored
    world.wait(MINUTE)
    new = world.spread(5, over=30 * SECOND)
    assert ids(world.poll()) == new
    assert max(query.end for query in world.tenant.queries) <= world.now
    assert "clock is" in caplog.text


def test_an_error_pages_date_is_not_believed(world):
    stored = world.spread(10, over=HOUR)
    world.tenant.faults.append(answer(502, Date="Fri, 01 Jan 2100 00:00:00 GMT"))
    assert ids(world.poll()) == stored
    assert world.state.progress.position <= world.now


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: answer(200, gzip.compress(bytes(80 << 20), 1), Content_Encoding="gzip"), "64 MiB"),
        (lambda: answer(200, b"[" * 1_000_000), "256 levels"),
        (
            lambda: answer(200, b'{"totalElements":1,"elements":%b}' % (b"[" * 300 + b"]" * 300)),
            "256 levels",
        ),
    ],
)
def test_a_reply_past_a_limit_is_refused_at_once(world, fault, message):
    world.tenant.faults.append(fault())
    with pytest.raises(ServiceError, match=message):
        world.poll()
    assert len(world.tenant.requests) == 1


@pytest.mark.parametrize("is_silent", [False, True])
@pytest.mark.parametrize("command", [["collect"], ["collect", "--follow"], ["export"]])
def test_an_unreachable_service_fails_the_run_by_its_time_limit(world, is_silent, command):
    def let_time_pass(handler, request):
        world.wait(2 * SECOND)
        stall(handler, request)

    world.tenant.fault_for = lambda request: let_time_pass if is_silent else answer(503)
    result = world.run(*command, *world.common, "--time-limit", "1.5s", code=4)
    assert "RSA is unavailable" in result.err
