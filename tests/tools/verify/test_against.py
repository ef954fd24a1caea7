"""`verify --against`, as a user runs it."""

import json
import os
import random
import subprocess

import pytest
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytest_plugins = ["support.index_fixtures"]


def export(world, held, name="export.txt"):
    (file := world.home / name).write_text("".join(f"{each}\n" for each in held))
    os.utime(file, (world.clock.now() / 1000,) * 2)
    return file


def against(world, source, *options, **how):
    return world.run("verify", *world.common, "--against", source, *options, **how)


def test_the_report_needs_no_checkpoint_and_makes_none(world):
    old = world.spread(10, over=HOUR, ago=2 * DAY)
    at = world.now - 3 * HOUR
    stored = world.add(range(at, at + 500))
    file = export(world, old + stored[2:] + stored[7:10] + stored[7:8])
    text = against(world, file, code=1).text
    assert f"Missing: {stored[0]} at {format_time(at)}" in text and "2 missing" in text
    report = against(world, file, "--json", code=1).json
    assert [report[name] for name in ("missing", "repeated", "not_at_rsa")] == [2, 4, 10]
    (day,) = [day for day in report["logs"][0]["days"] if day["at_rsa"]]
    assert day == {"day": format_time(at)[:10], "at_rsa": 500, "missing": 2, "repeated": 4}
    assert "Complete" in against(world, file, "--since", "3d", "--until", "1d").text
    with file.open("rb") as piped:
        assert against(world, "-", "--json", stdin=piped, code=1).json["missing"] == 2
    assert not world.directory.exists()


def test_the_range_ends_when_the_file_was_saved_or_at_the_position(world):
    file = export(world, world.spread(10, over=HOUR, ago=3 * HOUR))
    world.spread(10, over=HOUR)
    os.utime(file, (world.now / 1000 - 7200,) * 2)
    against(world, file)
    assert "when the file was saved" in against(world, file, "--since", "1h", code=2).err

    stored = world.spread(10, over=HOUR, ago=5 * DAY)
    world.collect("--since", "6d", "--archive", world.home / "archive")
    world.wait(20_000)
    world.add([world.now - 5000])
    report = against(world, world.home / "archive", "--json").json
    assert (report["logs"][0]["at_rsa"], report["not_at_rsa"]) == (20 + len(stored), 0)


def test_an_archive_of_several_logs_and_formats(world):
    archive = ["--archive", world.home / "archive", "--log", "user,admin"]
    for format in ("raw", "ecs", "ocsf"):
        world.wait(MINUTE)
        world.spread(20, over=HOUR), world.spread(5, over=HOUR, log="admin")
        world.collect(*archive, "--format", format)
    report = against(world, archive[1], "--json").json
    assert [(log["log"], log["at_rsa"]) for log in report["logs"]] == [("user", 60), ("admin", 15)]


def test_two_events_with_one_id_need_two_copies(world):
    world.add([world.now - HOUR, world.now - MINUTE], eventId=7)
    assert against(world, export(world, [7]), "--json", code=1).json["missing"] == 1
    assert against(world, export(world, [7, 7]), "--json").json["repeated"] == 0


@pytest.mark.parametrize("mend", ["--repair", "--resend"])
def test_a_few_rounded_ids_among_good_ones_send_nothing(world, mend):
    stored = world.spread(100, over=HOUR)
    world.collect()
    file = export(world, stored[:90] + [int(float(each)) for each in stored[90:]])
    result = against(world, file, mend, code=2)
    assert "rounded" in result.err and result.out == b""
    assert world.collect().ids == []


def test_repair_takes_over_from_another_collector(world):
    stored = world.spread(3000, over=5 * DAY, ago=2 * HOUR)
    missing = stored[::97] + stored[1000:1300]
    after_the_range = world.spread(10, over=HOUR)
    file = export(world, [each for each in stored if each not in missing] + after_the_range[:5])
    result = against(world, file, "--since", "6d", "--until", "90m", "--repair")
    assert sorted(result.ids) == sorted(set(missing)) and "Repaired" in result.err
    assert world.collect().ids == after_the_range[5:]
    assert "Complete" in world.run("verify", *world.common, "--deep").text


def test_repair_sends_what_the_ledger_has_but_the_destination_lost(world):
    stored = world.spread(500, over=HOUR)
    world.collect()
    assert against(world, export(world, stored[3:]), "--repair").ids == stored[:3]
    assert world.collect().ids == []


def test_resend_reaches_a_running_collector(live):
    stored, file = live.spread(500, over=HOUR), live.home / "events"
    with file.open("ab") as output:
        live.start("collect", *live.common, "--follow", "--interval", "0.05s", stdout=output)
    wait_until(lambda: live.path.exists() and live.state.health.last_success, "the first poll")
    lacking = export(live, stored[:100] + stored[110:])
    assert "Another collector" in against(live, lacking, "--repair", code=6).err
    assert "next poll" in against(live, lacking, "--resend", code=1).text
    wait_until(lambda: live.state.counters.resent == 10, "the next poll")
    assert ids(parse_lines(file.read_bytes())) == stored + stored[100:110]
    assert live.state.counters.delivered == 500


@pytest.mark.slow
def test_a_request_for_thousands_of_scattered_ids_survives_kills(live):
    stored = live.spread(20_000, over=39 * DAY)
    missing = set(random.Random(1).sample(stored, 3000))
    options = [*live.common, "--since", "40d", "--follow", "--interval", "1h"]
    sleeper = live.start("collect", *options, stdout=subprocess.DEVNULL)
    wait_until(lambda: live.path.exists() and live.state.health.last_success, "the first poll")
    against(live, export(live, set(stored) - missing), "--resend", code=1)
    sleeper.kill()
    sleeper.wait()
    again = live.start("collect", *options)
    arrived = [json.loads(again.stdout.readline())["eventId"] for _ in range(500)]
    again.kill()
    again.wait()
    arrived += ids(parse_lines(again.stdout.read())) + live.collect().ids
    assert set(arrived) == missing and len(arrived) <= 3200
    assert not list(live.directory.glob("*.request"))


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--against", "absent"], 2, "Cannot read absent"),
        (["--resend"], 6, "no checkpoint"),
        (["--resend", "--repair"], 2, "Choose one"),
        (["--against", "rsa.key", "--repair"], 2, "no event id"),
        (["--against", "rsa.key", "--resend"], 6, "no checkpoint"),
        (["--against", "https://user:hunter2@127.0.0.1:9/rsa"], 2, "must not hold a password"),
        (["--against", "http://127.0.0.1:9"], 2, "URL of an index"),
    ],
)
def test_mistakes(world, options, code, message):
    os.utime(world.key_file, (world.now / 1000,) * 2)
    result = world.run("verify", *world.common, *options, code=code)
    assert message in result.err and "hunter2" not in result.err
    assert not world.directory.exists()


def test_a_wait_that_rsa_asked_of_the_collector_is_kept(world):
    file = export(world, world.spread(5, over=HOUR))
    world.collect()
    with open_checkpoint(world.path) as checkpoint:
        checkpoint.state.service.wait_until = until = world.clock.now() + 1500
        checkpoint.save()
    asked = []
    world.tenant.before_page = lambda query: asked.append(world.clock.now())
    against(world, file)
    assert min(asked) >= until - 10


def test_resend_from_before_the_checkpoints_start_sends_only_what_is_missing(world):
    stored = world.spread(1000, over=5 * DAY, ago=2 * HOUR)
    missing = stored[::97]
    world.collect("--since", "1h")
    file = export(world, [each for each in stored if each not in missing])
    against(world, file, "--since", "6d", "--resend", code=1)
    assert world.collect().ids == missing
    assert "Complete" in world.run("verify", *world.common, "--deep").text


def test_repair_delivers_from_a_gap_that_rsa_serves_by_now(world):
    stored = world.spread(20, over=HOUR)
    world.tenant.bad_rows.add(world.tenant.logs["user"].entries[5][1])
    arrived = world.collect().ids
    world.tenant.behave()
    assert against(world, export(world, arrived), "--repair").ids == [stored[5]]


def test_an_export_that_was_saved_long_ago_is_out_of_date(world):
    file = export(world, world.spread(10, over=HOUR, ago=6 * DAY))
    os.utime(file, ((world.now - 5 * DAY) / 1000,) * 2)
    world.collect("--since", "7d")
    assert "Complete" in against(world, file).text  # nothing has happened since
    world.spread(30, over=DAY, ago=3 * DAY)
    world.collect("--since", "7d")
    text = against(world, file, "--resend", code=1).text
    assert "Newer than the export: 30 events" in text and "out of date" in text
    assert "Complete" not in text and "collector" not in text
    (log,) = against(world, file, "--max-lag", "5d", "--json").json["logs"]
    assert (log["missing"], log["waiting"], log["newer_than_source"]) == (0, 0, 30)
    assert "Complete" in against(world, file, "--until", "5d").text


def test_a_range_that_a_dead_collector_has_not_reached(world):
    world.service_clock.shift = -10 * DAY
    held = world.spread(5, over=HOUR)
    world.collect()
    world.service_clock.shift = 0
    world.spread(50, over=5 * DAY)
    text = against(world, export(world, held), "--since", "24h", code=1).text
    assert "nothing was compared" in text and "Waiting for the collector: 50 events" in text


def test_a_partial_source_may_prove_complete_but_sends_nothing(world):
    stored = world.spread(100, over=HOUR)
    world.collect()
    (folder := world.home / "exports").mkdir()
    (folder / "2.csv").write_text("<html>Sign in</html>")
    export(world, [*stored, "a row without an id"], "exports/1.txt")
    report = against(world, folder, "--json").json
    assert report["records_without_id"] == 1 and "2.csv" in report["warnings"][-1]
    export(world, stored[:50], "exports/1.txt")
    for mend in ("--repair", "--resend"):
        result = against(world, folder, mend, code=2)
        assert "No verdict" in result.err and "2.csv" in result.err and result.out == b""
    assert world.collect().ids == []


def test_the_cef_that_we_write_is_read_back(world):
    world.spread(5, over=HOUR)
    (lost,) = world.add([world.now - MINUTE])
    world.add(
        [world.now - 9000], userId=f"x externalId={lost} \\ externalId={lost}\n|eventId={lost}"
    )
    logged = [
        f"May 13 16:29:59 host userevents {record['message']}"
        for record in world.collect("--format", "cef").records
        if record["eventId"] != lost
    ]
    (log,) = against(world, export(world, logged), "--json", code=1).json["logs"]
    assert (log["at_rsa"], [each["id"] for each in log["first_missing"]]) == (7, [lost])


def test_an_event_with_an_impossible_date_is_found_in_an_index(world, index):
    world.spread(5, over=HOUR)
    world.add([world.now - MINUTE], eventLogDate="2001-01-01T00:00:00.000Z")
    records = world.collect().records
    index.index("stray", [*records, {"level": "info"}])
    report = against(world, f"{index.url}/stray", "--json").json
    assert (report["logs"][0]["at_rsa"], report["records_without_id"]) == (6, 1)
