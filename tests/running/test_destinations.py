"""Each destination has its own checkpoint, so none takes events from another."""

import os
import pty
import shutil
from itertools import pairwise

import pytest
from support.archives import Archive
from support.receiver import Receiver
from support.routes import Routes, statuses
from support.shippers import free_port
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.times import DAY, HOUR, MINUTE


@pytest.fixture
def terminal():
    near, far = pty.openpty()
    yield far
    os.close(far)
    os.close(near)


@pytest.mark.parametrize("by_hand", [["collect"], ["verify", "--repair"]], ids=" ".join)
def test_a_terminal_gets_no_event_that_is_meant_for_an_archive(world, terminal, by_hand):
    archive = world.home / "the archive"
    world.spread(3, over=HOUR, ago=HOUR)
    world.collect("--archive", archive)
    world.spread(3, over=HOUR, ago=2 * HOUR)
    refusal = world.run(*by_hand, *world.common, stdout=terminal, code=2).err
    assert f"--archive '{archive}'" in refusal and "userevents export" in refusal
    assert world.collect("--archive", archive).err == ""
    lines = b"".join(file.read_bytes() for file in archive.glob("*.ndjson"))
    assert ids(parse_lines(lines)) == world.stored["user"]


def test_nor_one_that_is_meant_for_a_receiver(world, terminal):
    with Receiver() as receiver:
        world.collect("--forward", receiver.address)
        assert f"--forward {receiver.address}" in world.collect(stdout=terminal, code=2).err


def test_nor_one_that_is_meant_for_a_shipper(world, terminal):
    world.run(*world.common, program="fluent-input-userevents")
    refusal = world.run(*world.common, program="fluent-input-userevents", stdout=terminal, code=2)
    assert "start the shipper" in refusal.err


def test_any_other_change_warns_once_and_the_terminal_stays_refused(world, terminal):
    world.collect("--archive", world.home / "archive")
    stored = world.spread(3, over=HOUR)
    changed = world.collect()
    assert changed.ids == stored and "now go to standard output" in changed.err
    assert world.collect().err == ""
    world.collect(stdout=terminal, code=2)


def test_a_checkpoint_that_only_printed_may_use_a_terminal(world, terminal):
    world.collect()
    world.spread(1, over=HOUR)
    assert "now go to a terminal" in world.collect(stdout=terminal).err
    assert world.state.counters.delivered == 1


@pytest.fixture
def routes(world):
    with Receiver() as receiver:
        yield Routes(world, receiver)


@pytest.mark.parametrize("stray", ["stdout", "nowhere", "mistyped_archive"])
@pytest.mark.parametrize("real", ["archive", "forward", "shipper"])
def test_a_run_with_another_output_takes_nothing_away(routes, real, stray):
    assert routes.new_events() == getattr(routes, real)()
    missed = routes.new_events()
    assert getattr(routes, stray)() in (None, missed)
    assert sorted(missed + routes.new_events()) == getattr(routes, real)()
    delivered = [status["delivered"] for status in statuses(routes.world)]
    assert delivered == ([18, 6] if stray == "mistyped_archive" else [18])


@pytest.mark.parametrize(
    "moves", ["archive forward stdout", "stdout shipper archive", "shipper forward archive"]
)
def test_a_move_repeats_nothing_and_raises_no_alarm_once_it_is_stated(routes, world, moves):
    kinds = {"forward": "pipeline", "shipper": "pipeline"}
    for route, next_ in pairwise([*moves.split(), None]):
        assert routes.new_events() == getattr(routes, route)()
        if next_:
            world.run("retire", kinds.get(route, route), *world.common)
    world.wait(3 * DAY)
    assert routes.new_events() == getattr(routes, route)()
    assert world.run("status", *world.common, "--max-lag", "1m").text.startswith("Working:")
    (status,) = statuses(world)
    assert status["not_in_use"]
    world.run("verify", *world.common)


def test_one_command_feeds_an_archive_and_a_receiver(routes, world):
    stored = routes.new_events() + world.spread(4, over=HOUR, log="admin")
    assert routes.archive("--forward", routes.receiver.address, "--log", "user,admin") == sorted(
        stored
    )
    assert sorted(ids(routes.receiver.records)) == sorted(stored)
    found = [(each["log"], each["destination"], each["delivered"]) for each in statuses(world)]
    assert found == [
        *(("user", "pipeline", 6), ("user", "archive", 6)),
        *(("admin", "pipeline", 4), ("admin", "archive", 4)),
    ]
    metrics = world.run("status", *world.common, "--prometheus").text
    assert 'delivered_events_total{destination="archive",log="admin",tenant="acme"} 4.0' in metrics


def test_the_archive_fills_while_the_receiver_is_down(routes, world):
    stored, both = routes.new_events(), ["--archive", routes.folder.path, "--forward"]
    assert "user log (pipeline)" in world.collect(*both, f"127.0.0.1:{free_port()}", code=5).err
    assert routes.folder.held == stored
    assert world.run("status", *world.common).text.startswith("Failing: ")
    world.wait(2 * DAY)
    world.collect(*both, routes.receiver.address)
    assert sorted(ids(routes.receiver.records)) == routes.folder.held == stored


def test_the_receiver_is_fed_while_the_archive_cannot_be_written(live):
    archive, stored = Archive(live), sorted(live.spread(5, over=HOUR))
    archive.path.write_text("a file is in the way")
    with Receiver() as receiver:
        both = ["--archive", archive.path, "--forward", receiver.address]
        process = live.start("collect", *live.common, *both, "--follow", "--interval", "0.05s")
        assert any(b"tried again" in line for line in process.stderr)
        wait_until(lambda: sorted(ids(receiver.records)) == stored, "the receiver's events")
        archive.path.unlink()
        wait_until(lambda: archive.held == stored, "the archive's events")


@pytest.mark.parametrize(
    "words", [["fluent-input-userevents"], ["vector-exec-userevents", "--once"]]
)
def test_an_adapter_keeps_a_whole_archive_beside_its_pipe(world, words):
    (program, *more), archive = words, Archive(world)
    stored = world.add([world.now - HOUR], eventDescription="x" * 9000)
    options = [*world.common, *more, "--archive", archive.path, "--line-limit", "4000"]
    (cut,) = world.run(*options, program=program).records
    assert "truncated" in cut and [cut["eventId"]] == archive.held == stored
    assert b"x" * 9000 in archive.file().read_bytes()


def test_the_archives_variable_does_not_change_an_adapter(world):
    env = {"USEREVENTS_ARCHIVE": world.home / "archive"}
    world.run(*world.common, program="fluent-input-userevents", env=env)
    assert not (world.home / "archive").exists()


def test_a_destination_that_is_added_gets_what_a_stray_run_took(routes):
    routes.archive()
    missed = routes.new_events()
    routes.nowhere()
    assert routes.archive("--forward", routes.receiver.address) == missed
    assert sorted(ids(routes.receiver.records)) == missed


def test_an_archive_that_is_added_with_since_gets_the_backlog_too(routes, world):
    stored = world.spread(30, over=30 * DAY)
    both = ["--forward", routes.receiver.address, "--since", "40d"]
    world.collect(*both)
    for _ in range(2):
        stored += routes.new_events()
        routes.archive(*both)
        assert sorted(ids(routes.receiver.records)) == routes.folder.held == sorted(stored)
    assert "complete from 2026-12-06" in routes.folder.verify().text


def test_a_removed_checkpoint_is_not_replaced_by_the_other_destinations(routes, world):
    both = ["--archive", routes.folder.path, "--forward"]
    stored = routes.new_events()
    world.collect(*both, f"127.0.0.1:{free_port()}", code=5)
    world.path.unlink()
    world.collect(*both, routes.receiver.address)
    assert sorted(ids(routes.receiver.records)) == stored


def test_a_checkpoint_and_archive_that_move_together_are_quiet(routes, world):
    stored = routes.new_events()
    routes.archive()
    routes.folder.path = shutil.move(routes.folder.path, world.home / "new archive")
    world.directory = shutil.move(world.directory, world.home / "new checkpoint")
    stored += routes.new_events()
    assert world.collect("--archive", routes.folder.path).all_err == ""
    assert routes.folder.held == sorted(stored)
    assert [status["place"] for status in statuses(world)] == [str(routes.folder.path)]


def test_rewind_sends_to_the_pipeline_again_and_repeats_nothing_in_the_archive(routes, world):
    stored, forward = routes.new_events(), ["--forward", routes.receiver.address]
    routes.archive(*forward)
    world.run("rewind", *world.common, "--to", "1d")
    routes.archive(*forward)
    assert sorted(ids(routes.receiver.records)) == sorted(stored * 2)
    assert routes.folder.held == stored


def test_rewinding_for_a_new_shipper_leaves_the_archive_alone(routes, world):
    stored = routes.new_events()
    assert routes.archive() == stored and routes.shipper() == []
    assert "left as it is" in world.run("rewind", *world.common, "--to", "all").err
    assert routes.shipper() == stored
    assert routes.archive() == [] and routes.folder.held == stored


def test_an_archive_that_fails_from_the_start_still_begins_with_the_pipeline(routes, world):
    stored, forward = routes.new_events(), ["--forward", routes.receiver.address]
    routes.folder.path.write_text("a file is in the way")
    world.collect("--archive", routes.folder.path, *forward, code=5)
    routes.folder.path.unlink()
    world.wait(5 * DAY)
    assert routes.archive(*forward) == sorted(ids(routes.receiver.records)) == stored


def test_two_commands_side_by_side_are_both_watched(live):
    archive = live.home / "archive"
    live.start("collect", *live.common, "--archive", archive, "--follow", "--interval", "0.05s")
    wait_until(lambda: live.path.exists() and live.state.health.last_success, "the first poll")
    with Receiver() as receiver:
        live.collect("--forward", receiver.address)
    live.collect()
    polled = live.clock.now() + 10
    wait_until(lambda: live.state.health.last_success > polled, "another poll")
    found = {each["destination"]: each["running"] for each in statuses(live)}
    assert found == {"archive": True, "pipeline": False}


def test_since_on_a_checkpoint_that_is_past_it_names_rewind(world):
    stored = world.spread(5, over=HOUR)
    assert "--since only" not in world.collect("--since", "7d").all_err
    world.wait(MINUTE)
    again = world.collect("--since", "7d")
    assert again.ids == [] and "--since only starts a new checkpoint" in again.err
    assert world.collect().all_err == ""
    world.run("rewind", *world.common, "--to", again.err.rpartition("rewind --to ")[2])
    assert world.collect().ids == stored


def test_since_in_a_cron_line_is_explained_once_and_all_needs_no_rewind(world):
    said = []
    for _ in range(9):
        said.append(world.collect("--since", "all").err)
        world.wait(DAY)
    assert [bool(text) for text in said] == [False, True, *[False] * 6, True]
    assert "rewind" not in "".join(said)


def test_a_wrong_clock_is_named_once_and_then_rarely(world):
    world.service_clock.shift, said = 6 * MINUTE, []
    for _ in range(8):
        said.append("clock is 6m behind" in world.collect().err)
        world.wait(DAY)
    assert said == [True, *[False] * 6, True]


def test_another_receiver_is_named_since_it_is_the_same_pipeline(routes, world):
    routes.forward()
    with Receiver() as other:
        assert routes.receiver.address in world.collect("--forward", other.address).err
