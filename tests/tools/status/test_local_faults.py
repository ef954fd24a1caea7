"""`status` and `collect` name a fault of this machine, and suggest no step that skips events."""

import errno
import fcntl
import os
import sqlite3
from contextlib import closing

import pytest
from support.routes import statuses

from fluent_input_userevents.checkpoint import files
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

ADAPTER = {"program": "fluent-input-userevents"}


def verdict(world):
    return world.run("status", "--checkpoint-dir", world.directory).text.splitlines()[0]


@pytest.mark.parametrize("gone", ["rsa.key", "tenant.env"])
def test_an_adapter_that_cannot_start_shows_its_error(world, gone):
    (world.home / "tenant.env").write_text(f"USEREVENTS_KEY_FILE={world.key_file}\n")
    words = "--env-file", "tenant.env", "--checkpoint-dir", world.directory
    world.run(*words, **ADAPTER)
    (world.home / gone).rename(world.home / "aside")
    for _ in range(2):
        world.wait(HOUR)
        world.run(*words, code=2, **ADAPTER)
        assert verdict(world).startswith("Failing: ") and gone in verdict(world)
    (world.home / "aside").rename(world.home / gone)
    world.wait(MINUTE)
    world.run(*words, **ADAPTER)
    assert verdict(world).startswith("Working:")


def test_a_look_that_cannot_start_is_not_the_pipelines_failure(world):
    world.run(*world.common, **ADAPTER)
    world.collect("--key-file", "absent.key", code=2)
    assert verdict(world).startswith("Working:")


def test_an_archive_that_cannot_be_opened_shows_its_error(world):
    world.collect("--archive", archive := world.home / "archive")
    archive.rename(world.home / "aside")
    archive.write_text("a file is in the way")
    world.collect("--archive", archive, code=5)
    assert "Cannot write to the archive" in verdict(world)


def test_a_full_disk_is_the_verdict(world, monkeypatch):
    world.collect()
    full = os.statvfs_result((4096, 4096, 1000, 0, 0, 100, 50, 50, 0, 255))
    monkeypatch.setattr(os, "statvfs", lambda path: full)
    assert verdict(world).startswith("Failing: ") and "disk is full" in verdict(world)
    assert "another --checkpoint-dir" not in verdict(world)
    metrics = world.run("status", *world.common, "--prometheus").text
    assert 'checkpoint_unusable{log="user",tenant="acme"} 1.0' in metrics


def test_a_share_that_refuses_sqlites_lock_fails_at_once(world, monkeypatch):
    connect = sqlite3.connect
    with closing(connect(":memory:")) as holder:

        def refusing(path, **options):
            if str(path).endswith(".new"):
                holder.execute("ATTACH ? AS share", [str(path)])
                holder.execute("BEGIN EXCLUSIVE")
            return connect(path, **{**options, "timeout": 0})

        monkeypatch.setattr(files.sqlite3, "connect", refusing)
        assert "refuses a lock" in world.collect(code=6).err


def test_a_share_without_flock_is_not_taken_for_another_collector(world, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    world.collect()
    monkeypatch.setattr(fcntl, "flock", refuse)
    assert "refuses a lock" in world.collect(code=6).err
    assert not statuses(world)[0]["running"]


def test_status_shows_where_each_log_starts(world):
    first = format_time(world.now - 30 * DAY)
    world.collect("--since", "30d")
    world.collect("--log", "user,admin")
    starts = [first, format_time(world.now - DAY)]
    assert [status["start"] for status in statuses(world)] == starts
    assert all(
        f"starts at     {each}" in world.run("status", *world.common).text for each in starts
    )
