"""`export`'s selection and messages, and the times that `read_events` takes."""

import csv
import io
import os
from datetime import date, datetime, timedelta, timezone

import pytest
from support.world import ids

from fluent_input_userevents import UsageError, read_events
from fluent_input_userevents.times import DAY, HOUR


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
