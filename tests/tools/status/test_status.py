"""The verdict of `status`, the outages that it lists, and what `--follow` says."""

from support.faults import answer

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time


def status(world):
    return world.run("status", *world.common).text


def test_it_says_that_all_is_well_and_where_events_go(world):
    world.collect("--archive", archive := world.home / "archive")
    assert status(world).startswith("Working: the last poll succeeded 0s ago.\n")
    assert f"events go to  the archive {archive}\n  collector     not running" in status(world)


def test_three_dead_days_are_a_verdict_and_then_an_outage(world):
    for _ in range(3):
        world.wait(MINUTE)
        world.collect()
    stopped = world.now
    world.wait(3 * DAY)
    first_line = status(world).splitlines()[0]
    assert first_line.startswith("Stopped: the user log has not been polled for 3d. Start the")
    assert format_time(stopped + 40 * DAY) in first_line
    world.collect()
    assert status(world).startswith("Working:")
    assert f"outage        3d, from {format_time(stopped)}" in status(world)


def test_a_collector_that_runs_once_a_day_has_not_stopped(world):
    for _ in range(3):
        world.collect()
        world.wait(DAY)
    assert status(world).startswith("Working:")


def test_a_failure_is_the_verdict_and_the_last_three_are_listed(world):
    world.collect()
    for _ in range(4):
        world.wait(MINUTE)
        world.tenant.fault_for = lambda request: answer(403, b"{}")
        world.collect(code=3)
        assert status(world).startswith("Failing: the last poll of the user log failed. ")
        world.tenant.fault_for = lambda request: None
        world.wait(MINUTE)
        world.collect()
    (found,) = world.run("status", *world.common, "--json").json["logs"]
    assert [("403" in outage["cause"]) for outage in found["outages"]] == [True] * 3
    assert found["outages"][-1]["to"] == format_time(world.now)


def test_damage_and_loss_are_verdicts(world):
    world.spread(3, over=HOUR)
    world.collect("--archive", archive := world.home / "archive")
    (file,) = archive.glob("*.ndjson")
    file.rename(world.home / "aside")
    assert status(world).startswith("Needs attention: the archive of the user log is damaged.")
    (world.home / "aside").rename(file)
    world.wait(45 * DAY)
    world.collect("--archive", archive)
    assert status(world).startswith("Working, but RSA has purged events")


def test_follow_says_once_that_it_has_caught_up_and_that_it_has_recovered(world):
    down = range(world.now + 5 * MINUTE, world.now + 10 * MINUTE)
    world.tenant.fault_for = lambda request: answer(503) if world.now in down else None
    said = world.collect("--follow", "--interval", "2m", "--time-limit", "20m").err
    assert said.count("user log: caught up.") == said.count("user log: recovered") == 1
    assert said.index("caught up") < said.index("error: ") < said.index("recovered")
