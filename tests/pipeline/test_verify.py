"""`verify` and `rewind`."""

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
    assert "--deep --repair" in live.run(*deep, code=1).text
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
