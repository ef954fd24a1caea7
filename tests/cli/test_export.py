"""`export`'s selection and messages, and the times that `read_events` takes."""

import csv
import io
import os
import re
import shlex
from datetime import date, datetime, timedelta, timezone

import pytest
from support.receiver import Receiver
from support.world import ids

from fluent_input_userevents import UsageError, read_events
from fluent_input_userevents.times import DAY, HOUR, format_time


@pytest.fixture(params=["RSA", "archive"])
def export(request, world):
    """Run `export` on what the world holds, from RSA or from an archive of it."""

    def export(*words, **options):
        source = world.common
        if request.param == "archive":
            world.collect("--archive", "archive", "--since", "all", "--log", "all")
            source = ["--from-archive", "archive"]
        return world.run("export", *source, *words, **options)

    return export


def test_last_weeks_failures_as_a_spreadsheet(world, export):
    failed = world.add([world.now - 3 * DAY], eventCode="703")
    world.add([world.now - 2 * DAY], eventCode="701")
    world.add([world.now - 9 * DAY], eventCode="703")
    result = export("--since", "7d", "--outcome", "Failure", "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(result.out.decode("utf-8-sig"))))
    assert [(row["eventId"], row["outcome"]) for row in rows] == [(*failed, "failure")]
    assert result.err == ""


def test_the_outcomes_divide_every_log(world, export):
    stored = [key for log in world.stored for key in world.spread(60, over=HOUR, log=log)]
    found = []
    for outcome in ("success", "failure", "unknown"):
        records = export("--log", "all", "--outcome", outcome, "--format", "ecs").records
        assert {record["event"]["outcome"] for record in records} <= {outcome}
        found += [record["event"]["id"] for record in records]
    assert sorted(found) == sorted(stored)


def test_an_empty_export_says_why(world, export):
    world.add([world.now - 3 * HOUR] * 3, eventCode="701")
    world.add([world.now - 5 * HOUR], eventCode="701")
    result = export("--since", "4h", "--code", "701", "--user", "nobody")
    assert result.out == b""
    assert result.err == "userevents: Read 3 events, and none matched --user with --code.\n"
    assert "Read 4 events, and none matched" in export("--exclude-code", "700-799").err
    assert "Read 0 events" in export("--since", "1h").err


@pytest.mark.parametrize("words", [[], ["--log", "all"], ["--format", "csv"]], ids=" ".join)
def test_a_reader_that_has_seen_enough_causes_no_message(world, export, words):
    world.spread(5, over=HOUR)
    reading, writing = os.pipe()
    os.close(reading)
    assert export(*words, stdout=writing, code=5).err == ""
    os.close(writing)


def test_nor_does_one_of_the_demo(world):
    reading, writing = os.pipe()
    os.close(reading)
    assert "error" not in world.run("demo", stdout=writing, code=5).err
    os.close(writing)


def test_all_of_every_log(world):
    stored = world.spread(5, over=39 * DAY) + world.spread(5, over=89 * DAY, log="admin")
    stored += world.spread(5, over=89 * DAY, log="system")
    for command in ("export", "collect"):
        result = world.run(command, *world.common, "--since", "all", "--log", "all")
        assert (sorted(result.ids), result.err) == (sorted(stored), "")
    assert "Complete" in world.run("verify", *world.common, "--since", "all", "--deep").text


def test_read_events_takes_a_timedelta_or_a_date(live):
    def read(**times):
        return ids(read_events(live.key_file, ca_file=live.ca_file, **times))

    midnight = live.now - live.now % DAY - 2 * DAY
    before, after, recent = live.add([midnight - 1, midnight + 1, live.now - HOUR])
    day = datetime.fromtimestamp(midnight / 1000, timezone.utc).date()
    assert read(since=day) == [after, recent]
    assert read(since=timedelta(days=5), until=day) == [before]
    assert read(since="all", until=timedelta(hours=2)) == [before, after]
    for wrong in (timedelta(days=-1), 7, None, date(2999, 1, 1)):
        with pytest.raises(UsageError, match="since"):
            read(since=wrong)


@pytest.mark.parametrize(
    "words",
    [
        ["--user", "a", "--user", "Doe, John", "--user", "B"],
        ["--user", "a, b,", "--user", "doe, john"],
        ["--code", "700-702", "--code", "799"],
        ["--code", "701,702 , 750 - 799"],
    ],
    ids=" ".join,
)
def test_a_filter_takes_lists_and_can_be_repeated(world, export, words):
    wanted = []
    for user, code in (("a", "701"), ("b", "702"), ("Doe, John", "799")):
        wanted += world.add([world.now - HOUR], userId=user, eventCode=code)
    world.add([world.now - HOUR], userId="ab", eventCode="7010")
    assert sorted(export(*words).ids) == sorted(wanted)


V4 = [
    *("203.0.113.7", " 203.0.113.7:51234", "::ffff:203.0.113.7", "[::FFFF:cb00:7107]:443"),
    *("0:0:0:0:0:ffff:cb00:7107", "10.0.0.1, 203.0.113.7", "/203.0.113.7", "203.000.113.007"),
]
V6 = ["2001:db8::7", "2001:DB8:0:0:0:0:0:7", "[2001:0db8::0007]:443", "2001:db8::7%eth0"]
OTHERS = ["203.0.114.7", "203.0.11.37", "2001:db9::7", "N/A", "", None, 7, {"a": 1}, "203.0.113"]


@pytest.mark.parametrize("log", ["user", "admin"])
def test_an_address_is_found_in_any_spelling(world, export, log):
    def add(texts):
        at = world.now - HOUR
        return {world.add([at], log, sourceIPAddress=text)[0] for text in texts}

    def found(*networks):
        words = [word for network in networks for word in ("--source-ip", network)]
        return set(export("--log", log, *words).ids)

    v4, v6, _ = add(V4), add(V6), add(OTHERS)
    for network in (V4[1], V4[3], V4[7], "203.0.113.99/24", "::ffff:203.0.113.0/120"):
        assert found(network) == v4
    assert found(V6[1]) == found("[2001:db8::]/32") == v6
    assert found("203.0.113.0/255.255.255.0", V6[2]) == found(f"{V4[0]},{V6[3]}") == v4 | v6
    assert "none matched --source-ip" in export("--log", log, "--source-ip", "192.0.2.10").err


@pytest.mark.parametrize("text", ["", "203.0.113", "203.0.113.0/33", "example.com", "1.2.3.256"])
def test_what_is_no_address_is_refused(world, text):
    assert "203.0.113.0/24" in world.run("export", *world.common, "--source-ip", text, code=2).err


def test_in_the_admin_log_a_user_is_also_the_one_acted_on(world, export):
    def add(*events):
        return {world.add([world.now - HOUR], "admin", **fields)[0] for fields in events}

    wanted = add(
        {"adminUserName": "bo@example.com"},
        {"targetObject1Name": "Bo@Example.com"},
        {"targetObject1Name": "Sales", "targetObject2Name": "bo@example.com"},
        {"message": "Admin desk@example.com unlocked user BO@example.com."},
        {"message": "Deleted 'bo@example.com'"},
    )
    near = ("jim.bo@example.com", "bo@example.com.au", "o'bo@example.com", "bo@example.company")
    add(*({"message": f"Admin desk@example.com unlocked user {name}"} for name in near))
    assert set(export("--log", "admin", "--user", "bo@example.com").ids) == wanted
    assert export("--log", "admin", "--user", "bo,admin").ids == []


def test_an_empty_range_says_how_to_ask_for_the_day(world, export):
    stored = world.add([world.now - DAY])
    day = format_time(world.now - DAY)[:10]
    empty = export("--log", "all", "--since", day, "--until", day)
    assert empty.out == b"" and empty.err.count("The range is empty") == 1
    assert export(*re.search("write (--since .*)", empty.err)[1].split()).ids == stored


def test_a_services_filters_and_receiver_are_named_and_can_be_turned_off(world, export):
    kept, excluded = (world.add([world.now - HOUR], eventCode=code) for code in ("701", "201"))
    with Receiver() as receiver:
        (world.home / "env").write_text(
            f"USEREVENTS_FORWARD={receiver.address}\n"
            "USEREVENTS_EXCLUDE_CODE=201\nUSEREVENTS_OMIT_FIELD=userId\n"
        )
        sent = export("--env-file", "env")
    assert (sent.out, ids(receiver.records)) == (b"", kept)
    assert receiver.address in sent.err and "EXCLUDE_CODE" in sent.err and "userId" in sent.err
    cancels = shlex.split(" ".join(re.findall("add (--.*)", sent.err)))
    whole = export("--env-file", "env", *cancels)
    assert (sorted(whole.ids), whole.err) == (sorted(kept + excluded), "")
    assert all("userId" in record for record in whole.records)


def test_past_rsas_retention_it_names_the_archive(world):
    def warning(since, **options):
        return world.run("export", *world.common, "--since", since, **options).err

    assert "--from-archive" not in warning("60d")
    assert "--from-archive '/a b'" in warning("60d", env={"USEREVENTS_ARCHIVE": "/a b"})
    world.collect("--archive", "archive")
    assert f"--from-archive {world.home / 'archive'}" in warning("60d")
    assert "--from-archive" in warning("all") and "--from-archive" not in warning("40d")


def test_a_variable_that_is_set_twice_is_named_with_both_lines(world):
    lines = ["OMIT_FIELD=userId", "LOG=user", "OMIT_FIELD=deviceName", "LOG=user", "LOG="]
    (world.home / "env").write_text("".join(f"USEREVENTS_{line}\n" for line in lines))
    (warning,) = world.collect("--env-file", "env").err.splitlines()
    assert "USEREVENTS_OMIT_FIELD on line 1 and on line 3" in warning and "userId" not in warning
