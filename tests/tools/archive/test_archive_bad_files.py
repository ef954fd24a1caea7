"""Files in an archive that are zeroed, huge, or links."""

import os

import pytest
from support.archives import warnings

from fluent_input_userevents.times import DAY, HOUR
from fluent_input_userevents.tools.archive import readback


@pytest.mark.parametrize("has_checkpoint", [True, False])
@pytest.mark.parametrize("zeroed", [slice(None), slice(40, 105)])
def test_a_day_with_zeroed_ids_is_refilled(archive, world, zeroed, has_checkpoint):
    archive.fill(1)
    world.add([world.now - HOUR // 2])  # It comes late, so that the times of two files overlap.
    world.wait(DAY)
    archive.fill(1)
    for file in archive.path.glob(".*.ids"):
        rows = bytearray(file.read_bytes())
        rows[zeroed] = bytes(len(rows[zeroed]))
        file.write_bytes(rows)
    archive.file(days_ago=1).unlink()
    if not has_checkpoint:
        archive.lose_checkpoint()
    archive.verify("--resend", code=1)
    archive.collect()
    assert archive.held == archive.at_rsa and not archive.problems


def test_a_huge_record_is_not_read(archive, caplog):
    archive.fill(1)
    os.truncate(archive.path / ".user.record", 500 << 20)
    assert ".user.record is damaged" in archive.verify(code=1).text
    assert "far too large" in archive.export(code=1).err
    archive.fill(1)
    assert archive.held == archive.at_rsa and "Intact" in archive.verify().text


def test_a_huge_last_line_stays_and_collection_goes_on(archive, world, caplog, monkeypatch):
    monkeypatch.setattr(readback, "LONGEST_LINE", 1 << 20)
    archive.fill(1)
    whole = archive.file().stat().st_size
    os.truncate(archive.file(), 4 << 20)
    archive.fill(1)
    assert "line that is too long" in warnings(caplog)[0]
    assert archive.file().stat().st_size == 4 << 20
    assert sorted(archive.export(code=1).ids) == archive.at_rsa
    os.truncate(archive.file(), whole)
    assert "Intact" in archive.verify().text


def test_a_file_that_is_one_huge_line_is_refilled_and_then_accepted(archive, monkeypatch):
    monkeypatch.setattr(readback, "LONGEST_LINE", 1 << 20)
    archive.fill(1)
    archive.file().write_bytes(bytes(4 << 20))
    archive.verify("--resend", code=1)
    archive.collect()
    assert archive.held == archive.at_rsa
    archive.run_advice(archive.verify(code=1).text, "--accept", code=0)
    archive.collect()
    assert "Intact" in archive.verify().text and archive.file().stat().st_size == 4 << 20


@pytest.mark.parametrize(
    "name",
    [".user-{}.ids", "user-{}.ndjson", ".user.start", ".user.draft", ".user.record"],
)
def test_root_writes_through_no_link(archive, world, monkeypatch, name):
    archive.fill(1)
    link = archive.path / name.format(archive.file().stem.removeprefix("user-"))
    target = world.home / "precious"
    target.write_bytes(text := (link.read_bytes() if link.exists() else b"") + b"x" * 1000)
    target.chmod(0o600)
    link.unlink(missing_ok=True)
    link.symlink_to(target)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    for _ in range(2):
        world.spread(5, over=HOUR)
        assert archive.collect(compress_after="1h") in (0, 5)
        world.wait(2 * DAY)
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (text, 0o600)
