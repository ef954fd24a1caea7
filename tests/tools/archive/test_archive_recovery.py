"""Whatever is restored, moved or mixed up, the archive ends with every event once, unasked."""

import shutil

import pytest
from support.archives import Archive, warnings
from support.receiver import Receiver
from support.world import ids, wait_until

from fluent_input_userevents.times import DAY, HOUR, SECOND, format_time


def assert_whole(archive):
    assert archive.held == archive.at_rsa and not archive.problems
    assert "Intact" in archive.verify().text


def test_a_folder_from_an_older_backup_is_refilled(archive, world, caplog):
    archive.fill(2, compress_after="1h")
    backup = archive.back_up()
    world.wait(HOUR)
    world.add([world.now - 20 * HOUR])
    archive.fill(3, compress_after="1h")
    archive.restore(backup)
    assert "next poll refills" in archive.verify("--checkpoint-dir", world.directory, code=1).text
    archive.collect()
    (message,) = warnings(caplog)
    assert "lacks 61 events" in message
    assert_whole(archive)
    assert world.state.counters.delivered == len(archive.held)


def test_what_the_backup_itself_lost_waits_for_a_request(archive, world):
    days = archive.fill(2)
    (gone := archive.file(days_ago=1)).unlink()
    backup = archive.back_up()
    world.wait(DAY)
    archive.fill(1)
    archive.restore(backup)
    archive.collect()
    assert archive.held == sorted({*archive.at_rsa} - {*days[0]})
    assert archive.problems == {gone.name: "is gone"}


def test_a_backup_so_old_that_rsa_has_purged_what_it_lacks(archive, world):
    archive.fill(1)
    backup = archive.back_up()
    world.wait(DAY)
    (purged,) = archive.fill(1)
    file, content = archive.file(), archive.file().read_bytes()
    for _ in range(2):
        world.wait(25 * DAY)
        archive.fill(1, compress_after="never")
    archive.restore(backup)
    archive.collect()
    assert archive.held == sorted({*archive.at_rsa} - {*purged})
    assert archive.problems == {file.name: "is gone"}
    file.write_bytes(content)
    archive.collect()
    assert_whole(archive)


def test_a_restore_under_a_running_collector(live):
    archive = Archive(live)
    live.spread(20, over=HOUR)
    archive.collect()
    backup = archive.back_up()
    live.spread(20, over=HOUR)
    live.start("collect", *live.common, "--archive", archive.path, "--follow", "--interval", "0.1")
    manifest = archive.path / ".user.record"
    wait_until(lambda: '"events": 40' in manifest.read_text(), "the first poll")
    for file in sorted(backup.iterdir(), key=lambda file: file.name == manifest.name):
        file.replace(archive.path / file.name)
    wait_until(lambda: len(archive.held) >= 40 and not archive.problems, "the refill")
    assert archive.held == archive.at_rsa


def test_an_old_checkpoint_calls_nothing_lost_that_the_archive_holds(archive, world, caplog):
    archive.fill(1)
    old = archive.back_up_checkpoint("old")
    for _ in range(3):
        world.wait(20 * DAY)
        archive.fill(1)
    archive.restore_checkpoint(old)
    world.wait(HOUR)
    world.add([world.now - 25 * DAY])
    archive.fill(1)
    assert not warnings(caplog) and not world.state.progress.lost
    assert_whole(archive)


@pytest.mark.parametrize("runs_between", [True, False])
def test_both_are_rolled_back_and_a_newer_checkpoint_is_restored(archive, world, runs_between):
    archive.fill(1)
    folder, older = archive.back_up(), archive.back_up_checkpoint("older")
    world.wait(HOUR)
    archive.fill(3)
    newer = archive.back_up_checkpoint("newer")
    archive.restore(folder)
    archive.restore_checkpoint(older)
    world.wait(HOUR)
    if runs_between:
        archive.fill(1)
    archive.restore_checkpoint(newer)
    status = world.run("status", "--checkpoint-dir", world.directory).text
    assert ("is gone" in status) != runs_between
    archive.fill(1)
    assert_whole(archive)
    assert "is gone" not in world.run("status", "--checkpoint-dir", world.directory).text


def test_a_mistyped_folder_and_a_run_without_one_take_nothing_away(archive, world):
    archive.fill(1)
    world.wait(HOUR)
    (elsewhere,) = (mistyped := Archive(world, world.home / "typo")).fill(1)
    assert mistyped.held == sorted(elsewhere)
    world.wait(HOUR)
    assert world.spread(5, over=HOUR // 2) == world.collect().ids
    archive.fill(1)
    assert_whole(archive)


@pytest.mark.parametrize("is_ahead", [True, False])
def test_an_archive_is_right_with_another_destinations_ledger(archive, world, is_ahead):
    world.spread(5, over=HOUR)
    archive.collect()
    archive.lose_checkpoint()
    world.wait(DAY)
    world.spread(5, over=HOUR)
    world.collect("--since", "2h" if is_ahead else "3d")
    if not is_ahead:
        piped = archive.back_up_checkpoint("piped")
        world.wait(DAY)
        archive.fill(1)
        archive.restore_checkpoint(piped)
    world.add([world.now - 20 * HOUR])
    archive.collect()
    assert_whole(archive)


def test_a_move_to_a_new_disk_is_quiet(archive, world, caplog):
    archive.fill(2)
    disk = world.home / "new disk"
    disk.mkdir()
    archive.path = archive.path.rename(disk / "archive")
    world.directory = shutil.move(world.directory, disk / "checkpoint")
    world.wait(HOUR)
    archive.fill(1)
    assert not warnings(caplog) and len(list(world.directory.glob("*.sqlite"))) == 1
    assert_whole(archive)


def test_an_outage_longer_than_the_retention_is_in_the_record(archive, world):
    archive.fill(1)
    old, stopped = archive.back_up_checkpoint("old"), world.now
    world.wait(50 * DAY)
    archive.fill(1)
    lost = {"from": format_time(stopped), "to": format_time(world.now - 40 * DAY)}
    for accident in (archive.lose_checkpoint, lambda: archive.restore_checkpoint(old)):
        world.wait(DAY)
        accident()
        archive.collect()
        assert [span.as_json() for span in world.state.progress.lost] == [lost]
    report = archive.verify("--json", code=1).json
    assert (report["damaged"], report["logs"][0]["lost"]) == (0, [lost])
    assert lost["to"] in archive.export().err and not archive.export("--since", "3d").err
    text = archive.verify(code=1).text
    assert lost["to"] in text and "Intact" not in text
    archive.run_advice(text, "--accept", code=0)
    archive.collect()
    assert lost["to"] in archive.verify().text
    world.wait(50 * DAY)
    archive.collect()
    archive.verify(code=1)


def test_a_newer_backup_shortens_a_loss(archive, world):
    archive.fill(1)
    older = archive.back_up("older")
    world.wait(5 * DAY)
    archive.fill(1)
    newer, stopped = archive.back_up("newer"), world.now
    world.wait(50 * DAY)
    archive.restore(older)
    archive.lose_checkpoint()
    archive.fill(1)
    archive.restore(newer)
    archive.collect()
    assert archive.held == archive.at_rsa
    assert world.state.progress.lost == [(stopped, world.now - 40 * DAY)]


def test_a_loss_that_only_the_checkpoint_of_an_earlier_release_knew(archive, world):
    archive.fill(1)
    world.wait(50 * DAY)
    archive.fill(1)
    archive.edit_manifest(lambda manifest: manifest.pop("lost"))
    (lost,) = world.state.progress.lost
    archive.collect()
    assert archive.verify("--json", code=1).json["logs"][0]["lost"] == [lost.as_json()]


def test_beside_a_pipeline_a_rewind_only_adds_what_the_archive_lacks(archive, world):
    earlier = world.spread(300, over=DAY)
    with Receiver() as receiver:
        world.collect("--forward", receiver.address, "--since", "2d")
        both = ["--forward", receiver.address, "--archive", archive.path]
        world.wait(HOUR)
        later = world.spread(300, over=HOUR - 5 * SECOND)
        world.collect(*both)
        assert archive.held == sorted(later)
        world.run("rewind", *world.common, "--to", "2d")
        world.collect(*both)
    assert sorted(ids(receiver.records)) == sorted(2 * (earlier + later))
    assert_whole(archive)
