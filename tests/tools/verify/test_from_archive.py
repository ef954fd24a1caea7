"""`verify --against --from-archive`, long after RSA has purged the events."""

import json
import os
import shutil

import pytest
from support.archives import Archive

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytest_plugins = ["support.index_fixtures"]


@pytest.fixture
def archive(world):
    """Five days of 20 events, in two formats, that ended 100 days ago."""
    archive = Archive(world)
    archive.days = archive.fill(3, since="1d", compress_after="1d")
    world.wait(DAY)
    archive.days += archive.fill(2, format="ecs")
    archive.end = world.now
    world.wait(100 * DAY)
    return archive


def export(world, held, saved_at=None):
    (file := world.home / "siem.csv").write_text("\n".join(["eventId", *held]))
    os.utime(file, ((saved_at or world.now) / 1000,) * 2)
    return file


def verify(archive, source, *options, **how):
    """It has no key, so it cannot ask RSA."""
    command = "verify", "--against", source, "--from-archive", archive.path
    return archive.world.run(*command, *options, **how)


def between(archive, first, last):
    """The options for a range, in days before the archive's end."""
    since, until = (format_time(archive.end - days * DAY) for days in (first, last))
    return "--since", since, "--until", until


def reasons(result):
    return [each["reason"] for each in result.json["logs"][0]["not_compared"]]


def test_the_whole_archive_is_compared_by_default(world, archive):
    stored = world.stored["user"]
    text = verify(archive, export(world, stored)).text
    assert "every event that the archive holds" in text and "RSA" not in text
    file = export(world, [*stored[2:], stored[50], "1234567890123456789"])
    report = verify(archive, file, "--json", code=1).json
    assert [report[name] for name in ("missing", "repeated", "not_at_rsa")] == [2, 1, 1]
    assert (report["tenant"], report["verdict"]) == ("acme", "incomplete")
    (log,) = report["logs"]
    assert [each["id"] for each in log["first_missing"]] == stored[:2]
    assert [day["at_rsa"] for day in log["days"] if day["at_rsa"]] == [20] * 5
    assert "export --from-archive" in verify(archive, file, code=1).text
    assert verify(archive, file, "--json", *between(archive, 3, 1)).json["logs"][0]["at_rsa"] == 40


def test_the_services_env_file_gives_its_filter_and_not_its_start(world):
    noise = world.add([world.now - 5 * HOUR], eventCode="703")
    kept = world.add([world.now - 5 * HOUR, world.now - MINUTE], eventCode="104")
    (archive := Archive(world)).collect()
    (env := world.home / "env").write_text(
        f"USEREVENTS_KEY_FILE={world.key_file}\nUSEREVENTS_SINCE=1h\nUSEREVENTS_EXCLUDE_CODE=703\n"
    )
    file, requests = export(world, kept[1:]), len(world.tenant.requests)
    report = verify(archive, file, "--env-file", env, "--json", code=1).json
    assert (report["missing"], report["excluded"]) == (1, len(noise))
    assert len(world.tenant.requests) == requests


def test_several_logs_that_share_ids_are_told_apart_in_an_index(world, index):
    for log in ("user", "admin"):
        for id_ in range(1, 6):
            world.add([world.now - id_ * 9000], log, eventId=id_)
    archive = Archive(world)
    world.collect("--archive", archive.path, "--log", "user,admin")
    records = archive.export("--log", "all", "--format", "ecs").records
    index.index("both", records[:-1])
    logs = verify(archive, f"{index.url}/both", "--json", code=1).json["logs"]
    assert {log["log"]: log["missing"] for log in logs} == {"user": 0, "admin": 1}
    verify(archive, f"{index.url}/both", "--log", "user")


def test_events_that_the_archive_holds_twice_need_one_copy(world):
    stored = world.spread(10, over=HOUR)
    (archive := Archive(world)).collect()
    world.run("rewind", *world.common, "--to", "2h")
    archive.collect(format="ocsf")
    assert len(archive.held) == 20
    assert verify(archive, export(world, stored), "--json").json["logs"][0]["at_rsa"] == 10


def test_a_range_beyond_the_archive_is_not_proved(world, archive):
    file = export(world, world.stored["user"])
    for days, reason in (((9, 1), "before-start"), ((2, -1), "after-end")):
        assert reasons(verify(archive, file, "--json", *between(archive, *days), code=1)) == [
            reason
        ]
        text = verify(archive, file, *between(archive, *days), code=1).text
        assert "Not compared" in text and "Complete" not in text and "rewind" not in text
    for days in ((30, 20), (-1, -2)):
        assert "No verdict" in verify(archive, file, *between(archive, *days), code=2).err
    assert reasons(verify(archive, file, "--json", "--since", "all")) == []


@pytest.mark.parametrize("accident", ["deleted", "cut", "moved", "lost"])
def test_a_day_that_the_archive_lacks_is_named_only_in_its_range(world, archive, accident):
    day = archive.files[1]
    if accident == "lost":
        lost = [[archive.end - 3 * DAY - HOUR, archive.end - 3 * DAY]]
        archive.edit_manifest(lambda manifest: manifest.update(lost=lost))
    elif accident == "cut":
        day.write_bytes(day.read_bytes()[:-200])
    else:
        day.unlink()
    if accident == "moved":
        archive.verify("--accept", day.name)
    file = export(world, world.stored["user"])
    text = verify(archive, file, code=1).text
    assert ("are lost" if accident == "lost" else day.name.removesuffix(".gz")) in text
    assert "Complete" not in text
    assert "Complete" in verify(archive, file, *between(archive, 2, 0)).text


def test_an_old_export_is_out_of_date_unless_the_range_is_given(world, archive):
    held = [id_ for day in archive.days[:3] for id_ in day]
    file = export(world, held, saved_at=archive.end - 2 * DAY)
    text = verify(archive, file, code=1).text
    assert "Newer than the export: 40 events" in text and "missing." not in text
    verify(archive, file, *between(archive, 4, 2))


def test_events_past_a_position_that_was_rounded_down_are_compared(world, archive):
    archive.edit_manifest(lambda manifest: manifest.update(position=archive.end - HOUR))
    file = export(world, world.stored["user"][:-1])
    assert verify(archive, file, "--json", code=1).json["missing"] == 1


@pytest.mark.parametrize("how", ["--resend", "--repair"])
def test_it_sends_nothing(world, archive, how):
    result = verify(archive, export(world, world.stored["user"][1:]), how, code=2)
    assert "export --from-archive" in result.err and not result.out


def test_mistakes(world, archive):
    file = export(world, world.stored["user"])
    assert "--against" in world.run("verify", "--from-archive", archive.path, code=2).err
    assert "--offline" in verify(archive, file, "--offline", code=2).err
    assert "no archive of the admin log" in verify(archive, file, "--log", "admin", code=2).err
    foreign = export(world, [str(10**18 + 7 * n + 1) for n in range(9)])
    assert "which the archive holds" in verify(archive, foreign, code=2).err
    (archive.path / ".user.record").write_text(json.dumps([]))
    assert "No verdict" in verify(archive, file, code=2).err
    shutil.rmtree(archive.path)
    assert "Cannot read the archive" in verify(archive, file, code=2).err
    archive.path.write_text("")
    assert "Cannot read the archive" in verify(archive, file, code=2).err
