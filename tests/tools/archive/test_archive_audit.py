"""What `verify --offline` and `export --from-archive` say of the range that was asked for."""

import pytest

from fluent_input_userevents import __version__
from fluent_input_userevents.checkpoint.requests import Forget, submit
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time


@pytest.fixture
def days(archive, world):
    """Five days of 20 events each, and a function that gives the date of one, counted from 0."""
    first = world.now
    archive.fill(5, since="3h", compress_after="1d")
    return lambda number: format_time(first + number * DAY)[:10]


def counts(result):
    (log,) = result.json["logs"]
    return [(day["day"], day["events"], *day["notes"]) for day in log["days"]]


def reasons(result):
    return [hole["reason"] for hole in result.json["logs"][0]["not_covered"]]


def test_each_event_counts_once_and_on_its_own_day(archive, world, days):
    world.add([world.now - 2 * DAY])
    submit(world.path, [Forget(world.now - 3 * DAY, repeats=True)])
    archive.collect()
    assert len(archive.held) > len(archive.at_rsa)
    world.key_file.unlink()
    span = ["--since", days(1), "--until", days(4)]
    result = archive.verify(*span, "--json")
    assert counts(result) == [(days(1), 20), (days(2), 21), (days(3), 20)]
    assert {name: value for name, value in result.json.items() if name != "logs"} == {
        "tenant": "acme",
        "release": __version__,
        "ran_at": format_time(world.now),
        "asked": {"from": f"{days(1)}T00:00:00.000Z", "to": f"{days(4)}T00:00:00.000Z"},
        "verdict": "complete",
        "damaged": 0,
    }
    *_, last_day, total, verdict = archive.verify(*span).text.splitlines()
    assert (last_day.split(), total.split()) == ([days(3), "20"], ["total", "61"])
    assert verdict.startswith("Complete")


def test_a_range_beyond_either_end_is_named(archive, world, days):
    world.wait(25 * MINUTE)
    world.spread(1, over=MINUTE, ago=20 * MINUTE)
    archive.collect()
    end = format_time(world.now)
    world.wait(3 * DAY)
    assert (
        archive.verify("--since", days(1), "--until", end, "--json").json["verdict"] == "complete"
    )
    for span, reason, said in (
        (["--since", days(1), "--until", days(6)], "after-end", f"ends at {end}"),
        (["--since", days(6)], "after-end", f"ends at {end}"),
        (["--since", days(-1), "--until", days(2)], "before-start", "complete only from"),
        (["--until", days(-1)], "before-start", "complete only from"),
    ):
        assert reasons(archive.verify(*span, "--json", code=1)) == [reason]
        assert said in archive.verify(*span, code=1).text and said in archive.export(*span).err
    assert f"ends at {end}" in archive.export("--since", "4d").err
    assert f"ends at {end}" in archive.export().err
    assert "no verdict" in archive.verify("--since", days(1), "--until", days(1), code=2).err


def test_a_day_that_is_gone_fails_only_the_ranges_that_need_it(archive, world, days):
    (name := archive.file(days_ago=2)).unlink()
    span = ["--since", days(1), "--until", days(4), "--json"]
    assert (days(2), 0, "damaged") in counts(archive.verify(*span, code=1))
    archive.verify("--accept", name)
    for _ in ("asked for", "taken up by the collector"):
        assert (days(2), 0, "moved") in counts(archive.verify(*span, code=1))
        alarm = archive.verify()
        assert "Intact" not in alarm.text and f"{days(2)}.ndjson was moved" in alarm.text
        assert archive.verify("--json").json["verdict"] == "incomplete"
        assert "moved elsewhere" in archive.export("--since", days(1)).err
        assert "Complete" in archive.verify("--since", days(3)).text
        archive.collect()


def test_days_that_were_deleted_for_their_age_are_named(archive, world, days):
    archive.collect(keep="2d")
    span = ["--since", days(1), "--until", days(3)]
    assert counts(archive.verify(*span, "--json", code=1)) == [
        (days(1), 0, "deleted"),
        (days(2), 20),
    ]
    assert "--archive-keep has deleted" in archive.export(*span).err
    assert f"2 files, from user-{days(0)}" in archive.verify("--since", "all").text


def test_an_accepted_loss_ends_the_alarm_but_fails_the_audit(archive, world, days):
    world.wait(43 * DAY)
    archive.collect()
    archive.verify("--accept", "lost")
    span = ["--since", days(5), "--until", days(6)]
    assert counts(archive.verify(*span, "--json", code=1)) == [(days(5), 0, "lost")]
    assert "are lost" in archive.export(*span).err
    assert "Complete" in archive.verify("--since", days(1), "--until", days(4)).text


def test_a_range_that_rsa_fails_to_serve_is_not_complete(archive, world, days):
    world.wait(HOUR)
    world.spread(5, over=HOUR // 2)
    world.tenant.bad_rows.add(world.tenant.logs["user"].entries[-3][1])
    archive.collect()
    assert reasons(archive.verify("--json", code=1)) == ["unserved"]
    assert "failed to serve" in archive.export().err
    world.tenant.behave()
    world.wait(2 * HOUR)
    archive.collect()
    assert "Intact" in archive.verify().text


def test_a_services_variables_set_no_range(archive, world, days):
    command = ["verify", "--offline", "--archive", archive.path, "--json"]
    report = world.run(*command, env={"USEREVENTS_SINCE": "1y"}).json
    assert (report["asked"], report["verdict"]) == ({"from": None, "to": None}, "complete")
