"""What a person or a disk does to an archive: nothing is destroyed, and damage is named."""

import json
import os
import re
import shlex
import shutil
import subprocess

import pytest
from support.archives import Archive, content, ids_in
from support.world import PROGRAMS, World, wait_until

from fluent_input_userevents.checkpoint.archived import Archived
from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, format_time
from fluent_input_userevents.tools.archive.damage import damage_in
from fluent_input_userevents.tools.archive.folder import Folder


@pytest.fixture
def archive(world):
    return Archive(world)


def warnings(caplog):
    """Since the last call."""
    found = [record.getMessage() for record in caplog.records if record.levelname != "INFO"]
    caplog.clear()
    return [message for message in found if "clock" not in message]


def problems(archive):
    return {damage.file: damage.problem for damage in damage_in(archive.path, "user")}


def everything(archive):
    return sorted(archive.world.stored["user"])


def run_named(archive, message, option, code):
    (command,) = [each for each in re.findall("`userevents (.*?)`", message) if option in each]
    return archive.world.run(*shlex.split(command), code=code)


def test_the_record_describes_each_day(archive, world):
    archive.fill(3, since="2h", compress_after="1h")
    record = json.loads((archive.path / ".user.record").read_text())
    assert (record["tenant"]["customer"], record["start"]) == ("acme", world.now - 50 * HOUR)
    oldest = archive.file(days_ago=2)
    entry, last = record["files"][oldest.stem], world.now - 2 * DAY - 2 * SECOND
    sha256 = subprocess.check_output(["sha256sum"], input=content(oldest), text=False)[:64].decode()
    assert (entry["events"], entry["sha256"], entry["finished"]) == (20, sha256, True)
    assert (entry["first"], entry["last"]) == (last - 57 * MINUTE, last)
    assert sorted(archive.path.glob("[!.]*")) == archive.files


def test_a_copy_on_another_disk_is_the_same_archive(archive, world, caplog):
    archive.fill(3, compress_after="1h")
    archive.path = archive.back_up()
    assert "3 files, 60 events" in archive.verify().text
    archive.fill(1)
    assert archive.held == everything(archive) and not problems(archive)
    assert not [message for message in warnings(caplog) if "damaged" in message]


@pytest.mark.parametrize("has_record", [True, False])
def test_a_midday_backup_that_is_copied_in_after_compression(archive, world, has_record):
    archive.fill(1, a_day=10)
    plain = archive.file()
    midday = plain.read_bytes()
    world.wait(HOUR)
    archive.fill(3, a_day=30, compress_after="1h")
    plain.write_bytes(midday)
    if not has_record:
        archive.lose_checkpoint()
        (archive.path / ".user.record").unlink()
    archive.collect(compress_after="1h")
    assert archive.held == everything(archive) and not plain.exists() and not problems(archive)


def test_two_copies_of_a_day_that_differ_both_stay(archive, world, caplog):
    archive.fill(3, compress_after="1h")
    compressed = archive.file(days_ago=2)
    plain, whole = compressed.with_suffix(""), compressed.read_bytes()
    plain.write_bytes(other := content(archive.file()))
    world.wait(9 * DAY)
    archive.collect(keep="8d")
    assert (plain.read_bytes(), compressed.read_bytes()) == (other, whole)
    assert "the two differ" in warnings(caplog)[0]


def test_a_restored_file_takes_the_place_of_a_broken_one(archive):
    archive.fill(3, compress_after="1h")
    compressed = archive.file(days_ago=2)
    compressed.with_suffix("").write_bytes(content(compressed))
    os.truncate(compressed, 300)
    archive.collect()
    assert archive.held == everything(archive) and not problems(archive)


@pytest.mark.parametrize(
    ("keep", "files"), [("12mo", 2), ("52w", 2), ("1y", 2), ("12M", 3), ("1y1m", 3), ("12ms", 3)]
)
def test_limits_of_months_and_one_that_could_be_minutes(archive, world, keep, files):
    for days in (400, 300):
        world.service_clock.shift = -days * DAY
        world.spread(5, over=HOUR)
        archive.collect()
    world.service_clock.shift = 0
    world.spread(5, over=HOUR)
    result = archive.world.run(
        "collect", *world.common, "--archive", archive.path, "--archive-keep", keep
    )
    assert len(archive.files) == files and len(ids_in(archive.file())) == 5
    assert ("nothing is deleted" in result.err) == (files == 3) and not problems(archive)


@pytest.mark.parametrize("shift", [-10 * DAY, 10 * DAY])
def test_files_are_named_by_the_clock_of_rsa(archive, world, shift):
    world.service_clock.shift = shift
    archive.fill(1, keep="7d")
    assert archive.files == [archive.file()]
    world.service_clock.shift, world.clock.ms = 0, world.now
    archive.collect(keep="7d")
    assert archive.held == everything(archive)


def test_a_file_with_an_old_name_is_kept_by_the_age_of_its_events(archive, world, caplog):
    archive.fill(1)
    archive.file().rename(archive.file(days_ago=200))
    archive.collect(keep="7d")
    archive.lose_checkpoint()
    archive.collect(keep="7d")
    assert archive.held == everything(archive) and not warnings(caplog)


def test_one_recent_event_keeps_a_file_of_old_ones(archive, world):
    archive.fill(1, compress_after="never")
    old = archive.file()
    world.wait(200 * DAY)
    (recent,) = archive.fill(1, a_day=1, compress_after="never")
    old.write_bytes(old.read_bytes() + archive.file().read_bytes())  # a clock that stood still
    archive.file().unlink()
    archive.lose_checkpoint()
    (archive.path / ".user.record").unlink()
    archive.collect(keep="100d")
    assert archive.held.count(*recent) == 1 and len(archive.held) == 21


def restore_an_older_backup(archive):
    archive.restore(archive.world.home / "backup")


def delete_the_newest_file(archive):
    archive.file().unlink()


def delete_the_folder(archive):
    shutil.rmtree(archive.path)


def cut_a_line_in_two(archive):
    os.truncate(archive.file(), 5000)


def remove_a_line(archive):
    lines = archive.file(days_ago=1).read_bytes().splitlines(keepends=True)
    archive.file(days_ago=1).write_bytes(b"".join(lines[:4] + lines[5:]))


def break_a_compressed_file(archive):
    os.truncate(file := archive.file(days_ago=3), file.stat().st_size // 2)


@pytest.mark.parametrize(
    "accident",
    [
        restore_an_older_backup,
        delete_the_newest_file,
        delete_the_folder,
        cut_a_line_in_two,
        remove_a_line,
        break_a_compressed_file,
    ],
)
def test_damage_is_named_once_and_refilled_only_when_asked(archive, world, caplog, accident):
    archive.fill(3, compress_after="1d")
    archive.back_up()
    world.wait(HOUR)
    world.add([world.now - 30 * HOUR])  # late, so that the times of two files overlap
    archive.fill(2, compress_after="1d")
    accident(archive)
    delivered = world.state.counters.delivered
    archive.fill(1, a_day=3)
    (message,) = warnings(caplog)
    assert problems(archive) and all(name in message for name in problems(archive))
    assert world.state.counters.delivered == delivered + 3 and not world.state.counters.resent
    assert "fetches again" in run_named(archive, message, "--resend", code=1).text
    archive.collect()
    assert archive.held == everything(archive) and not problems(archive)
    warnings(caplog)
    archive.collect()
    assert not warnings(caplog)


def test_status_and_the_metrics_know_before_the_collector_does(archive, world):
    archive.fill(1)
    backup = archive.back_up()
    archive.fill(2)
    archive.restore(backup)
    status = ["status", "--checkpoint-dir", world.directory]
    text = archive.world.run(*status).text
    assert f"{archive.file().name} is gone" in text and "has shrunk" in text
    assert len(archive.world.run(*status, "--json").json["logs"][0]["archive_damage"]) == 2
    assert re.search(
        r"archive_damaged_files\{.*\} 2", archive.world.run(*status, "--prometheus").text
    )
    run_named(archive, text, "--resend", code=1)
    archive.collect()
    assert archive.held == everything(archive)
    assert re.search(
        r"archive_damaged_files\{.*\} 0", archive.world.run(*status, "--prometheus").text
    )


@pytest.mark.parametrize("way", ["--resend", "--repair", "rewind"])
def test_the_report_ends_however_the_events_come_back(archive, world, way):
    archive.fill(1)
    backup = archive.back_up()
    world.wait(HOUR)
    archive.fill(2)
    archive.restore(backup)
    against = ["verify", *world.common, "--against", archive.path]
    assert "Complete" not in archive.world.run(*against, code=1).text
    if way == "--repair":
        archive.world.run(*against, way, "--archive", archive.path)
    else:
        if way == "rewind":
            archive.world.run("rewind", *world.common, "--to", "2d")
        else:
            archive.world.run(*against, way, code=1)
        archive.collect()
    assert set(archive.held) == set(everything(archive)) and not problems(archive)


def test_what_rsa_has_purged_stays_reported_until_it_is_restored(archive, world, caplog):
    archive.fill(1)
    file, kept = archive.file(), archive.file().read_bytes()
    file.unlink()
    for _ in range(2):
        world.wait(21 * DAY)
        archive.fill(1)
    archive.verify("--resend", code=1)
    archive.collect()
    assert problems(archive) == {file.name: "is gone"}
    file.write_bytes(kept)
    warnings(caplog)
    archive.collect()
    assert archive.held == everything(archive) and not warnings(caplog)


def test_days_in_cold_storage(archive, world, caplog):
    days = archive.fill(4, compress_after="1h")
    world.add([world.now - 60 * HOUR])
    world.wait(HOUR)
    archive.collect()
    moved = [archive.file(days_ago=3), archive.file(days_ago=2)]
    for file in moved:
        file.rename(world.home / file.name)
    assert "no file like" in archive.verify("--accept", "user-1999-*", code=2).err
    assert archive.verify("--accept", moved[0], "--json", code=1).json["damaged"] == 1
    assert "on purpose: 2 files" in archive.verify("--accept", "user-20*").text
    archive.lose_checkpoint()
    archive.collect()
    assert not warnings(caplog)
    archive.file().unlink()
    archive.verify("--resend", code=1)
    archive.collect()
    assert archive.held == sorted(set(everything(archive)) - {*days[0], *days[1]})
    assert "are left out: 2," in archive.export().err


def test_an_edit_is_reported_until_it_is_accepted(archive, world, caplog):
    archive.fill(2)
    file = archive.file(days_ago=1)
    file.write_bytes(edited := file.read_bytes().replace(b"example", b"x"))
    archive.verify("--resend", code=1)
    archive.collect(keep="1h", compress_after="1h")
    assert file.read_bytes() == edited and archive.held == everything(archive)
    run_named(archive, warnings(caplog)[0], "--accept", code=0)
    archive.collect()
    assert not warnings(caplog)
    file.unlink()
    assert problems(archive) == {file.name: "is gone"}


def test_offline_reads_every_file_and_needs_no_key_or_checkpoint(archive, world):
    archive.fill(5, compress_after="2d")
    archive.lose_checkpoint()
    world.key_file.unlink()
    gone, broken, changed, grown, _ = archive.files
    gone.unlink()
    broken.write_bytes(broken.read_bytes()[:-1] + b"\xff")
    changed.write_bytes(changed.read_bytes().replace(b"acme", b"acne", 1))
    grown.write_bytes(grown.read_bytes() * 2)
    before = {file: file.read_bytes() for file in archive.path.iterdir()}
    (log,) = world.run("verify", "--archive", archive.path, "--offline", "--json", code=1).json[
        "logs"
    ]
    assert [(each["file"], each["problem"], each["events"]) for each in log["damage"]] == [
        (gone.stem, "is gone", 20),
        (broken.stem, "is not a whole gzip file", 20),
        (changed.name, "has changed", 20),
        (grown.name, "has changed", 20),
    ]
    assert before == {file: file.read_bytes() for file in archive.path.iterdir()}
    archive.path = world.home
    assert "holds no archive" in archive.verify(code=2).err


def test_a_fault_of_the_disk_is_found_within_a_month(archive, world, caplog, monkeypatch):
    archive.fill(1, compress_after="never")
    file = archive.file()
    status, real = file.stat(), type(file).stat
    file.write_bytes(file.read_bytes().replace(b"acme", b"acne", 1))
    monkeypatch.setattr(type(file), "stat", lambda p, **o: status if p == file else real(p, **o))
    for days, found in ((29, 0), (2, 1)):
        world.wait(days * DAY)
        archive.collect(compress_after="never")
        assert len(warnings(caplog)) == found


@pytest.mark.parametrize("text", [b"", b'{"format": 1, "files": {"../x": {}}}', b"\xff\xfe{"])
def test_a_damaged_record_is_made_anew_and_forgets_nothing(archive, caplog, text):
    archive.fill(2)
    (gone := archive.file(days_ago=1)).unlink()
    (archive.path / ".user.record").write_bytes(text)
    assert ".user.record is damaged" in archive.verify(code=1).text
    assert archive.collect() == 0 and "made anew" in caplog.text
    assert problems(archive) == {gone.name: "is gone"}


def test_a_newer_record_is_left_alone(archive, caplog):
    archive.fill(1)
    (archive.path / ".user.record").write_text('{"format": 2}')
    assert archive.collect() == 5 and "Upgrade" in caplog.text
    assert (archive.path / ".user.record").read_text() == '{"format": 2}'


def test_another_folder_is_another_archive(archive, world, caplog):
    archive.fill(2)
    archive.path = world.home / "next year"
    (added,) = archive.fill(1)
    assert archive.held == sorted(added) and not problems(archive)


@pytest.mark.parametrize("since", ["24h", "40d"])
def test_an_emptied_folder_and_a_lost_checkpoint(archive, world, caplog, since):
    archive.fill(2, keep="2d")
    world.wait(5 * DAY)
    archive.collect(keep="2d")
    assert archive.files == []
    assert format_time(world.now - 5 * DAY - 2 * SECOND) in archive.verify().text
    archive.lose_checkpoint()
    world.wait(4 * DAY)
    new = world.spread(16, over=3 * DAY) + world.add([world.now - 10 * DAY - 10 * MINUTE])
    archive.collect(since, keep="2d")
    assert archive.held == sorted(new) and not warnings(caplog)


def test_the_start_is_on_disk_before_the_first_event(archive, world, monkeypatch):
    starts, append = [], Folder.append

    def look_first(folder, name, lines):
        starts.append(json.loads(folder.record.read_text())["start"])
        return append(folder, name, lines)

    monkeypatch.setattr(Folder, "append", look_first)
    archive.fill(1, since="2h")
    assert starts == [world.now - 2 * HOUR]


def test_a_log_that_was_quiet_for_months_has_lost_nothing(archive, world, caplog):
    archive.fill(1)
    for _ in range(3):
        world.wait(30 * DAY)
        archive.collect()
    archive.lose_checkpoint()
    archive.collect()
    assert not warnings(caplog)
    archive.lose_checkpoint()
    world.wait(50 * DAY)
    archive.collect()
    assert "are lost" in warnings(caplog)[0]


@pytest.mark.parametrize("has_record", [True, False])
@pytest.mark.parametrize("name", ["globex", "acme"])
def test_a_second_tenant_without_events_is_refused(archive, world, caplog, name, has_record):
    archive.fill(1)
    if not has_record:
        (archive.path / ".user.record").unlink()
    before = {file: file.read_bytes() for file in archive.path.iterdir()}
    with World(world.home / "other", world.clock, name, seed=2) as other:
        newcomer = Archive(other)
        newcomer.path = archive.path
        assert newcomer.collect(keep="1s") == 2
        assert "belongs to the tenant acme" in caplog.text
        assert before == {file: file.read_bytes() for file in archive.path.iterdir()}
        newcomer.path = other.home / "its own"
        (own,) = newcomer.fill(1)
        assert newcomer.held == sorted(own)
    archive.fill(1)
    assert archive.held == everything(archive)


def test_the_owner_with_a_new_key_and_no_checkpoint_is_let_in(archive, world):
    archive.fill(1)
    archive.lose_checkpoint()
    world.key_file = world.new_key("new.key", customer="Acme Holdings")
    archive.fill(1)
    assert archive.held == everything(archive)


@pytest.mark.parametrize("days_ago", [0, 1])
@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_a_file_that_is_saved_without_its_last_newline(archive, caplog, days_ago, has_checkpoint):
    archive.fill(2)
    file = archive.file(days_ago)
    file.write_bytes(file.read_bytes().rstrip())
    if not has_checkpoint:
        archive.lose_checkpoint()
    archive.fill(1, compress_after="1h")
    assert archive.held == everything(archive) and len(archive.files) == 2
    assert not warnings(caplog)


@pytest.mark.skipif(
    os.geteuid() == 0 and not shutil.which("setpriv"), reason="setpriv is not on PATH"
)
def test_read_only_days_and_lost_and_found(live):
    archive = Archive(live)
    for days in (9, 2, 0):
        live.service_clock.shift = -days * DAY
        live.spread(5, over=HOUR)
        archive.collect(compress_after="never")
    for file in archive.files[:2]:
        file.chmod(0o440)
    (archive.path / "lost+found").mkdir(mode=0)
    archive.lose_checkpoint()
    live.spread(5, over=MINUTE)

    def run(*arguments):
        """Without root's power to ignore permissions."""
        powerless = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]
        command = [PROGRAMS / "userevents", *arguments, *live.common]
        command = [*powerless, *command] if os.geteuid() == 0 else command
        return subprocess.run(command, env=live.environment(), capture_output=True, text=True)

    assert run("collect", "--archive", archive.path).returncode == 0
    assert archive.held == everything(archive)
    assert archive.files[0].suffix == ".gz" and archive.files[0].stat().st_mode & 0o777 == 0o440
    assert "Complete" in run("verify", "--against", archive.path).stdout
    archive.file().chmod(0o440)
    live.spread(5, over=MINUTE)
    refused = run("collect", "--archive", archive.path)
    assert refused.returncode == 5 and archive.file().name in refused.stderr


def test_a_running_collector_notices_and_refills(live):
    archive = Archive(live)
    live.spread(50, over=HOUR)
    log = live.home / "log"
    options = ["--archive", archive.path, "--follow", "--interval", "0.1", "--log-file", log]
    live.start("collect", *live.common, *options)
    wait_until(lambda: archive.held == everything(archive), "the first poll")
    archive.file().unlink()
    wait_until(lambda: "is gone" in log.read_text(), "a warning")
    live.spread(5, over=SECOND)
    wait_until(lambda: len(archive.held) == 5, "later events")
    archive.verify("--resend", code=1)
    wait_until(lambda: not problems(archive), "the refill")
    assert archive.held == everything(archive) and log.read_text().count("is damaged") == 1


def as_an_earlier_release_left_it(archive):
    """No record, the start in the lock, and only the files' sizes in the checkpoint."""
    start = json.loads((archive.path / ".user.record").read_text())["start"]
    for hidden in archive.path.glob(".*"):
        hidden.unlink()
    (archive.path / ".user.start").write_text(f"{format_time(start)}\n")
    with open_checkpoint(archive.world.path) as checkpoint:
        Archived(checkpoint.db).clear()
        for file in archive.files:
            Archived(checkpoint.db).take_from_format_2(file.name, file.stat().st_size)
        checkpoint.save()


@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_an_earlier_archive_is_taken_over(archive, caplog, has_checkpoint):
    archive.fill(3, since="2h", compress_after="1h")
    as_an_earlier_release_left_it(archive)
    assert "run collect" in archive.verify(code=2).err
    if not has_checkpoint:
        archive.lose_checkpoint()
    archive.fill(1)
    assert archive.held == everything(archive) and not warnings(caplog)
    assert "3 files, 80 events" in archive.verify().text


def test_a_file_that_went_before_the_upgrade_is_refilled(archive, caplog):
    archive.fill(3)
    as_an_earlier_release_left_it(archive)
    archive.file(days_ago=1).unlink()
    archive.collect()
    run_named(archive, warnings(caplog)[0], "--resend", code=1)
    archive.collect()
    assert archive.held == everything(archive) and not problems(archive)
