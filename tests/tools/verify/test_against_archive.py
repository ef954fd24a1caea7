"""`verify --against` an archive that people have had their hands on."""

import gzip
import shlex
import shutil

import pytest

from fluent_input_userevents.times import DAY, HOUR, Span, format_time
from fluent_input_userevents.tools.siem_files.reader import Files


@pytest.fixture
def archive(world):
    """Three days of ten events, and a backup from before the last."""
    archive = world.home / "the archive"
    for days_ago in (6, 4, 0):
        if not days_ago:
            shutil.copytree(archive, world.home / "backup")
        world.service_clock.shift = -days_ago * DAY
        world.spread(10, over=HOUR)
        world.collect("--archive", archive)
    return archive


def against(world, archive, *options, **how):
    return world.run("verify", *world.common, "--against", archive, *options, **how)


@pytest.mark.parametrize(
    ("accident", "has_checkpoint"), [("restore", True), ("delete", True), ("restore", False)]
)
def test_what_is_gone_is_named_with_the_command_that_refills_it(
    world, archive, accident, has_checkpoint
):
    newest = max(archive.glob("user-*"))
    if accident == "delete":
        newest.unlink()
    else:
        shutil.rmtree(archive)
        shutil.copytree(world.home / "backup", archive)
    if not has_checkpoint:
        shutil.rmtree(world.directory)
    text = against(world, archive, code=1).text
    assert "10 missing" in text and "Complete" not in text
    assert (f"{newest.name} is gone" in text) == has_checkpoint
    world.run(*shlex.split(text.split("`")[-2])[1:], code=int(has_checkpoint))
    world.collect("--archive", archive)
    report = against(world, archive, "--json").json
    assert (report["logs"][0]["at_rsa"], report["repeated"]) == (30, 0)


def test_old_days_that_were_moved_on_purpose_are_not_missing(world, archive):
    (oldest := min(archive.glob("user-*"))).unlink()
    against(world, archive, code=1)
    world.run("verify", "--archive", archive, "--offline", "--accept", oldest.name)
    assert against(world, archive, "--json").json["logs"][0]["at_rsa"] == 20


def test_files_are_read_by_what_they_hold_and_not_by_their_names(tmp_path):
    now = 1_800_000_000_000

    def lines(at, *ids):
        return "".join(f'{{"timestamp":"{format_time(at)}","eventId":"{n}"}}\n' for n in ids)

    def day(ago, suffix=""):
        return tmp_path / f"user-{format_time(now - ago * DAY)[:10]}.ndjson{suffix}"

    day(400).write_text(lines(now - 400 * DAY, 1))
    day(10, ".gz").write_bytes(gzip.compress((lines(now - 10 * DAY, 2) + lines(now, 3)).encode()))
    day(1, ".gz").write_bytes(gzip.compress(lines(now - DAY, 4, 5).encode()))
    day(1).write_text(lines(now - DAY, 4))  # a backup from the middle of that day
    day(0).write_text(lines(now, 6, 7)[:-4])  # the collector is writing
    (tmp_path / "lost+found").mkdir()
    (tmp_path / "lost+found" / "#12").write_bytes(b"junk")
    (tmp_path / "lost+found").chmod(0)
    for file in tmp_path.glob("user-*"):
        file.chmod(0o440)
    files = Files(str(tmp_path), None)
    batches = files.ids(["user"], Span(now - 2 * DAY, now))
    assert [id_ for some in batches for _, id_ in some] == [3, 4, 5, 6]
    files.caveats.before_calling_missing([7])
    (tmp_path / "lost+found").chmod(0o700)


def test_one_logs_ids_do_not_stand_in_for_anothers(world):
    for log in ("admin", "system"):
        for id_ in range(1, 6):
            world.add([world.now - id_ * 9000], log, eventId=id_)
    world.collect("--archive", archive := world.home / "archive", "--log", "admin,system")
    assert against(world, archive, "--json").json["repeated"] == 0
    next(archive.glob("admin-*")).unlink()
    assert "5 missing" in against(world, archive, "--log", "admin", code=1).text
    logs = against(world, archive, "--json", code=1).json["logs"]
    assert {log["log"]: log["missing"] for log in logs} == {"admin": 5, "system": 0}
