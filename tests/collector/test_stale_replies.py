"""One reply from a lagging replica, at every place where it could pass for the whole truth."""

import os

import pytest
from support.world import ids

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.errors import ServiceError
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.source import Source
from fluent_input_userevents.run.export import read_range
from fluent_input_userevents.times import DAY, HOUR, MINUTE, Span, parse_moment


def only(place):
    return [False] * place + [True]


def exported(world):
    with world.session() as session:
        batches = read_range(Source(session, LOGS["user"]), parse_moment("1d"), parse_moment("1s"))
        return [str(event.key) for batch in batches for event in batch]


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("count", [0, 50, 200, 450])
def test_export(world, count, place):
    world.spread(count, over=10 * HOUR)
    world.tenant.go_stale(only(place))
    world.add([world.now - 5 * HOUR + 1])
    assert sorted(exported(world)) == sorted(world.stored["user"])


def test_export_when_every_page_of_a_window_is_stale(world):
    world.spread(333, over=10 * HOUR)
    world.tenant.go_stale([True] * 3)  # RSA's time, and two pages
    world.add([world.now - 5 * HOUR + 1])
    assert sorted(exported(world)) == sorted(world.stored["user"])


def test_export_names_a_gap_though_one_reply_lacks_the_bad_row(world):
    at, tenant = world.now - HOUR, world.tenant
    tenant.go_stale([])
    world.add([at])
    tenant.bad_rows = {tenant.logs["user"].entries[0][1]}
    unasked = [True]

    def be_stale_when_read_row_by_row(query):
        if (query.start, query.end, query.size) == (at - 1, at, 1) and unasked:
            tenant.answer_stale([unasked.pop()])

    tenant.before_page = be_stale_when_read_row_by_row
    with pytest.raises(ServiceError, match="failed to serve"):
        exported(world)
    assert not unasked


def saved_now(world, keys):
    """Write an export of ids. `verify` reads the file's time, so that is the world's."""
    (file := world.home / "ids.txt").write_text("\n".join(keys))
    os.utime(file, (world.now / 1000,) * 2)
    return file


@pytest.mark.parametrize("place", range(3))
def test_verify_against(world, place):
    file = saved_now(world, world.spread(50, over=10 * HOUR))
    world.tenant.go_stale(only(place))
    world.add([world.now - 5 * HOUR + 1])
    report = world.run("verify", *world.common, "--against", file, "--json", code=1).json
    assert report["missing"] == 1


def test_a_repair_that_rsa_does_not_serve_says_so(world):
    file = saved_now(world, world.spread(50, over=10 * HOUR))
    world.tenant.go_stale([])
    lacking = world.add([world.now - 5 * HOUR + 1])
    world.tenant.before_page = lambda query: world.tenant.answer_stale([world.path.exists()])
    result = world.run("verify", *world.common, "--against", file, "--repair", code=1)
    assert result.ids == [] and "RSA did not serve 1" in result.err
    world.tenant.before_page = lambda query: None
    assert world.collect().ids == lacking


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("ago", [HOUR, 3 * DAY, 9 * DAY], ids=["recent", "old", "before the start"])
def test_sending_again(world, ago, place):
    world.tenant.go_stale([])
    (key,) = world.add([at := world.now - ago])
    world.poll("5d")
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.forget([(Span(at - 1, at + 999), {int(key)})])
    world.tenant.answer_stale(only(place))
    assert ids(world.poll("5d")) == [key]


def test_sending_again_does_not_cancel_the_second_reading(world):
    start = world.now - 3 * DAY
    first, _, last = world.add([start, start + MINUTE, start + 2 * MINUTE])
    world.poll()
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.forget([(Span(start - 1, start + 2 * MINUTE), {int(first), int(last)})])
    assert ids(world.poll()) == [first, last]
    world.purge(1, sparing=1)
    hidden = world.add([start + MINUTE + 1])
    world.wait(DAY + HOUR)
    assert ids(world.poll()) == hidden


def stale_at_first(world, is_meant):
    """The first page of each such range comes from the replica, once."""
    asked = set()

    def choose(query):
        is_first = query.size > 1 and query.number == 0 and query[1:3] not in asked
        if is_first and is_meant(query):
            asked.add(query[1:3])
            world.tenant.answer_stale([True])

    world.tenant.go_stale([])
    world.tenant.before_page = choose


def test_a_backlog_that_is_too_old_for_the_next_poll_to_count(world):
    stale_at_first(world, lambda query: query.end < world.now - 2 * DAY)
    hidden = world.add([world.now - 20 * DAY])
    assert ids(world.poll()) == hidden


def test_export_when_a_range_turns_out_to_need_several_windows(world):
    stale_at_first(world, lambda query: query.end > world.now - MINUTE)
    stored = world.spread(5100, over=23 * HOUR)
    assert sorted(exported(world)) == sorted(stored)


def test_one_stale_count_adds_no_requests_to_later_polls(world):
    world.spread(500, over=10 * HOUR)
    world.tenant.go_stale([])
    world.add([world.now - 5 * HOUR + 1])
    world.poll()
    world.tenant.answer_stale([True])
    world.poll()
    assert world.cost(world.poll) == ([], 2)


def test_an_event_that_is_only_counted_among_many_late_ones_comes_with_the_next_poll(world):
    world.poll()
    world.spread(500, over=HOUR, ago=HOUR)
    at = world.now - 90 * MINUTE + 1
    world.tenant.miscount = lambda query, total: total + (query.start < at <= query.end)
    assert len(world.poll()) == 500
    world.tenant.miscount = lambda query, total: total
    late = world.add([at])
    assert ids(world.poll()) == late


def test_a_second_reading_that_is_due_does_not_cancel_one_for_later(world):
    world.spread(50, over=HOUR, ago=3 * DAY)
    world.poll()
    world.wait(DAY)
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.rewind(world.now - 5 * DAY)
    assert len(world.poll()) == 50
    world.purge(1, sparing=20)
    hidden = world.add([world.now - 4 * DAY - 30 * MINUTE + 1])
    world.wait(DAY)
    assert ids(world.poll()) == hidden
