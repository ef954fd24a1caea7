"""`verify` names every part of the range that it does not compare."""

import os
import shlex
from functools import partial

import pytest

from fluent_input_userevents import __version__
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

LEDGER = [[], ["--deep"]]
DEPTHS = [*LEDGER, ["--against", "export"]]


@pytest.fixture
def verify(world):
    def run(*options, **how):
        (export := world.home / "export").write_text("\n".join(world.stored["user"]))
        os.utime(export, (world.now / 1000,) * 2)
        return world.run("verify", *world.common, *options, **how)

    return run


def omitted(result):
    return [(each["reason"], each["events"]) for each in result.json["logs"][0]["not_compared"]]


def suggested(result):
    return shlex.split(result.text.split("`")[-2])[1:]


@pytest.mark.parametrize("since", ["10d", "all"])
@pytest.mark.parametrize("depth", LEDGER, ids=str)
def test_a_typed_start_before_the_checkpoints_fails_until_the_rewind(world, verify, depth, since):
    earlier = world.spread(200, over=5 * DAY, ago=2 * DAY)
    world.collect()
    run = partial(verify, *depth, "--since", since)
    assert omitted(run("--json", code=1)) == [("before-start", 200)]
    result = run(code=1)
    assert "200 events" in result.text and "Complete" not in result.text
    world.run(*suggested(result))
    assert world.collect().ids == earlier
    assert omitted(run("--json")) == []


def test_a_typed_start_before_the_checkpoints_passes_if_rsa_holds_nothing_there(world, verify):
    world.spread(5, over=HOUR, ago=20 * DAY)
    world.collect()
    assert "Not compared" not in verify("--since", "10d").text


def test_a_log_that_was_added_later_has_its_earlier_events_named(world, verify):
    world.spread(10, over=30 * DAY)
    earlier = world.spread(7, over=60 * DAY, ago=2 * DAY, log="admin")
    world.collect("--since", "all")
    world.collect("--log", "user,admin")
    result = verify()
    assert result.text.count("Not compared") == 1 and "RSA holds 7 events there" in result.text
    assert "Complete" in verify("--deep", env={"USEREVENTS_SINCE": "2020-01-01"}).text
    world.run(*suggested(result))
    assert world.collect("--log", "user,admin").ids == earlier


def test_earlier_events_that_rsa_fails_to_count_fail_only_if_asked_for(world, verify):
    world.add([world.now - 5 * DAY])
    world.tenant.bad_rows.add(world.tenant.logs["user"].entries[0][1])
    world.collect()
    assert omitted(verify("--json")) == [("before-start", None)]
    assert "fails to count" in verify("--since", "6d", code=1).text


@pytest.mark.parametrize("depth", DEPTHS, ids=str)
def test_a_purged_range_has_no_verdict_and_a_partly_purged_one_is_not_proved(world, verify, depth):
    world.spread(50, over=39 * DAY)
    world.collect("--since", "all")
    for since in (["--since", "80d"], ["--since", "all"], []):
        result = verify(*depth, *since, "--until", "50d", code=2)
        assert "No verdict" in result.err and "purged" in result.err and not result.out
    text = verify(*depth, "--since", "50d", "--until", "20d", code=1).text
    purged = " to ".join(format_time(world.now - days * DAY) for days in (50, 40))
    assert f"Not compared, {purged}: RSA has purged" in text and "Complete" not in text
    for since in ("all", "40d", format_time(world.now - 40 * DAY - MINUTE // 2)):
        assert omitted(verify(*depth, "--since", since, "--json")) == []


@pytest.mark.parametrize("depth", DEPTHS, ids=str)
def test_the_future_is_no_failure_but_an_empty_range_has_no_verdict(world, verify, depth):
    world.spread(5, over=HOUR)
    world.collect()
    since, until = (format_time(world.now + days * DAY) for days in (1, 2))
    assert omitted(verify(*depth, "--until", until, "--json")) == [("future", None)]
    assert "future" in verify(*depth, "--since", since, "--until", until, code=2).err
    assert "No verdict" in verify(*depth, "--since", "1h", "--until", "1h", code=2).err


@pytest.mark.parametrize("depth", LEDGER, ids=str)
def test_a_range_that_ends_after_the_position_names_the_events_that_wait(world, verify, depth):
    world.collect()
    world.wait(3 * HOUR)
    world.add([world.now - HOUR])
    assert "Complete" in verify(*depth, "--until", "2h").text
    assert "Waiting for the collector: 1 event" in verify(*depth, "--until", "10m").text
    verify(*depth, "--until", "10m", "--max-lag", "30m", code=1)
    verify(*depth, "--until", "now")


@pytest.mark.parametrize("depth", DEPTHS, ids=str)
def test_a_saved_report_says_whose_it_is_and_what_was_asked(world, verify, depth):
    world.spread(5, over=HOUR)
    world.collect()
    report = verify(*depth, "--json").json
    assert [report[name] for name in ("tenant", "release", "ran_at", "asked", "verdict")] == [
        *("acme", __version__, format_time(world.now), {"from": None, "to": None}, "complete")
    ]
    report = verify(*depth, "--json", "--since", "50d", "--until", "1m", code=1).json
    since, until = format_time(world.now - 50 * DAY), format_time(world.now - MINUTE)
    assert (report["asked"], report["verdict"]) == ({"from": since, "to": until}, "incomplete")
