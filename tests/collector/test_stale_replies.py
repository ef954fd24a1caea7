"""One reply from a lagging replica, at every place where it could pass for the whole truth."""

import pytest
from support.world import ids

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.collector.export import export
from fluent_input_userevents.errors import ServiceError
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.source import Source
from fluent_input_userevents.times import DAY, HOUR, MINUTE, Span, parse_moment


def only(place):
    return [False] * place + [True]


def exported(world):
    with world.session() as session:
        batches = export(Source(session, LOGS["user"]), parse_moment("1d"), parse_moment("1s"))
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


@pytest.mark.parametrize("place", range(3))
def test_verify_against(live, place):
    (file := live.home / "ids.txt").write_text("\n".join(live.spread(50, over=10 * HOUR)))
    live.tenant.go_stale(only(place))
    live.add([live.now - 5 * HOUR + 1])
    report = live.run("verify", *live.common, "--against", file, "--json", code=1).json
    assert report["missing"] == 1


def test_a_repair_that_rsa_does_not_serve_says_so(live):
    (file := live.home / "ids.txt").write_text("\n".join(live.spread(50, over=10 * HOUR)))
    live.tenant.go_stale([])
    lacking = live.add([live.now - 5 * HOUR + 1])
    live.tenant.before_page = lambda query: live.tenant.answer_stale([live.path.exists()])
    result = live.run("verify", *live.common, "--against", file, "--repair", code=1)
    assert result.ids == [] and "RSA did not serve 1" in result.err
    live.tenant.before_page = lambda query: None
    assert live.collect().ids == lacking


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
