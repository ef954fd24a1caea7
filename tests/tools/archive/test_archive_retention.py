"""Old days are compressed and deleted, but never the only copy of an event within the limit."""

import gzip
import os
import stat

import pytest
from support.archives import content, ids_in, warnings

from fluent_input_userevents.times import DAY, HOUR


def test_old_files_are_compressed_and_deleted_only_when_asked(archive, world):
    days = {}
    for age in (400, 30, 2):
        world.service_clock.shift = -age * DAY
        days[age] = world.spread(5, over=HOUR)
        archive.collect(compress_after="never")
        if age == 30:  # a crash after compressing it, before the plain file was removed
            plain = max(archive.path.glob("*.ndjson"))
            plain.with_suffix(".ndjson.gz").write_bytes(gzip.compress(plain.read_bytes()))
    world.service_clock.shift = 0
    world.collect("--archive", archive.path)
    assert [file.suffix for file in sorted(archive.path.glob("user-*"))] == [
        ".gz",
        ".gz",
        ".ndjson",
    ]
    assert {stat.S_IMODE(file.stat().st_mode) for file in archive.path.glob("user-*")} == {0o640}
    assert archive.held == sorted(days[400] + days[30] + days[2])
    assert (
        "needs a unit"
        in world.collect("--archive", archive.path, "--archive-keep", "365", code=2).err
    )
    world.collect("--archive", archive.path, "--archive-keep", "365d")
    assert archive.held == sorted(days[30] + days[2])


@pytest.mark.parametrize("has_record", [True, False])
def test_a_midday_backup_that_is_copied_in_after_compression(archive, world, has_record):
    archive.fill(1, a_day=10)
    plain = archive.file()
    midday = plain.read_bytes()
    world.wait(HOUR)
    archive.fill(3, a_day=30, compress_after="1h")
    plain.write_bytes(midday)
    if not has_record:
        archive.lose_checkpoint()
        (archive.path / ".user.record").unlink()
    archive.collect(compress_after="1h")
    assert archive.held == archive.at_rsa and not plain.exists() and not archive.problems


def test_two_copies_of_a_day_that_differ_both_stay(archive, world, caplog):
    archive.fill(3, compress_after="1h")
    compressed = archive.file(days_ago=2)
    plain, whole = compressed.with_suffix(""), compressed.read_bytes()
    plain.write_bytes(other := content(archive.file()))
    world.wait(9 * DAY)
    archive.collect(keep="8d")
    assert (plain.read_bytes(), compressed.read_bytes()) == (other, whole)
    assert "the two differ" in warnings(caplog)[0]


def test_a_restored_file_takes_the_place_of_a_broken_one(archive):
    archive.fill(3, compress_after="1h")
    compressed = archive.file(days_ago=2)
    compressed.with_suffix("").write_bytes(content(compressed))
    os.truncate(compressed, 300)
    archive.collect()
    assert archive.held == archive.at_rsa and not archive.problems


@pytest.mark.parametrize(
    ("keep", "files"), [("12mo", 2), ("52w", 2), ("1y", 2), ("12M", 3), ("1y1m", 3), ("12ms", 3)]
)
def test_limits_of_months_and_one_that_could_be_minutes(archive, world, keep, files):
    for days in (400, 300):
        world.service_clock.shift = -days * DAY
        world.spread(5, over=HOUR)
        archive.collect()
    world.service_clock.shift = 0
    world.spread(5, over=HOUR)
    result = world.run("collect", *world.common, "--archive", archive.path, "--archive-keep", keep)
    assert len(archive.files) == files and len(ids_in(archive.file())) == 5
    assert ("nothing is deleted" in result.err) == (files == 3) and not archive.problems


def test_a_file_with_an_old_name_is_kept_by_the_age_of_its_events(archive, world, caplog):
    archive.fill(1)
    archive.file().rename(archive.file(days_ago=200))
    archive.collect(keep="7d")
    archive.lose_checkpoint()
    archive.collect(keep="7d")
    assert archive.held == archive.at_rsa and not warnings(caplog)


def test_one_recent_event_keeps_a_file_of_old_ones(archive, world):
    archive.fill(1, compress_after="never")
    old = archive.file()
    world.wait(200 * DAY)
    (recent,) = archive.fill(1, a_day=1, compress_after="never")
    old.write_bytes(old.read_bytes() + archive.file().read_bytes())  # a clock that stood still
    archive.file().unlink()
    archive.lose_checkpoint()
    (archive.path / ".user.record").unlink()
    archive.collect(keep="100d")
    assert archive.held.count(*recent) == 1 and len(archive.held) == 21
