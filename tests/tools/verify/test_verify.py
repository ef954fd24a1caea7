"""`verify` and `rewind`."""

import shlex
from functools import partial

import pytest
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.times import DAY, HOUR, format_time


def test_verify_finds_what_is_missing_and_repair_delivers_just_that(live):
    live.spread(8000, over=39 * DAY)
    live.collect("--since", "40d")
    assert "Complete" in live.run("verify", *live.common).text
    at = live.now - 20 * DAY
    late = live.add([at, at + 1])

    files = {path: path.read_bytes() for path in live.directory.iterdir()}
    assert "2 missing" in live.run("verify", *live.common, code=1).text
    (report,) = live.run("verify", *live.common, "--json", code=1).json["logs"]
    assert {path: path.read_bytes() for path in live.directory.iterdir()} == files
    assert (report["at_rsa"], report["delivered"], report["missing"]) == (8002, 8000, 2)
    (day,) = [day for day in report["days"] if day["missing"]]
    assert (day["day"], day["at_rsa"] - day["delivered"]) == (format_time(at)[:10], 2)

    repaired, requests = live.cost(lambda: live.run("verify", *live.common, "--repair"))
    assert repaired.ids == late
    assert requests <= 50
    assert "Repaired: 2" in repaired.err
    live.run("verify", *live.common)
    assert live.collect().ids == []


def test_a_wrong_count_is_unexplained_and_not_missing(live):
    live.spread(500, over=HOUR)
    at = live.now - HOUR // 2
    live.tenant.miscount = lambda query, total: total + (query.start < at <= query.end)
    live.collect()
    text = live.run("verify", *live.common, code=1).text
    assert "1 unexplained" in text and "Complete" not in text
    report = live.run("verify", *live.common, "--json", code=1).json
    assert (report["missing"], report["unexplained"]) == (0, 1)
    live.tenant.miscount = lambda query, total: total
    live.add([at])
    assert live.run("verify", *live.common, "--json", code=1).json["missing"] == 1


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


def test_rewind_sends_again_exactly_what_came_after(live):
    start = live.now - 3 * DAY
    stored = live.add(start + n * 1000 for n in range(500))
    live.collect("--since", "4d")
    to = format_time(start + 249 * 1000)
    assert "forgot 250" in live.run("rewind", "--checkpoint-dir", live.directory, "--to", to).err
    assert live.run("verify", *live.common, "--json", code=1).json["missing"] == 250
    assert live.collect().ids == stored[250:]
    assert live.collect().ids == []


def test_rewind_reaches_before_the_checkpoints_start(live):
    stored = live.spread(100, over=30 * DAY)
    live.collect()
    assert "retention" in live.run("rewind", *live.common, "--to", "60d").err
    again = live.collect()
    assert (again.ids, again.err, live.state.progress.lost) == (stored, "", [])


def test_without_a_checkpoint_nothing_is_created(live):
    for command in (["verify"], ["verify", "--repair"], ["rewind", "--to", "1h"], ["status"]):
        assert "no checkpoint" in live.run(*command, *live.common, code=6).err
    assert not live.directory.exists()


def test_deep_compares_ids_in_the_range_asked_for(live):
    live.spread(1000, over=10 * HOUR)
    live.collect()
    live.purge(1, sparing=500)
    late = live.add([live.now - 5 * HOUR])
    assert "by counts" in live.run("verify", *live.common).text
    deep = ["verify", *live.common, "--deep"]
    assert "--deep --resend" in live.run(*deep, code=1).text
    assert "by ids" in live.run(*deep, "--since", "4h").text
    assert live.run(*deep, "--until", "6h", "--json").json["logs"][0]["compared"] == "ids"
    assert "before it starts" in live.run(*deep, "--since", "1h", "--until", "2h", code=2).err
    assert live.run(*deep, "--since", "6h", "--until", "4h", "--repair").ids == late
    assert "Complete" in live.run(*deep).text


def test_the_collectors_since_variable_does_not_narrow_a_plain_verify(live):
    live.collect()
    live.add([live.now - 5 * HOUR])
    live.run("verify", *live.common, env={"USEREVENTS_SINCE": "1h"}, code=1)


def test_a_range_that_the_checkpoint_does_not_cover_is_no_success(live):
    live.collect()
    assert "nothing was compared" in live.run("verify", *live.common, "--until", "3d", code=1).text


def suggested(result):
    """The arguments of the command that a report ends with."""
    return shlex.split(result.text.split("`")[-2])[1:]


def test_the_suggested_command_has_the_collector_send_what_is_missing(live):
    live.spread(1000, over=10 * DAY)
    live.collect("--since", "11d")
    late = live.add([live.now - 9 * DAY, live.now - 5 * DAY])
    assert live.collect().ids == []
    command = suggested(live.run("verify", *live.common, code=1))
    assert command[:2] == ["verify", "--resend"]
    assert "2 missing. The collector sends them" in live.run(*command, code=1).text
    assert live.collect().ids == late
    assert "Complete" in live.run(*command).text
    assert live.collect().ids == []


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
def test_a_dead_collector_is_not_complete(live, depth):
    live.service_clock.shift = -10 * DAY
    (live.home / "export").write_text("\n".join(live.spread(20, over=HOUR)))
    live.collect()
    live.service_clock.shift = 0
    live.add([first := live.now - 9 * DAY])
    live.spread(4999, over=8 * DAY)
    live.tenant.most_served = 2000
    run = partial(live.run, "verify", *live.common, *depth)
    text = run(code=1).text
    assert f"5000 events, since {format_time(first)} (9d)" in text and "Complete" not in text
    report = run("--max-lag", "10d", "--json").json
    assert (report["missing"], report["waiting"], report["overdue"]) == (0, 5000, False)
    assert report["logs"][0]["waiting_since"] == format_time(first)
    assert "Complete" in run("--until", format_time(first - 1)).text


def test_how_long_an_event_may_wait(live):
    live.service_clock.shift = -10 * DAY
    live.collect()
    live.service_clock.shift = 0
    live.tenant.miscount = lambda query, total: total + (query.end > live.now - DAY)
    assert "Waiting" not in live.run("verify", *live.common).text  # a quiet tenant
    live.tenant.miscount = lambda query, total: total
    live.add([live.now - 47 * HOUR])
    text = live.run("verify", *live.common, env={"USEREVENTS_MAX_LAG": "15m"}).text
    assert "Waiting for the collector: 1 event," in text and "Complete" in text
    assert live.run("verify", *live.common, "--max-lag", "1h", "--json", code=1).json["overdue"]
    live.add([live.now - 49 * HOUR, live.now - HOUR])
    live.tenant.order = lambda query, rows: rows[::-1]
    live.run("verify", *live.common, code=1)
    live.run("verify", *live.common, "--until", "10m")
    live.run("verify", *live.common, "--until", "10m", "--max-lag", "2d", code=1)
