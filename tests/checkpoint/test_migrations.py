"""Checkpoints that released writers left. The dumps are theirs: never edit or remake them."""

import sqlite3
from contextlib import closing

import pytest
from support.receiver import Receiver
from support.routes import Routes, retire_as_advised
from support.world import REPOSITORY, ids

from fluent_input_userevents.checkpoint import schema
from fluent_input_userevents.checkpoint.files import read_checkpoint
from fluent_input_userevents.checkpoint.state import Target
from fluent_input_userevents.errors import CheckpointError
from fluent_input_userevents.times import ALL_TIME, DAY, HOUR, MINUTE


def restore(world, dump):
    world.directory.mkdir()
    with closing(sqlite3.connect(world.path)) as db:
        db.executescript((REPOSITORY / "tests/data" / dump).read_text())


def test_a_checkpoint_of_format_1_opens_whole(world):
    stored = world.spread(450, over=2 * DAY) + world.add([world.now - HOUR], eventLogDate="?")
    world.tenant.miscount = lambda query, total: (
        total + (query.start < world.now - HOUR < query.end)
    )
    restore(world, "checkpoint-format-1.sql")
    before = world.path.read_bytes()
    assert (world.state.counters.delivered, world.state.progress.position) == (
        len(stored),
        world.now,
    )
    assert world.path.read_bytes() == before  # a reader leaves the format alone
    assert world.poll() == []
    late = world.add([world.now - 2 * HOUR])
    assert ids(world.poll()) == late


def test_an_event_that_format_1_had_explained_away_is_found(world):
    """That writer met a stale reply in its search for the late event, and never looked again."""
    world.spread(1000, over=10 * HOUR)
    hidden = world.add([world.now - 5 * HOUR + 1])
    restore(world, "checkpoint-format-1-remainder.sql")
    assert world.verify().total.missing == 1
    assert ids(world.poll()) == hidden


def troubled_tenant(world):
    """The events of checkpoint-format-2.sql, with a bad row and a phantom in the counts."""
    start, tenant = world.now, world.tenant
    stored = world.spread(300, over=3 * DAY) + world.add([start - HOUR], eventLogDate="?")
    for name in ("first", "second"):
        stored += world.add([start - 2 * HOUR], eventId=7, userId=name)
    tenant.bad_rows = {tenant.logs["user"].entries[100][1]}
    tenant.miscount = lambda query, total: total + (query.start < start - 5 * HOUR < query.end)
    return stored


def test_a_checkpoint_of_format_2_opens_whole(world):
    """Its writer was also asked to send one event again, and had not done so yet."""
    stored = troubled_tenant(world)
    restore(world, "checkpoint-format-2.sql")
    with read_checkpoint(world.path) as checkpoint:
        state, tables = checkpoint.state, (checkpoint.gaps, checkpoint.differences)
        assert [len(table.overlapping(ALL_TIME)) for table in tables] == [1, 1]
        assert (state.counters.delivered, state.counters.owed) == (len(stored) - 1, 1)
        assert (state.progress.position, state.health.last_success) == (world.now, world.now)
        assert state.health.traffic.by_status["200"] > 0
        assert state.route.feeds == Target("shipper")
    assert ids(world.poll()) == [stored[10]]
    world.tenant.behave()
    assert ids(world.poll()) == [stored[100]]
    world.purge(1, sparing=20)
    hidden = world.add([world.now - 3 * DAY + 5 * HOUR])
    world.wait(DAY + HOUR)
    assert ids(world.poll()) == hidden  # by the second reading that it had planned
    assert world.state.counters.resent == 1


def test_a_rewind_of_format_2_gets_its_second_reading(world):
    world.spread(100, over=HOUR, ago=5 * DAY)
    restore(world, "checkpoint-format-2-rewound.sql")
    world.purge(1, sparing=50)
    hidden = world.add([world.now - 5 * DAY - HOUR // 2 + 1])
    assert ids(world.poll()) == hidden


@pytest.mark.parametrize(
    "dump", ["checkpoint-format-1.sql", "checkpoint-format-2.sql", "checkpoint-format-3.sql"]
)
def test_a_damaged_state_is_refused_and_left_in_its_format(world, dump):
    restore(world, dump)
    with closing(sqlite3.connect(world.path)) as db, db:
        db.execute("UPDATE state SET json = '[1]'")
    before = world.path.read_bytes()
    with pytest.raises(CheckpointError, match="damaged"):
        world.poll()
    assert world.path.read_bytes() == before


def test_a_migration_that_breaks_off_changes_nothing(world, monkeypatch):
    restore(world, "checkpoint-format-2.sql")
    monkeypatch.setattr(schema, "_state_from_format_2", lambda old, db: 1 / 0)
    with closing(sqlite3.connect(world.path)) as db:
        before = list(db.iterdump())
        with pytest.raises(ZeroDivisionError):
            schema.upgrade(db)
    with closing(sqlite3.connect(world.path)) as db:
        assert list(db.iterdump()) == before
        assert db.execute("PRAGMA user_version").fetchone() == (2,)


def test_a_checkpoint_of_format_3_opens_whole_and_stays_its_receivers(world):
    """Its writer had found one event absent from an index, and had yet to send it again."""
    stored = world.spread(300, over=3 * DAY) + world.add([world.now - HOUR], eventLogDate="?")
    for name in ("first", "second"):
        world.add([world.now - 2 * HOUR], eventId=7, userId=name)
    restore(world, "checkpoint-format-3.sql")
    world.wait(HOUR)
    owed = [stored[10], *world.spread(3, over=HOUR // 2)]
    assert world.collect().ids == owed
    with Receiver() as receiver:
        world.collect("--forward", receiver.address)
    assert ids(receiver.records) == owed
    assert (world.state.counters.delivered, world.state.counters.resent) == (306, 1)
    with read_checkpoint(world.path) as checkpoint:
        assert checkpoint.db.execute("SELECT id FROM absent").fetchall() == [(int(stored[10]),)]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_old_file_is_kept_and_that_is_said_once(world, version):
    def content(path):
        with closing(sqlite3.connect(path)) as db:
            return db.execute("PRAGMA user_version").fetchone(), list(db.iterdump())

    restore(world, f"checkpoint-format-{version}.sql")
    before, rewind = content(world.path), ["rewind", *world.common, "--to", "now"]
    assert f"user.sqlite.format-{version}" in world.run(*rewind).err
    assert "format" not in world.run(*rewind).err
    assert content(world.directory / f"user.sqlite.format-{version}") == before


def restore_directory(world, name):
    world.directory.mkdir()
    for dump in (REPOSITORY / "tests/data" / name).glob("*.sql"):
        with closing(sqlite3.connect(world.directory / f"{dump.stem}.sqlite")) as db:
            db.executescript(dump.read_text())


def test_an_archive_that_format_4_had_left_long_ago_raises_no_alarm(world):
    for days in (0, 1, 20):
        world.wait(days * DAY)
        world.spread(20, over=HOUR)
    restore_directory(world, "format-4-moved")
    with Receiver() as receiver:
        for _ in ("before the first run", "after it"):
            text = world.run("status", *world.common, "--max-lag", "1h").text
            assert "retired       the archive /var/log/rsa" in text
            world.run("verify", *world.common)
            new = world.spread(2, over=MINUTE)
            world.collect("--forward", receiver.address)
            assert ids(receiver.records)[-2:] == new
    assert len(receiver.records) == 4


def test_a_stray_run_of_format_4_hides_no_dead_pipeline(world):
    world.spread(20, over=HOUR)
    world.wait(10 * DAY)
    missed = world.spread(20, over=HOUR, ago=3 * DAY)
    restore_directory(world, "format-4-stray")
    for _ in ("before another look", "after it"):
        assert (
            "retire pipeline" in world.run("status", *world.common, "--max-lag", "1h", code=1).err
        )
        world.run("verify", *world.common, code=1)
        assert world.collect().ids == []
    with Receiver() as receiver:
        world.collect("--forward", receiver.address)
    assert ids(receiver.records) == missed


@pytest.mark.parametrize("name", ["user", "user-pipeline"])
def test_a_file_of_format_4_that_was_moved_aside_is_not_new(world, name):
    stored = world.spread(20, over=HOUR)
    restore_directory(world, "format-4-moved")
    if name == "user":  # The pipeline came first.
        world.path.rename(world.directory / "user-archive.sqlite")
    (world.directory / "user-pipeline.sqlite").rename(world.directory / f"{name}.lock")
    world.collect()
    with Receiver() as receiver:
        world.collect("--forward", receiver.address, "--since", "all")
    assert ids(receiver.records) == stored


@pytest.fixture(params=["checkpoint-format-1.sql", "checkpoint-format-2-rewound.sql"])
def unnamed(world, request):
    """A checkpoint that does not say whether it fed a receiver or standard output."""
    if "format-1" in request.param:
        world.spread(450, over=2 * DAY)
        world.add([world.now - HOUR], eventLogDate="?")
    else:
        world.spread(100, over=HOUR, ago=5 * DAY)
    restore(world, request.param)
    world.wait(HOUR)
    return world.spread(5, over=HOUR // 2)


@pytest.mark.parametrize("first", ["archive", "stdout", "python"])
def test_no_other_run_takes_what_an_early_releases_receiver_is_owed(world, unnamed, first):
    with Receiver() as receiver:
        routes = Routes(world, receiver)
        assert set(getattr(routes, first)()) >= set(unnamed)
        assert routes.forward() == sorted(unnamed)


def test_standard_output_carries_on_from_an_early_release_with_no_alarm(world, unnamed):
    assert world.collect().ids == unnamed
    world.wait(3 * DAY)
    assert world.collect().ids == []
    world.run("status", *world.common, "--max-lag", "1h")


def test_a_look_does_not_silence_an_early_releases_dead_receiver(world, unnamed):
    world.wait(3 * DAY)
    world.collect()
    alarm = world.run("status", *world.common, "--max-lag", "1h", code=1).err
    retire_as_advised(world, alarm)
    world.run("status", *world.common, "--max-lag", "1h")
