"""`export --from-archive`: by event time, each event once, and with no key."""

import csv
import io
import os
import pty

import msgspec
import pytest
from support.receiver import Receiver
from support.world import ids

from fluent_input_userevents.checkpoint.requests import Forget, submit
from fluent_input_userevents.formats import TIME_KEYS, raw_record
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import DAY, HOUR, format_time
from fluent_input_userevents.tools.archive import readback


def test_each_event_once_whatever_format_it_was_stored_in(archive, world):
    for format in TIME_KEYS:
        world.wait(DAY)
        world.spread(20, over=HOUR)
        archive.collect(format=format, compress_after="1h")
        submit(world.path, [Forget(world.now - 2 * DAY, repeats=True)])
    assert len(archive.held) > len(world.stored["user"])
    world.key_file.unlink()
    raw = archive.export()
    assert (raw.ids, raw.err) == (world.stored["user"], "")
    for format in TIME_KEYS:
        assert list(map(raw_record, archive.export("--format", format).records)) == raw.records
    table = csv.DictReader(io.StringIO(archive.export("--format", "csv").out.decode("utf-8-sig")))
    assert ids(table) == raw.ids


def test_it_gives_what_an_export_from_rsa_gives(archive, world):
    world.spread(900, over=9 * DAY)
    world.spread(30, over=DAY, log="admin")
    at = world.now - 4 * DAY
    world.add([at + 1], eventLogDate="unreadable")
    world.add([at + 2], eventLogDate="2999-01-01T00:00:00.000Z")
    world.add([at + 3], eventId="no number", timestamp="its own")
    world.add([at + 4], eventId=7, userId="One")
    world.add([at + 4], eventId=7, userId="another")
    archive.world.run(
        "collect", *world.common, "--archive", archive.path, "--since", "10d", "--log", "user,admin"
    )
    span = ["--since", format_time(at - DAY), "--until", format_time(at + DAY)]
    for options in (
        span,
        ["--since", "10d", "--user", "ONE", "--user", "another"],
        ["--since", "10d", "--code", "201"],
        ["--since", "all", "--outcome", "failure"],
        ["--since", "10d", "--exclude-code", "200-299"],
        ["--since", "10d", "--omit-field", "userId"],
        ["--since", "10d", "--log", "admin", "--format", "ocsf"],
    ):
        expected = archive.world.run("export", *world.common, *options).out
        assert expected and archive.export(*options).out == expected


def test_events_that_share_an_id_and_a_time_are_not_parted(archive, world):
    for user in "abc":
        world.add([world.now - HOUR], eventId=7, userId=user)
    archive.collect()
    lines = archive.file().read_bytes().splitlines(keepends=True)
    assert (
        len({e.twin for events in readback.read_events(lines, LOGS["user"]) for e in events}) == 3
    )


def test_only_the_files_that_can_hold_the_range_are_opened(archive, world):
    days = archive.fill(4, compress_after="1h")
    late = world.add([world.now - 2 * DAY - 1])
    world.wait(HOUR)
    archive.collect()
    archive.file(days_ago=3).write_bytes(b"no gzip")
    os.remove(archive.file(days_ago=1))
    since, until = (format_time(world.now - hours * HOUR) for hours in (51, 48))
    found = archive.export("--since", since, "--until", until)
    assert (found.ids, found.err) == (days[1] + late, "")
    damaged = archive.export(code=1)
    assert sorted(damaged.ids) == sorted(days[1] + late + days[3])
    assert "not a whole gzip file" in damaged.err and "is gone" in damaged.err


def test_an_archive_without_a_record_and_files_from_an_editor(archive, world):
    archive.fill(2)
    (archive.path / ".user.record").unlink()
    first, second = archive.files
    first.rename(archive.file(days_ago=300))
    second.write_bytes(b"\xef\xbb\xbf" + second.read_bytes().replace(b"\n", b"\r\n\r\n").rstrip())
    assert archive.export("--since", format_time(world.now - 2 * DAY)).ids == world.stored["user"]


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_lines_that_cannot_be_read_are_not_left_out_in_silence(archive, world, encoding):
    world.add([world.now - HOUR], userId="Zoë")
    archive.fill(1)
    (archive.path / ".user.record").unlink()
    archive.file().write_bytes(archive.file().read_bytes().decode().encode(encoding))
    assert "not events in UTF-8" in archive.export(code=1).err


def test_mistakes(archive, world):
    assert "Check the path" in archive.export(code=2).err
    archive.fill(1, since="2h")
    assert "no archive of the admin log" in archive.export("--log", "admin", code=2).err
    assert "before it starts" in archive.export("--since", "1d", "--until", "2d", code=2).err
    assert "complete only from" in archive.export("--since", "2001-01-01").err
    assert archive.export("--user", "nobody", "--format", "csv").text.count("\n") == 1


def test_all_logs_are_those_that_it_has(archive, world):
    world.spread(3, over=HOUR, log="system")
    world.spread(3, over=HOUR)
    world.collect("--archive", archive.path, "--log", "user,system")
    assert len(archive.export("--log", "all").ids) == 6
    assert len(archive.verify("--log", "all", "--json").json["logs"]) == 2


def test_an_empty_export_says_how_many_events_of_the_range_were_read(archive, world):
    archive.fill(1)
    found = archive.export("--since", "30m", "--user", "nobody")
    assert "Read 10 events, and none matched --user" in found.err


def test_the_since_of_a_services_env_file_does_not_narrow_it(archive, world):
    archive.fill(2)
    (env_file := world.home / "env").write_text("USEREVENTS_SINCE=1h\n")
    assert len(archive.export("--env-file", env_file).ids) == 40


def test_a_terminal_is_told_the_count(archive):
    archive.fill(1)
    ours, theirs = pty.openpty()
    archive.world.run_process("export", "--from-archive", archive.path, stderr=theirs)
    assert b"20 events" in os.read(ours, 1000)
    os.close(ours)
    os.close(theirs)


def test_filling_a_receiver(archive, world):
    archive.fill(2, compress_after="1h")
    with Receiver() as receiver:
        assert archive.export("--forward", receiver.address).out == b""
    assert ids(receiver.records) == world.stored["user"]
    assert list(map(format_time, receiver.times)) == [r["timestamp"] for r in receiver.records]


def test_two_events_whose_texts_are_anagrams_are_both_given(archive, world):
    archive.fill(1)
    (archive.path / ".user.record").unlink()
    first = archive.export().records[0]
    for days, user in ((1, "user12"), (2, "user21")):
        twin = msgspec.json.encode({**first, "eventId": "7", "userId": user})
        archive.file(days).write_bytes(twin + b"\n")
    assert archive.export().ids.count("7") == 2


def test_a_line_limit_cuts_nothing_in_the_archive(archive, world):
    world.add([world.now - HOUR], eventDescription="x" * 9000)
    result = world.collect("--archive", archive.path, env={"USEREVENTS_LINE_LIMIT": "4000"})
    assert "keeps events whole" in result.err
    assert archive.export().records[0]["eventDescription"] == "x" * 9000
