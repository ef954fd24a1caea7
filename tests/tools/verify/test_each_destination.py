"""`verify` with an archive and a pipeline, and with events that were excluded on purpose."""

import os
import shlex
import shutil

import pytest
from support.archives import Archive
from support.receiver import Receiver
from support.world import ids

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def archive(world):
    return world.home / "archive"


@pytest.fixture
def both(archive, receiver):
    return ["--archive", archive, "--forward", receiver.address]


def verify(world, *options, **how):
    return world.run("verify", *world.common, *options, **how)


def export(world, held):
    (file := world.home / "export").write_text("\n".join(held))
    os.utime(file, (world.now / 1000,) * 2)
    return file


def missing(result):
    return {log["destination"]: log["missing"] for log in result.json["logs"]}


def archived(world, archive):
    return sorted(world.run("export", "--from-archive", archive).ids)


@pytest.mark.parametrize("depth", [[], ["--deep"]], ids=str)
def test_each_destination_is_compared_and_sent_what_it_lacks(world, both, receiver, archive, depth):
    stored = world.spread(30, over=5 * DAY)
    world.collect(*both, "--since", "6d")
    text = verify(world, *depth).text
    assert f"user log to the archive {archive}," in text and receiver.address in text
    stored += world.add([world.now - 4 * DAY])
    result = verify(world, *depth, "--json", "--resend", code=1)
    assert missing(result) == {"archive": 1, "pipeline": 1}
    world.collect(*both)
    assert sorted(ids(receiver.records)) == archived(world, archive) == sorted(stored)
    assert "Complete" in verify(world, *depth).text


def test_a_repair_of_one_destination_does_not_count_for_the_other(world, both, receiver, archive):
    stored = world.spread(30, over=5 * DAY)
    world.collect(*both, "--since", "6d")
    stored += world.add([world.now - 4 * DAY])
    report = verify(world, "--repair", *both[:2], code=1).err
    assert "Repaired: 1 delivered" in report and "1 missing" in report
    assert missing(verify(world, "--json", code=1)) == {"archive": 0, "pipeline": 1}
    stored += world.add([world.now - 3 * DAY])
    assert "Repaired: 3 delivered" in verify(world, "--repair", *both).err
    assert sorted(ids(receiver.records)) == archived(world, archive) == sorted(stored)


def test_a_receiver_that_is_down_does_not_hide_behind_the_archive(world, both, receiver):
    world.spread(5, over=HOUR)
    world.collect(*both)
    receiver.__exit__()
    world.wait(3 * DAY)
    world.spread(5, over=HOUR, ago=60 * HOUR)
    world.collect(*both, code=5)
    logs = verify(world, "--json", code=1).json["logs"]
    assert {log["destination"]: log["waiting"] for log in logs} == {"archive": 0, "pipeline": 5}
    assert verify(world, code=1).text.endswith("Not proved: see above for why.\n")


def test_a_destination_that_was_left_is_an_alarm_until_it_is_retired(world, archive, receiver):
    world.spread(5, over=HOUR)
    world.collect("--forward", receiver.address)
    joined = format_time(world.state.progress.position)
    world.wait(5 * DAY)
    stored = world.spread(5, over=HOUR, ago=4 * DAY)
    world.collect("--archive", archive)
    text = verify(world, code=1).text
    assert f"not keeping up with the Forward receiver {receiver.address}." in text
    world.run(*shlex.split(text.partition("run: userevents ")[2].splitlines()[0]))
    text = verify(world).text
    assert f"the Forward receiver {receiver.address}, which is retired." in text
    assert f"events start at {joined}" in text and "Complete" in text
    (log,) = verify(world, "--json").json["logs"]
    assert (log["destination"], log["joined"]) == ("archive", joined)
    assert verify(world, "--against", archive, "--json").json["logs"][0]["at_rsa"] == len(stored)
    assert "Complete" in verify(world, "--against", export(world, world.stored["user"])).text


@pytest.mark.parametrize("gone", ["a file", "the folder"])
def test_an_archive_that_has_lost_a_file_is_not_complete(world, archive, gone):
    world.spread(5, over=HOUR)
    world.collect("--archive", archive)
    (file,) = archive.glob("user-*")
    file.unlink() if gone == "a file" else shutil.rmtree(archive)
    for options in ([], ["--deep"], ["--archive", archive]):
        text = verify(world, *options, code=1).text
        assert f"{file.name} is gone" in text and "--resend" in text and "Complete" not in text
    report = verify(world, "--json", code=1).json
    assert (report["damaged"], report["logs"][0]["damage"][0]["file"]) == (1, file.name)


def test_damage_outside_the_range_is_not_complete_either(world, archive):
    for _ in range(2):
        world.wait(3 * DAY)
        world.spread(5, over=HOUR)
        world.collect("--archive", archive)
    min(archive.glob("user-*")).unlink()
    text = verify(world, "--against", archive, "--since", "1d", code=1).text
    assert "Damaged files: 1." in text and "--accept" in text


def test_the_archive_that_is_named_is_the_one_checked(world, archive):
    world.spread(5, over=HOUR)
    world.collect("--archive", archive)
    assert "does not exist" in verify(world, "--archive", world.home / "absent", code=2).err
    assert "holds no archive" in verify(world, "--archive", world.directory, code=2).err
    other = world.home / "other"
    world.collect("--archive", other, "--checkpoint-dir", world.home / "its checkpoint")
    assert "No checkpoint" in verify(world, "--archive", other, code=2).err
    assert "No checkpoint" in verify(world, "--against", other, "--resend", code=6).err
    moved = archive.rename(world.home / "moved")
    assert "Complete" in verify(world, "--archive", moved).text
    world.wait(MINUTE)
    world.collect()
    next(moved.glob("user-*")).unlink()
    assert "is gone" in verify(world, "--archive", moved, code=1).text


@pytest.mark.parametrize("how", ["--resend", "--repair"])
def test_against_acts_on_the_destination_that_was_compared(world, both, receiver, archive, how):
    stored = world.spread(20, over=HOUR)
    world.spread(3, over=HOUR, log="admin")
    world.collect("--archive", archive, "--log", "admin")
    world.collect(*both)
    world.wait(MINUTE)
    world.collect()  # A stray run must not be taken for the pipeline.
    code = int(how == "--resend")
    verify(world, "--against", export(world, stored[2:]), how, *both, code=code)
    next(archive.glob("user-*")).unlink()
    verify(world, "--against", archive, how, *both, code=code)
    world.collect(*both)
    assert ids(receiver.records) == stored + stored[:2]
    assert archived(world, archive) == sorted(stored)


def test_what_the_collector_excluded_is_never_missing(world, both, receiver, archive):
    noise = world.add(range(world.now - HOUR, world.now - HOUR + 10), eventCode="703")
    kept = world.add(range(world.now - HOUR, world.now - HOUR + 10), eventCode="104")
    world.collect(*both, "--exclude-code", "703")
    assert "Excluded on purpose, and so not missing: 10 events." in verify(world).text
    assert "but for those excluded" in verify(world, "--against", export(world, kept)).text
    report = verify(world, "--against", export(world, kept[1:]), "--resend", "--json", code=1).json
    assert (report["missing"], report["excluded"]) == (1, 10)
    world.collect(*both)  # Even a collector that no longer excludes them sends only that one.
    assert ids(receiver.records) == kept + kept[:1]
    next(archive.glob("user-*")).unlink()
    env = {"USEREVENTS_EXCLUDE_CODE": "703"}
    report = verify(world, "--against", archive, "--json", env=env, code=1).json
    assert report["missing"] == len(noise + kept)


def test_exclude_code_covers_a_filter_in_the_shipper(world):
    noise = world.add(range(world.now - HOUR, world.now - HOUR + 10), eventCode="905")
    kept = world.add(range(world.now - HOUR, world.now - HOUR + 10), eventCode="104")
    against = ["--against", export(world, kept[1:] + noise[:1])]
    assert verify(world, *against, "--json", code=1).json["missing"] == 10
    against += ["--exclude-code", "900-949"]
    report = verify(world, *against, "--json", code=1).json
    assert (report["missing"], report["excluded"], report["not_at_rsa"]) == (1, 9, 0)
    assert verify(world, *against, "--repair").ids == kept[:1]
    assert world.collect().ids == [] and world.state.counters.excluded == 9


def test_one_destination_is_not_repaired_by_what_another_holds(world, both, archive):
    stored = world.spread(5, over=HOUR)
    world.collect(*both)
    for source, output in (
        (archive, both[2:]),
        (archive, ["--archive", world.home / "other"]),
        (export(world, stored[1:]), both[:2]),
    ):
        result = verify(world, "--against", source, "--repair", *output, code=2)
        assert "not what --against compares" in result.err


def retire(world, *words):
    world.run("retire", *words, *world.common)


def test_a_look_does_not_hide_a_dead_pipeline(world, both):
    world.collect(*both[2:])
    world.wait(3 * DAY)
    world.spread(5, over=HOUR, ago=60 * HOUR)
    world.collect()
    text = verify(world, code=1).text
    assert "Waiting for the collector: 5 events" in text and "retire pipeline" in text
    assert "standard output, which is watched only while it runs" in text


@pytest.mark.parametrize("dead", ["pipeline", "archive"])
def test_one_that_stops_while_another_goes_on_is_not_complete(world, both, dead):
    world.collect(*both)
    world.wait(3 * HOUR)
    world.spread(5, over=HOUR)
    world.collect(*(both[:2] if dead == "pipeline" else both[2:]))
    assert f"userevents retire {dead}" in verify(world, code=1).text
    verify(world, "--max-lag", "1d")
    verify(world, "--until", "3h")


@pytest.mark.parametrize("how", ["--resend", "--repair"])
def test_a_store_is_compared_past_a_move_to_a_tailed_archive(world, both, archive, how):
    stored = world.spread(200, over=HOUR)
    world.collect(*both[2:])
    world.wait(DAY)
    after_the_move = world.spread(100, over=20 * HOUR)
    world.collect(*both[:2])
    assert "Complete" in verify(world, "--against", export(world, stored + after_the_move)).text
    against = "--against", export(world, stored)
    text = verify(world, *against, "--resend", code=1).text
    assert "100 missing. They are sent only once" in text and "retire pipeline" in text
    retire(world, "pipeline")
    options = both[:2] if how == "--repair" else []
    text = verify(world, *against, how, *options, code=int(how == "--resend")).text
    assert how == "--repair" or "100 missing. The collector sends them" in text
    world.collect(*both[:2])
    assert Archive(world, archive).held == sorted(after_the_move * 2)


def test_resend_after_a_look_goes_to_the_pipeline(world, both, receiver):
    stored = world.spread(20, over=5 * HOUR)
    world.collect(*both[2:])
    world.wait(3 * DAY)
    world.collect()
    late = world.add([world.now - 3 * DAY - HOUR])
    verify(world, "--resend", code=1)
    text = verify(world, "--against", export(world, stored[2:] + late), "--resend", code=1).text
    assert f"user log to the Forward receiver {receiver.address}" in text
    world.collect(*both[2:])
    assert sorted(ids(receiver.records)) == sorted(stored + stored[:2] + late)


@pytest.mark.parametrize("against", [False, True])
@pytest.mark.parametrize("to_receiver", [False, True])
def test_a_repair_sends_the_collectors_records_or_none(world, both, receiver, against, to_receiver):
    stored = world.spread(5, over=5 * DAY)
    world.collect(*both[2:], "--since", "6d", "--format", "ecs", "--omit-field", "userId")
    world.add([world.now - 4 * DAY], userId="secret@example.com")
    repair = ["--repair", *(both[2:] if to_receiver else [])]
    repair += ["--against", export(world, stored)] if against else []
    refused = verify(world, *repair, "--exclude-code", "7", code=2)
    assert "--format ecs, --omit-field userid, no --exclude-code." in refused.err
    assert not refused.out and len(receiver.records) == 5
    options = "--format", "ecs", "--omit-field", "userid"
    result = verify(world, *repair, *options, code=int(not (against or to_receiver)))
    (record,) = result.records + receiver.records[5:]
    assert "event" in record and "secret" not in str(record)


def test_a_repair_brings_no_destination_back_and_makes_no_new_one(world, both, receiver):
    world.collect(*both[:2], "--log", "admin")
    world.collect(*both)
    late = world.add([world.now - HOUR])
    verify(world, "--repair", *both)
    assert ids(receiver.records) == late and len(verify(world, "--json").json["logs"]) == 3
    retire(world, "pipeline")
    for source in ([], ["--against", export(world, late)]):
        assert (
            "is retired"
            in verify(world, *source, "--repair", *both[2:], "--log", "user", code=2).err
        )
    retire(world, "archive")
    assert "No verdict" in verify(world, code=2).err
    assert "no collector" in verify(world, "--against", export(world, late), "--resend", code=6).err


@pytest.mark.parametrize("accident", ["damaged", "gone"])
def test_an_unusable_checkpoint_is_named_and_the_others_are_compared(world, both, accident):
    stored = world.spread(5, over=HOUR)
    world.collect(*both)
    world.path.write_bytes(b"junk" * 5000) if accident == "damaged" else world.path.unlink()
    against = "--against", export(world, stored)
    for options in ([], against):
        report = verify(world, *options, "--json", code=1).json
        assert [log["at_rsa"] for log in report["logs"]] == [5]
        (problem,) = report["unusable"]
        assert world.path.name in problem and "retire pipeline" in problem
        assert problem in verify(world, *options, code=1).text
    assert world.path.name in verify(world, *against, "--resend", code=6).err
    retire(world, "pipeline")
    assert "Complete" in verify(world).text and "Complete" in verify(world, *against).text


def test_a_destination_that_never_polled_does_not_stop_the_others(world, both):
    world.spread(5, over=HOUR)
    world.collect(*both[2:], "--since", format_time(world.now + DAY), code=2)
    assert "no successful poll" in verify(world, code=6).err
    world.collect(*both[:2])
    text = verify(world, code=1).text
    assert "No poll has succeeded." in text and "retire pipeline" in text
    assert missing(verify(world, "--json", code=1)) == {"archive": 0}
