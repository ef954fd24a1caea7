"""`verify` and `rewind`."""

import os
import shlex
from functools import partial

import pytest
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.times import DAY, HOUR, format_time


def test_verify_finds_what_is_missing_and_repair_delivers_just_that(world):
    world.spread(3000, over=39 * DAY)
    world.collect("--since", "40d")
    assert "Complete" in world.run("verify", *world.common).text
    at = world.now - 20 * DAY
    late = world.add([at, at + 1])

    files = {path: path.read_bytes() for path in world.directory.iterdir()}
    _, _, day, total, verdict = world.run("verify", *world.common, code=1).text.splitlines()
    assert day.startswith(format_time(at)[:10]) and verdict.startswith("2 missing")
    assert total.split() == ["total", "3002", "3000", "2"]
    (report,) = world.run("verify", *world.common, "--json", code=1).json["logs"]
    assert {path: path.read_bytes() for path in world.directory.iterdir()} == files
    assert (report["at_rsa"], report["delivered"], report["missing"]) == (3002, 3000, 2)
    (day,) = [day for day in report["days"] if day["missing"]]
    assert (day["day"], day["at_rsa"] - day["delivered"]) == (format_time(at)[:10], 2)

    repaired, requests = world.cost(lambda: world.run("verify", *world.common, "--repair"))
    assert repaired.ids == late
    assert requests <= 50
    assert "Repaired: 2" in repaired.err
    world.run("verify", *world.common)
    assert world.collect().ids == []


def test_a_wrong_count_is_unexplained_and_not_missing(world):
    world.spread(500, over=HOUR)
    at = world.now - HOUR // 2
    world.tenant.miscount = lambda query, total: total + (query.start < at <= query.end)
    world.collect()
    text = world.run("verify", *world.common, code=1).text
    assert "1 unexplained" in text and "Complete" not in text
    report = world.run("verify", *world.common, "--json", code=1).json
    assert (report["missing"], report["unexplained"]) == (0, 1)
    world.tenant.miscount = lambda query, total: total
    world.add([at])
    assert world.run("verify", *world.common, "--json", code=1).json["missing"] == 1


def test_verify_status_and_rewind_work_beside_a_collector_but_repair_does_not(live):
    live.spread(5, over=HOUR)
    collector = live.start("collect", *live.common, "--follow", "--interval", "0.05s")
    collector.stdout.readline()
    wait_until(lambda: live.state.health.last_success, "a poll")
    assert live.run("verify", *live.common, "--json").json["logs"][0]["delivered"] == 5
    live.run("status", *live.common, "--max-lag", "1m")
    assert "Another collector" in live.run("verify", *live.common, "--repair", code=6).err
    assert "running collector" in live.run("rewind", *live.common, "--to", "2h").err
    lines = b"".join(collector.stdout.readline() for _ in range(9))
    assert ids(parse_lines(lines))[4:] == live.stored["user"]


def test_rewind_sends_again_exactly_what_came_after(world):
    start = world.now - 3 * DAY
    stored = world.add(start + n * 1000 for n in range(500))
    world.collect("--since", "4d")
    to = format_time(start + 249 * 1000)
    assert "forgot 250" in world.run("rewind", "--checkpoint-dir", world.directory, "--to", to).err
    assert world.run("verify", *world.common, "--json", code=1).json["missing"] == 250
    assert world.collect().ids == stored[250:]
    assert world.collect().ids == []


def test_rewind_reaches_before_the_checkpoints_start(world):
    stored = world.spread(100, over=30 * DAY)
    world.collect()
    assert "retention" in world.run("rewind", *world.common, "--to", "60d").err
    again = world.collect()
    assert (again.ids, again.err, world.state.progress.lost) == (stored, "", [])


def test_without_a_checkpoint_nothing_is_created(world):
    for command in (["verify"], ["verify", "--repair"], ["rewind", "--to", "1h"], ["status"]):
        assert "no checkpoint" in world.run(*command, *world.common, code=6).err
    assert not world.directory.exists()


def test_deep_compares_ids_in_the_range_asked_for(world):
    world.spread(1000, over=10 * HOUR)
    world.collect()
    world.purge(1, sparing=500)
    late = world.add([world.now - 5 * HOUR])
    assert "by counts" in world.run("verify", *world.common).text
    deep = ["verify", *world.common, "--deep"]
    assert "--deep --resend" in world.run(*deep, code=1).text
    assert "by ids" in world.run(*deep, "--since", "4h").text
    assert world.run(*deep, "--until", "6h", "--json").json["logs"][0]["compared"] == "ids"
    assert "before it starts" in world.run(*deep, "--since", "1h", "--until", "2h", code=2).err
    assert world.run(*deep, "--since", "6h", "--until", "4h", "--repair").ids == late
    assert "Complete" in world.run(*deep).text


def test_the_collectors_since_variable_does_not_narrow_a_plain_verify(world):
    world.collect()
    world.add([world.now - 5 * HOUR])
    world.run("verify", *world.common, env={"USEREVENTS_SINCE": "1h"}, code=1)


def test_a_range_that_the_checkpoint_does_not_cover_is_no_success(world):
    world.collect()
    assert (
        "nothing was compared" in world.run("verify", *world.common, "--until", "3d", code=1).text
    )


def suggested(result):
    """The arguments of the command that a report ends with."""
    return shlex.split(result.text.split("`")[-2])[1:]


def test_the_suggested_command_has_the_collector_send_what_is_missing(world):
    world.spread(1000, over=10 * DAY)
    world.collect("--since", "11d")
    late = world.add([world.now - 9 * DAY, world.now - 5 * DAY])
    assert world.collect().ids == []
    command = suggested(world.run("verify", *world.common, code=1))
    assert command[:2] == ["verify", "--resend"]
    assert "2 missing. The collector sends them" in world.run(*command, code=1).text
    assert world.collect().ids == late
    assert "Complete" in world.run(*command).text
    assert world.collect().ids == []


def test_deep_resend_reaches_a_running_collector(live):
    live.spread(500, over=10 * HOUR)
    live.collect()
    live.purge(1, sparing=250)  # so that no count shows the late event
    late = live.add([live.now - 5 * HOUR])
    new = live.add([live.now])
    collector = live.start("collect", *live.common, "--follow", "--interval", "0.05s")
    assert ids(parse_lines(collector.stdout.readline())) == new
    report = live.run("verify", *live.common, "--deep", "--resend", "--json", code=1).json
    assert (report["missing"], report["resend_requested"]) == (1, True)
    assert ids(parse_lines(collector.stdout.readline())) == late


def test_resend_delivers_from_a_gap_that_rsa_serves_by_now(world):
    stored = world.spread(20, over=HOUR)
    world.tenant.bad_rows.add(world.tenant.logs["user"].entries[5][1])
    for _ in range(8):  # until only the hourly sweep would try the gap again
        world.poll("1d")
    world.tenant.behave()
    assert "1 missing" in world.run("verify", *world.common, "--resend", code=1).text
    assert ids(world.poll()) == [stored[5]]


@pytest.mark.parametrize("depth", [[], ["--deep"], ["--against", "export"]], ids=str)
def test_a_dead_collector_is_not_complete(world, depth):
    (export := world.home / "export").write_text("\n".join(world.spread(20, over=HOUR)))
    world.collect()
    world.wait(10 * DAY)
    os.utime(export, (world.now / 1000,) * 2)
    world.add([first := world.now - 9 * DAY])
    world.spread(499, over=8 * DAY)
    world.tenant.most_served = 200
    run = partial(world.run, "verify", *world.common, *depth)
    text = run(code=1).text
    assert f"500 events, since {format_time(first)} (9d)" in text and "Complete" not in text
    report = run("--max-lag", "10d", "--json").json
    assert (report["missing"], report["waiting"], report["overdue"]) == (0, 500, False)
    assert report["logs"][0]["waiting_since"] == format_time(first)
    assert "Complete" in run("--until", format_time(first - 1)).text


def test_how_long_an_event_may_wait(world):
    world.service_clock.shift = -10 * DAY
    world.collect()
    world.service_clock.shift = 0
    world.tenant.miscount = lambda query, total: total + (query.end > world.now - DAY)
    assert "Waiting" not in world.run("verify", *world.common).text  # a quiet tenant
    world.tenant.miscount = lambda query, total: total
    world.add([world.now - 47 * HOUR])
    text = world.run("verify", *world.common, env={"USEREVENTS_MAX_LAG": "15m"}).text
    assert "Waiting for the collector: 1 event," in text and "Complete" in text
    assert world.run("verify", *world.common, "--max-lag", "1h", "--json", code=1).json["overdue"]
    world.add([world.now - 49 * HOUR, world.now - HOUR])
    world.tenant.order = lambda query, rows: rows[::-1]
    world.run("verify", *world.common, code=1)
    world.run("verify", *world.common, "--until", "10m")
    world.run("verify", *world.common, "--until", "10m", "--max-lag", "2d", code=1)
