"""A destination is watched until it is retired, and a new one starts by stated rules."""

import json
import re
import shutil
from collections import Counter

import pytest
from support.archives import Archive
from support.receiver import Receiver
from support.routes import Routes, collector, retire_as_advised, statuses
from support.shippers import free_port
from support.world import ids

from fluent_input_userevents.times import DAY, HOUR, MINUTE


@pytest.fixture
def routes(world):
    with Receiver() as receiver:
        yield Routes(world, receiver)


def run(world, command, *more, **how):
    return world.run(command, *more, *world.common, **how)


def watched(world):
    return [status["destination"] for status in statuses(world)]


def damage(path):
    path.write_bytes(b"not a database" * 100)


@pytest.mark.parametrize("real", ["forward", "archive"])
def test_a_look_takes_nothing_from_the_first_real_run(routes, world, real):
    stored = world.spread(35, over=3 * DAY)
    assert world.collect("--since", "all").ids == stored
    assert getattr(routes, real)("--since", "all") == sorted(stored)


def test_nor_from_the_archive_that_takes_over(routes):
    routes.new_events()
    routes.shipper()
    missed = routes.new_events()
    assert routes.stdout() == routes.archive() == missed


def test_what_standard_output_got_counts_once_it_is_retired(routes, world):
    assert routes.new_events() == routes.stdout()
    run(world, "retire", "stdout")
    assert routes.new_events() == routes.forward()


def test_a_new_folder_carries_on_from_the_last_archive(routes, world):
    both = ["--forward", routes.receiver.address, "--since", "all"]
    routes.new_events()
    routes.archive(*both)
    routes.new_events()
    routes.forward()
    full, routes.folder = routes.folder, Archive(world, world.home / "new")
    routes.new_events()
    routes.archive(*both)
    assert sorted(full.held + routes.folder.held) == sorted(world.stored["user"])


def test_but_not_from_one_that_was_retired_as_a_mistake(routes, world):
    routes.archive()
    missed = routes.new_events()
    assert routes.mistyped_archive() == missed
    run(world, "retire", "archive", world.home / "typo")
    routes.folder = Archive(world, world.home / "new")
    assert routes.archive() == missed


def test_nor_from_one_that_was_retired_before_all_that_rsa_holds(routes, world):
    routes.archive()
    run(world, "retire", "archive")
    for _ in range(3):
        routes.forward()
        world.wait(20 * DAY)
    routes.folder = Archive(world, world.home / "new")
    assert routes.new_events() == routes.archive()
    assert [status["lost"] for status in statuses(world)] == [[], []]


@pytest.mark.parametrize("first", ["forward", "archive"])
def test_a_damaged_file_that_is_moved_aside_starts_from_since(routes, world, first):
    getattr(routes, first)()
    stored = routes.new_events()
    routes.forward()
    stored += routes.new_events()
    routes.archive()
    (path,) = [each["checkpoint"] for each in statuses(world) if each["destination"] == "pipeline"]
    damage(world.directory / path)
    assert "--since all" in world.collect("--forward", routes.receiver.address, code=6).err
    shutil.move(path, world.home / "aside")
    assert f"{path} is gone" in run(world, "status", code=1).text
    assert routes.forward("--since", "all") == sorted(stored)
    assert run(world, "status").text.startswith("Working:")


def test_a_new_archive_does_not_copy_the_pipeline_if_the_last_ones_file_is_damaged(routes, world):
    routes.archive()
    missed = routes.new_events()
    routes.forward()
    damage(world.path)
    routes.folder = Archive(world, world.home / "new")
    assert routes.archive() == missed


def test_a_look_does_not_silence_a_dead_pipeline(routes, world):
    routes.forward()
    routes.new_events()
    world.wait(3 * DAY)
    routes.nowhere()
    assert "retire pipeline" in run(world, "status", "--max-lag", "1h", code=1).err
    run(world, "verify", code=1)
    assert watched(world) == ["pipeline"]


@pytest.mark.parametrize(
    ("dead", "how"), [("pipeline", "fails"), ("pipeline", "stops"), ("archive", "stops")]
)
def test_one_that_is_no_longer_fed_is_an_alarm_until_it_is_retired(routes, world, dead, how):
    routes.archive("--forward", routes.receiver.address)
    goes_on = routes.archive if dead == "pipeline" else routes.forward
    for _ in range(4):
        routes.new_events()
        goes_on()
        if how == "fails":
            world.collect("--forward", f"127.0.0.1:{free_port()}", code=5)
    for words in (["status"], ["status", "--max-lag", "1h"]):
        alarm = run(world, *words, code=1)
        assert f"({dead})" in alarm.text.splitlines()[0] and f"retire {dead}" in alarm.err
    assert f"retire {dead}" in run(world, "verify", code=1).text
    lag = rf'lag_seconds{{destination="{dead}".*}} (.*)'
    assert float(re.search(lag, run(world, "status", "--prometheus").text)[1]) >= 4 * 3600
    retire_as_advised(world, alarm.err)
    assert run(world, "status", "--max-lag", "1h").text.startswith("Working:")
    run(world, "verify")


def test_a_retired_one_comes_back_with_what_it_missed(routes, world):
    routes.forward()
    run(world, "retire", "pipeline")
    assert "every destination is retired" in run(world, "status", "--max-lag", "1h", code=1).text
    missed = routes.new_events()
    assert routes.archive() == missed and watched(world) == ["archive"]
    assert routes.forward() == missed and watched(world) == ["pipeline", "archive"]


def test_one_log_is_retired_by_its_option_and_not_by_its_variable(routes, world):
    routes.forward("--log", "user,admin")
    run(world, "retire", "pipeline", "--log", "admin")
    assert [status["log"] for status in statuses(world)] == ["user"]
    run(world, "verify")
    run(world, "retire", "pipeline", env={"USEREVENTS_LOG": "admin"})
    assert statuses(world) == []


def test_mistakes_retire_nothing(routes, world):
    routes.archive()
    routes.mistyped_archive()
    assert "Choose from pipeline" in run(world, "retire", "splunk", code=2).err
    assert "no such destination" in run(world, "retire", "python", code=2).err
    assert "no such destination" in run(world, "retire", "archive", "elsewhere", code=2).err
    assert "Only an archive" in run(world, "retire", "pipeline", "typo", code=2).err
    env = {"USEREVENTS_ARCHIVE": routes.folder.path}
    assert "several archives" in run(world, "retire", "archive", env=env, code=2).err
    with collector(world):
        assert "Stop it first" in run(world, "retire", "python", code=6).err
    assert watched(world) == ["archive", "python", "archive"]


def test_a_folder_that_has_moved_is_the_same_archive_even_without_its_checkpoint(routes, world):
    routes.new_events()
    routes.archive()
    for name, loses_checkpoint in (("second", False), ("third", True)):
        routes.folder.path = shutil.move(routes.folder.path, world.home / name)
        if loses_checkpoint:
            world.path.unlink()
        assert routes.new_events() == routes.archive()
        assert [status["place"] for status in statuses(world)] == [str(routes.folder.path)]


def test_rewind_repeats_nothing_in_an_archive_that_another_job_feeds(routes, world):
    routes.forward()
    routes.archive()
    stored = routes.new_events()
    assert routes.forward() == routes.archive() == stored
    run(world, "rewind", "--to", "all")
    assert routes.archive() == [] and routes.folder.held == routes.forward() == stored


def test_but_it_does_in_one_that_a_shipper_tails_after_a_move(routes, world):
    routes.forward()
    run(world, "retire", "pipeline")
    stored = routes.new_events()
    routes.archive()
    run(world, "rewind", "--to", "1d")
    routes.archive()
    assert routes.folder.held == sorted(stored * 2)


@pytest.mark.parametrize("has_register", [True, False])
def test_a_damaged_file_is_named_and_can_be_retired(routes, world, has_register):
    routes.forward()
    stored = routes.new_events()
    routes.archive()
    damage(world.path)
    if not has_register:
        (world.directory / "destinations.json").unlink()
    alarm = run(world, "status", code=1)
    assert f"{world.path} is damaged" in alarm.text and str(routes.folder.path) in alarm.text
    assert str(world.path) in (result := run(world, "verify", code=1)).text + result.err
    assert "left as it is. The next" in run(world, "rewind", "--to", "1d", code=1).err
    metrics = run(world, "status", "--prometheus").text
    assert re.findall(r"checkpoint_unusable{.*} (.*)", metrics) == ["1.0", "0.0"]
    retire_as_advised(world, alarm.err)
    assert routes.archive() == [] and routes.folder.held == stored
    run(world, "status", "--max-lag", "1h")
    run(world, "verify")


@pytest.mark.parametrize("text", ["", "[1]", '{"../user.sqlite": {}}', '{"user.sqlite": 5}'])
def test_a_damaged_register_retires_nothing_and_loses_nothing(routes, world, text):
    routes.forward()
    for _ in range(3):
        world.wait(10 * DAY)
        routes.new_events()
        routes.archive()
    (world.directory / "destinations.json").write_text(text)
    assert watched(world) == ["pipeline", "archive"]
    assert routes.forward() == sorted(world.stored["user"])
    assert "user.sqlite" in json.loads((world.directory / "destinations.json").read_text())


def test_two_archives_have_series_of_their_own(routes, world):
    routes.archive()
    routes.mistyped_archive()
    lines = run(world, "status", "--prometheus").text.splitlines()
    series = Counter(line.rpartition(" ")[0] for line in lines if not line.startswith("#"))
    assert set(series.values()) == {1} and any(f'place="{world.home}/typo"' in s for s in series)


def test_the_step_from_exec_to_forward_with_an_archive_is_quiet(routes, world):
    stored = routes.new_events()
    routes.shipper()
    for _ in range(2):
        world.wait(MINUTE)
        both = "--forward", routes.receiver.address, "--archive", routes.folder.path
        said = world.collect("--since", "all", *both).err
        assert "warning" not in said and "rewind" not in said
    assert ids(routes.receiver.records) == [] and routes.folder.held == stored


def test_jobs_that_run_by_turns_raise_no_alarm(routes, world):
    for _ in range(3):
        for job in (routes.forward, routes.archive, routes.python):
            world.wait(8 * HOUR)
            job()
    assert run(world, "status").text.startswith("Working:")
    run(world, "verify")


def test_an_archive_that_is_rebuilt_keeps_none_of_the_pipelines_exclusions(routes, world):
    stored = world.add([world.now - HOUR], eventCode="703")
    routes.archive()
    shutil.rmtree(world.directory)
    assert routes.forward("--exclude-code", "703") == []
    routes.archive()
    logs = run(world, "verify", "--json").json["logs"]
    assert {log["destination"]: log["excluded"] for log in logs} == {"pipeline": 1, "archive": 0}
    assert routes.folder.held == stored
