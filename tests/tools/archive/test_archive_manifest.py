"""The archive describes itself, so it outlives its checkpoint and can be moved."""

import json
import shutil
import subprocess

import pytest
from support.archives import content, warnings

from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, format_time
from fluent_input_userevents.tools.archive.folder import Appender


def test_the_record_describes_each_day(archive, world):
    archive.fill(3, since="2h", compress_after="1h")
    record = json.loads((archive.path / ".user.record").read_text())
    assert (record["tenant"]["customer"], record["start"]) == ("acme", world.now - 50 * HOUR)
    oldest = archive.file(days_ago=2)
    entry, last = record["files"][oldest.stem], world.now - 2 * DAY - 2 * SECOND
    sha256 = subprocess.check_output(["sha256sum"], input=content(oldest), text=False)[:64].decode()
    assert (entry["events"], entry["sha256"], entry["finished"]) == (20, sha256, True)
    assert (entry["first"], entry["last"]) == (last - 57 * MINUTE, last)
    assert sorted(archive.path.glob("[!.]*")) == archive.files


def test_a_copy_on_another_disk_is_the_same_archive(archive, world, caplog):
    archive.fill(3, compress_after="1h")
    archive.path = archive.back_up()
    assert "3 files, 60 events" in archive.verify().text
    archive.fill(1)
    assert archive.held == archive.at_rsa and not archive.problems
    assert not [message for message in warnings(caplog) if "damaged" in message]


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf"])
def test_a_lost_checkpoint_is_rebuilt(archive, world, format):
    options = ["--archive", archive.path, "--format", format]
    world.spread(250, over=5 * DAY, ago=3 * DAY)
    world.add([world.now - 4 * DAY], eventLogDate="unreadable")
    world.add([world.now - 4 * DAY], eventLogDate="2999-01-01T00:00:00.000Z")
    world.add([world.now - 4 * DAY], eventId="no number", timestamp="its own")
    world.collect(*options, "--since", "20d")
    archive.file().rename(archive.file(days_ago=9))
    world.collect(*options)
    assert [file.suffix for file in archive.path.glob("user-*")] == [".gz"]

    shutil.rmtree(world.directory)
    world.spread(50, over=2 * DAY)
    world.add([world.now - 15 * DAY, world.now - 5 * DAY])
    world.collect(*options)
    assert archive.held == sorted(world.stored["user"])
    assert "Complete" in world.run("verify", *world.common, "--deep").text


@pytest.mark.parametrize("text", [b"", b'{"format": 1, "files": {"../x": {}}}', b"\xff\xfe{"])
def test_a_damaged_record_is_made_anew_and_forgets_nothing(archive, caplog, text):
    archive.fill(2)
    (gone := archive.file(days_ago=1)).unlink()
    (archive.path / ".user.record").write_bytes(text)
    assert ".user.record is damaged" in archive.verify(code=1).text
    assert archive.collect() == 0 and "made anew" in caplog.text
    assert archive.problems == {gone.name: "is gone"}


def test_a_newer_record_is_left_alone(archive, caplog):
    archive.fill(1)
    (archive.path / ".user.record").write_text('{"format": 2}')
    assert archive.collect() == 5 and "Upgrade" in caplog.text
    assert (archive.path / ".user.record").read_text() == '{"format": 2}'


def test_another_folder_is_another_archive(archive, world, caplog):
    archive.fill(2)
    archive.path = world.home / "next year"
    (added,) = archive.fill(1)
    assert archive.held == sorted(added) and not archive.problems


@pytest.mark.parametrize("since", ["24h", "40d"])
def test_an_emptied_folder_and_a_lost_checkpoint(archive, world, caplog, since):
    archive.fill(2, keep="2d")
    world.wait(5 * DAY)
    archive.collect(keep="2d")
    assert archive.files == []
    assert format_time(world.now - 5 * DAY - 2 * SECOND) in archive.verify().text
    archive.lose_checkpoint()
    world.wait(4 * DAY)
    new = world.spread(16, over=3 * DAY) + world.add([world.now - 10 * DAY - 10 * MINUTE])
    archive.collect(since, keep="2d")
    assert archive.held == sorted(new) and not warnings(caplog)


def test_the_start_is_on_disk_before_the_first_event(archive, world, monkeypatch):
    starts, append = [], Appender.append

    def look_first(file, lines):
        starts.append(json.loads((archive.path / ".user.record").read_text())["start"])
        return append(file, lines)

    monkeypatch.setattr(Appender, "append", look_first)
    archive.fill(1, since="2h")
    assert starts == [world.now - 2 * HOUR]


def test_a_log_that_was_quiet_for_months_has_lost_nothing(archive, world, caplog):
    archive.fill(1)
    for _ in range(3):
        world.wait(30 * DAY)
        archive.collect()
    archive.lose_checkpoint()
    archive.collect()
    assert not warnings(caplog)
    archive.lose_checkpoint()
    world.wait(50 * DAY)
    archive.collect()
    assert "are lost" in warnings(caplog)[0]


@pytest.mark.parametrize(("to", "days"), [("20d", 20), ("100d", 40)])
def test_a_rewind_lowers_the_start_but_not_below_what_rsa_holds(archive, world, to, days):
    world.add([world.now - 3 * DAY])
    archive.fill(1, since="2h")
    world.run("rewind", *world.common, "--to", to)
    archive.collect()
    (log,) = archive.verify("--json").json["logs"]
    assert log["complete_from"] == format_time(world.now - days * DAY)
