"""Different events with one id."""

import zlib

import pytest
from support.world import ids

from fluent_input_userevents.checkpoint import ledger
from fluent_input_userevents.checkpoint.files import read_checkpoint
from fluent_input_userevents.times import DAY, HOUR, SECOND


def users(records):
    return sorted(record["userId"] for record in records if record["eventId"] == "7")


def newest_of_a_tie_first(query, rows):
    return sorted(rows, key=lambda row: row[0], reverse=True)[::-1]


@pytest.mark.parametrize("apart", [0, 3 * SECOND, 3 * HOUR])
@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("order", [None, newest_of_a_tie_first])
def test_each_is_delivered_once(world, caplog, apart, together, order):
    world.tenant.order = order
    world.spread(300, over=10 * HOUR)
    world.add([world.now - 5 * HOUR + 1], eventId=7, userId="first")
    records = [] if together else world.poll()
    world.add([world.now - 5 * HOUR + 1 + apart], eventId=7, userId="second")
    records += world.poll()
    for _ in range(2):
        world.wait(DAY)
        records += world.poll()
    assert users(records) == ["first", "second"]
    assert "RSA counts" not in caplog.text


@pytest.mark.parametrize("before", [0, 199])
def test_one_of_them_may_be_served_alone(world, before):
    """In the reply to a count, or at the end of a page."""
    world.spread(before, over=HOUR, ago=6 * HOUR)
    for name in ("first", "second", "third"):
        world.add([world.now - 5 * HOUR], eventId=7, userId=name)
    records = world.poll()
    for _ in range(2):
        world.wait(13 * HOUR)
        records += world.poll()
    assert users(records) == ["first", "second", "third"]
    assert world.cost(world.poll) == ([], 2)


@pytest.mark.parametrize("options", [[], ["--format", "ecs"], ["--omit-field", "userId"]], ids=str)
def test_the_stored_mark_is_that_of_the_whole_raw_record_whatever_is_written(world, options):
    """Checkpoints of earlier releases hold these values, so they must never change."""
    world.add([world.now - HOUR], eventId=7, userId="José\n")
    (record,) = world.run("export", *world.common).out.splitlines()
    world.collect(*options)
    with read_checkpoint(world.path) as checkpoint:
        (packed,) = checkpoint.db.execute("SELECT packed FROM batches").fetchone()
    assert packed[-1] == zlib.crc32(record) % 255 + 1


def test_a_repeat_is_preferred_to_a_loss_where_the_marks_are_alike(world, monkeypatch):
    monkeypatch.setattr(ledger, "_marks_of", lambda events: bytes([1] * len(events)))
    world.add([world.now - HOUR], eventId=7, userId="first")
    world.poll()
    world.add([world.now - HOUR], eventId=7, userId="second")
    assert users(world.poll()) == ["first", "second"]
    world.wait(2 * DAY)
    assert ids(world.poll()) == []
