"""One reply never moves the clock far."""

import pytest
from support.faults import dated
from support.world import ids

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, Span

YEAR = 365 * DAY
JUMPS = [10 * MINUTE, DAY, YEAR, -YEAR]


@pytest.mark.parametrize("jump", JUMPS)
@pytest.mark.parametrize("after", range(3))
@pytest.mark.parametrize("replies", [1, 3])
def test_a_wrong_date_on_the_first_run(world, jump, after, replies):
    stored = world.spread(300, over=23 * HOUR + 55 * MINUTE)
    world.tenant.faults.extend([None] * after + [dated(jump)] * replies)
    assert ids(world.poll(since="24h")) == stored
    assert world.state.progress.position <= world.now


@pytest.mark.parametrize("jump", JUMPS)
@pytest.mark.parametrize("after", range(3))
def test_a_wrong_date_on_an_old_checkpoint(world, jump, after):
    world.spread(300, over=20 * DAY)
    world.poll()
    world.tenant.faults.extend([None] * after + [dated(jump)])
    for _ in range(3):
        world.wait(HOUR)
        assert world.poll() == []
    assert world.state.progress.lost == []


def test_a_whole_poll_that_is_dated_a_year_ahead_is_undone(world):
    world.spread(3000, over=20 * DAY)
    world.poll()
    world.service_clock.shift = YEAR
    world.poll()
    world.service_clock.shift = 0
    world.wait(MINUTE)
    new = world.spread(5, over=30 * SECOND)
    assert ids(world.poll()) == new
    world.wait(HOUR)
    assert (world.poll(), world.state.progress.lost) == ([], [])


@pytest.mark.parametrize("jump", [DAY, YEAR])
def test_a_start_in_the_future_is_repaired(world, caplog, jump):
    world.poll(since="24h")
    with open_checkpoint(world.path) as checkpoint:
        state = checkpoint.state
        state.progress.origin += jump
        state.progress.position = state.progress.swept = world.now + jump
        state.progress.lost = [Span(world.now, world.now + jump)]
        checkpoint.save()
    stored = world.spread(1000, over=20 * HOUR)
    world.wait(HOUR)
    assert ids(world.poll(since="24h")) == stored
    assert world.state.progress.lost == [] and "wrong clock" in caplog.text


@pytest.mark.parametrize("shift", [-YEAR, -DAY, DAY, YEAR])
def test_a_host_clock_that_is_really_wrong_is_confirmed_once(world, shift):
    world.service_clock.shift = shift
    stored = world.spread(300, over=20 * HOUR)
    assert ids(world.poll(since="24h")) == stored
    world.wait(MINUTE)
    assert world.cost(world.poll) == ([], 3)  # and one token, which RSA finds wrongly dated
