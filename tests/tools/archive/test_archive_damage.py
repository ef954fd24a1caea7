"""Damage is found and named, and is refilled or accepted on request."""

import os
import re
import shutil

import pytest
from support.archives import Archive, warnings
from support.world import wait_until

from fluent_input_userevents.times import DAY, HOUR, SECOND


def delete_the_newest_file(archive):
    archive.file().unlink()


def delete_the_folder(archive):
    shutil.rmtree(archive.path)


def cut_a_line_in_two(archive):
    os.truncate(archive.file(), 5000)


def remove_a_line(archive):
    lines = archive.file(days_ago=1).read_bytes().splitlines(keepends=True)
    archive.file(days_ago=1).write_bytes(b"".join(lines[:4] + lines[5:]))


def break_a_compressed_file(archive):
    os.truncate(file := archive.file(days_ago=3), file.stat().st_size // 2)


@pytest.mark.parametrize(
    "accident",
    [
        delete_the_newest_file,
        delete_the_folder,
        cut_a_line_in_two,
        remove_a_line,
        break_a_compressed_file,
    ],
)
def test_damage_is_named_once_and_refilled_only_when_asked(archive, world, caplog, accident):
    archive.fill(3, compress_after="1d")
    world.wait(HOUR)
    world.add([world.now - 30 * HOUR])  # late, so that the times of two files overlap
    archive.fill(2, compress_after="1d")
    accident(archive)
    delivered = world.state.counters.delivered
    archive.fill(1, a_day=3)
    (message,) = warnings(caplog)
    assert archive.problems and all(name in message for name in archive.problems)
    assert world.state.counters.delivered == delivered + 3 and not world.state.counters.resent
    assert "fetches again" in archive.run_advice(message, "--resend", code=1).text
    archive.collect()
    assert archive.held == archive.at_rsa and not archive.problems
    warnings(caplog)
    archive.collect()
    assert not warnings(caplog)


def test_status_and_the_metrics_know_before_the_collector_does(archive, world):
    archive.fill(1)
    backup = archive.back_up()
    archive.fill(2)
    archive.restore(backup)
    status = ["status", "--checkpoint-dir", world.directory]
    text = world.run(*status).text
    assert f"{archive.file().name} is gone" in text and "has shrunk" in text
    assert len(world.run(*status, "--json").json["logs"][0]["archive_damage"]) == 2
    assert re.search(r"archive_damaged_files\{.*\} 2", world.run(*status, "--prometheus").text)
    archive.collect()
    assert archive.held == archive.at_rsa
    assert re.search(r"archive_damaged_files\{.*\} 0", world.run(*status, "--prometheus").text)


@pytest.mark.parametrize("way", ["--resend", "--repair", "rewind"])
def test_the_report_ends_however_the_events_come_back(archive, world, way):
    archive.fill(2)
    archive.file().unlink()
    against = ["verify", *world.common, "--against", archive.path]
    assert "Complete" not in world.run(*against, code=1).text
    if way == "--repair":
        world.run(*against, way, "--archive", archive.path)
    else:
        if way == "rewind":
            world.run("rewind", *world.common, "--to", "2d")
        else:
            world.run(*against, way, code=1)
        archive.collect()
    assert set(archive.held) == set(archive.at_rsa) and not archive.problems


def test_what_rsa_has_purged_stays_reported_until_it_is_restored(archive, world, caplog):
    archive.fill(1)
    file, kept = archive.file(), archive.file().read_bytes()
    file.unlink()
    for _ in range(2):
        world.wait(21 * DAY)
        archive.fill(1)
    archive.verify("--resend", code=1)
    archive.collect()
    assert archive.problems == {file.name: "is gone"}
    file.write_bytes(kept)
    warnings(caplog)
    archive.collect()
    assert archive.held == archive.at_rsa and not warnings(caplog)


def test_days_in_cold_storage(archive, world, caplog):
    days = archive.fill(4, compress_after="1h")
    world.add([world.now - 60 * HOUR])
    world.wait(HOUR)
    archive.collect()
    moved = [archive.file(days_ago=3), archive.file(days_ago=2)]
    for file in moved:
        file.rename(world.home / file.name)
    assert "no file like" in archive.verify("--accept", "user-1999-*", code=2).err
    caplog.clear()
    assert archive.verify("--accept", moved[0], "--json", code=1).json["damaged"] == 1
    assert "on purpose: 2 files" in archive.verify("--accept", "user-20*").text
    archive.lose_checkpoint()
    archive.collect()
    assert not warnings(caplog)
    archive.file().unlink()
    archive.verify("--resend", code=1)
    archive.collect()
    assert archive.held == sorted(set(archive.at_rsa) - {*days[0], *days[1]})
    assert "are left out: 2," in archive.export().err


def test_an_edit_is_reported_until_it_is_accepted(archive, world, caplog):
    archive.fill(2)
    file = archive.file(days_ago=1)
    file.write_bytes(edited := file.read_bytes().replace(b"example", b"x"))
    archive.verify("--resend", code=1)
    archive.collect(keep="1h", compress_after="1h")
    assert file.read_bytes() == edited and archive.held == archive.at_rsa
    archive.run_advice(warnings(caplog)[0], "--accept", code=0)
    archive.collect()
    assert not warnings(caplog)
    file.unlink()
    assert archive.problems == {file.name: "is gone"}


def test_offline_reads_every_file_and_needs_no_key_or_checkpoint(archive, world):
    archive.fill(5, compress_after="2d")
    archive.lose_checkpoint()
    world.key_file.unlink()
    gone, broken, changed, grown, _ = archive.files
    gone.unlink()
    broken.write_bytes(broken.read_bytes()[:-1] + b"\xff")
    changed.write_bytes(changed.read_bytes().replace(b"acme", b"acne", 1))
    grown.write_bytes(grown.read_bytes() * 2)
    before = {file: file.read_bytes() for file in archive.path.iterdir()}
    (log,) = world.run("verify", "--archive", archive.path, "--offline", "--json", code=1).json[
        "logs"
    ]
    assert [(each["file"], each["problem"], each["events"]) for each in log["damage"]] == [
        (gone.stem, "is gone", 20),
        (broken.stem, "is not a whole gzip file", 20),
        (changed.name, "has changed", 20),
        (grown.name, "has changed", 20),
    ]
    assert before == {file: file.read_bytes() for file in archive.path.iterdir()}
    archive.path = world.home
    assert "holds no archive" in archive.verify(code=2).err


def test_a_fault_of_the_disk_is_found_within_a_month(archive, world, caplog, monkeypatch):
    archive.fill(1, compress_after="never")
    file = archive.file()
    status, real = file.stat(), type(file).stat
    file.write_bytes(file.read_bytes().replace(b"acme", b"acne", 1))
    monkeypatch.setattr(type(file), "stat", lambda p, **o: status if p == file else real(p, **o))
    for days, found in ((29, 0), (2, 1)):
        world.wait(days * DAY)
        archive.collect(compress_after="never")
        assert len(warnings(caplog)) == found


def test_a_running_collector_notices_and_refills(live):
    archive = Archive(live)
    live.spread(50, over=HOUR)
    log = live.home / "log"
    options = ["--archive", archive.path, "--follow", "--interval", "0.1", "--log-file", log]
    live.start("collect", *live.common, *options)
    wait_until(lambda: archive.held == archive.at_rsa, "the first poll")
    archive.file().unlink()
    wait_until(lambda: "is gone" in log.read_text(), "a warning")
    live.spread(5, over=SECOND)
    wait_until(lambda: len(archive.held) == 5, "later events")
    archive.verify("--resend", code=1)
    wait_until(lambda: not archive.problems, "the refill")
    assert archive.held == archive.at_rsa and log.read_text().count("is damaged") == 1
