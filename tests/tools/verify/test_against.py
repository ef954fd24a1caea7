"""`verify --against`, as a user runs it."""

import json
import os
import random
import subprocess

import pytest
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time


def export(live, held, name="export.txt"):
    (file := live.home / name).write_text("".join(f"{each}\n" for each in held))
    return file


def against(live, source, *options, **how):
    return live.run("verify", *live.common, "--against", source, *options, **how)


def test_the_report_needs_no_checkpoint_and_makes_none(live):
    old = live.spread(10, over=HOUR, ago=2 * DAY)
    at = live.now - 3 * HOUR
    stored = live.add(range(at, at + 500))
    file = export(live, old + stored[2:] + stored[7:10] + stored[7:8])
    text = against(live, file, code=1).text
    assert f"Missing: {stored[0]} at {format_time(at)}" in text and "2 missing" in text
    report = against(live, file, "--json", code=1).json
    assert [report[name] for name in ("missing", "repeated", "not_at_rsa")] == [2, 4, 10]
    (day,) = [day for day in report["logs"][0]["days"] if day["at_rsa"]]
    assert day == {"day": format_time(at)[:10], "at_rsa": 500, "missing": 2, "repeated": 4}
    assert "Complete" in against(live, file, "--since", "3d", "--until", "1d").text
    with file.open("rb") as piped:
        assert against(live, "-", "--json", stdin=piped, code=1).json["missing"] == 2
    assert not live.directory.exists()


def test_the_range_ends_when_the_file_was_saved_or_at_the_position(live):
    file = export(live, live.spread(10, over=HOUR, ago=3 * HOUR))
    live.spread(10, over=HOUR)
    os.utime(file, (live.now / 1000 - 7200,) * 2)
    against(live, file)
    assert "when the file was saved" in against(live, file, "--since", "1h", code=2).err

    stored = live.spread(10, over=HOUR, ago=5 * DAY)
    live.collect("--since", "6d", "--archive", live.home / "archive")
    live.service_clock.shift = 20_000
    live.add([live.now - 5000])
    report = against(live, live.home / "archive", "--json").json
    assert (report["logs"][0]["at_rsa"], report["not_at_rsa"]) == (20 + len(stored), 0)


def test_an_archive_of_several_logs_and_formats(live):
    archive = ["--archive", live.home / "archive", "--log", "user,admin"]
    for format in ("raw", "ecs", "ocsf"):
        live.spread(20, over=HOUR), live.spread(5, over=HOUR, log="admin")
        live.collect(*archive, "--format", format)
    report = against(live, archive[1], "--json").json
    assert [(log["log"], log["at_rsa"]) for log in report["logs"]] == [("user", 60), ("admin", 15)]


def test_two_events_with_one_id_need_two_copies(live):
    live.add([live.now - HOUR, live.now - MINUTE], eventId=7)
    assert against(live, export(live, [7]), "--json", code=1).json["missing"] == 1
    assert against(live, export(live, [7, 7]), "--json").json["repeated"] == 0


@pytest.mark.parametrize("mend", ["--repair", "--resend"])
def test_a_few_rounded_ids_among_good_ones_send_nothing(live, mend):
    stored = live.spread(100, over=HOUR)
    live.collect()
    file = export(live, stored[:90] + [int(float(each)) for each in stored[90:]])
    result = against(live, file, mend, code=2)
    assert "rounded" in result.err and result.out == b""
    assert live.collect().ids == []


def test_repair_takes_over_from_another_collector(live):
    stored = live.spread(3000, over=5 * DAY, ago=2 * HOUR)
    missing = stored[::97] + stored[1000:1300]
    after_the_range = live.spread(10, over=HOUR)
    file = export(live, [each for each in stored if each not in missing] + after_the_range[:5])
    result = against(live, file, "--since", "6d", "--until", "90m", "--repair")
    assert sorted(result.ids) == sorted(set(missing)) and "Repaired" in result.err
    assert live.collect().ids == after_the_range[5:]
    assert "Complete" in live.run("verify", *live.common, "--deep").text


def test_repair_sends_what_the_ledger_has_but_the_destination_lost(live):
    stored = live.spread(500, over=HOUR)
    live.collect()
    assert against(live, export(live, stored[3:]), "--repair").ids == stored[:3]
    assert live.collect().ids == []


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
def test_mistakes(live, options, code, message):
    result = live.run("verify", *live.common, *options, code=code)
    assert message in result.err and "hunter2" not in result.err
    assert not live.directory.exists()


def test_a_wait_that_rsa_asked_of_the_collector_is_kept(live):
    file = export(live, live.spread(5, over=HOUR))
    live.collect()
    with open_checkpoint(live.path) as checkpoint:
        checkpoint.state.service.wait_until = until = live.clock.now() + 1500
        checkpoint.save()
    asked = []
    live.tenant.before_page = lambda query: asked.append(live.clock.now())
    against(live, file)
    assert min(asked) >= until - 10


def test_resend_from_before_the_checkpoints_start_sends_only_what_is_missing(live):
    stored = live.spread(3000, over=5 * DAY, ago=2 * HOUR)
    missing = stored[::97]
    live.collect("--since", "1h")
    file = export(live, [each for each in stored if each not in missing])
    against(live, file, "--since", "6d", "--resend", code=1)
    assert live.collect().ids == missing
    assert "Complete" in live.run("verify", *live.common, "--deep").text


def test_repair_delivers_from_a_gap_that_rsa_serves_by_now(live):
    stored = live.spread(20, over=HOUR)
    live.tenant.bad_rows.add(live.tenant.logs["user"].entries[5][1])
    arrived = live.collect().ids
    live.tenant.behave()
    assert against(live, export(live, arrived), "--repair").ids == [stored[5]]


def test_an_export_that_was_saved_long_ago_is_out_of_date(live):
    file = export(live, live.spread(10, over=HOUR, ago=6 * DAY))
    os.utime(file, ((live.now - 5 * DAY) / 1000,) * 2)
    live.collect("--since", "7d")
    assert "Complete" in against(live, file).text  # nothing has happened since
    live.spread(30, over=DAY, ago=3 * DAY)
    live.collect("--since", "7d")
    text = against(live, file, "--resend", code=1).text
    assert "Newer than the export: 30 events" in text and "out of date" in text
    assert "Complete" not in text and "collector" not in text
    (log,) = against(live, file, "--max-lag", "5d", "--json").json["logs"]
    assert (log["missing"], log["waiting"], log["newer_than_source"]) == (0, 0, 30)
    assert "Complete" in against(live, file, "--until", "5d").text


def test_a_range_that_a_dead_collector_has_not_reached(live):
    live.service_clock.shift = -10 * DAY
    held = live.spread(5, over=HOUR)
    live.collect()
    live.service_clock.shift = 0
    live.spread(50, over=5 * DAY)
    text = against(live, export(live, held), "--since", "24h", code=1).text
    assert "nothing was compared" in text and "Waiting for the collector: 50 events" in text


def test_a_partial_source_may_prove_complete_but_sends_nothing(live):
    stored = live.spread(100, over=HOUR)
    live.collect()
    (folder := live.home / "exports").mkdir()
    (folder / "2.csv").write_text("<html>Sign in</html>")
    export(live, [*stored, "a row without an id"], "exports/1.txt")
    report = against(live, folder, "--json").json
    assert report["records_without_id"] == 1 and "2.csv" in report["warnings"][-1]
    export(live, stored[:50], "exports/1.txt")
    for mend in ("--repair", "--resend"):
        result = against(live, folder, mend, code=2)
        assert "No verdict" in result.err and "2.csv" in result.err and result.out == b""
    assert live.collect().ids == []


def test_the_cef_that_we_write_is_read_back(live):
    live.spread(5, over=HOUR)
    (lost,) = live.add([live.now - MINUTE])
    live.add([live.now - 9000], userId=f"x externalId={lost} \\ externalId={lost}\n|eventId={lost}")
    lines = [record["message"] for record in live.collect("--format", "cef").records]
    logged = [
        f"May 13 16:29:59 host userevents {line}"
        for line in lines
        if f"|externalId={lost}" not in line
    ]
    (log,) = against(live, export(live, logged), "--json", code=1).json["logs"]
    assert (log["at_rsa"], [each["id"] for each in log["first_missing"]]) == (7, [lost])


@pytest.mark.xdist_group("opensearch")
def test_an_event_with_an_impossible_date_is_found_in_an_index(live, opensearch):
    live.spread(5, over=HOUR)
    live.add([live.now - MINUTE], eventLogDate="2001-01-01T00:00:00.000Z")
    records = live.collect().records
    opensearch.index("stray", [*records, {"level": "info"}])
    report = against(live, f"{opensearch.url}/stray", "--json").json
    assert (report["logs"][0]["at_rsa"], report["records_without_id"]) == (6, 1)
