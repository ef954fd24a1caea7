"""Archives that earlier releases wrote."""

import json

import pytest
from support.archives import warnings

from fluent_input_userevents.checkpoint.archived import Archived
from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import format_time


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
    caplog.clear()
    if not has_checkpoint:
        archive.lose_checkpoint()
    archive.fill(1)
    assert archive.held == archive.at_rsa and not warnings(caplog)
    assert "3 files, 80 events" in archive.verify().text


def test_a_file_that_went_before_the_upgrade_is_refilled(archive, caplog):
    archive.fill(3)
    as_an_earlier_release_left_it(archive)
    archive.file(days_ago=1).unlink()
    archive.collect()
    archive.run_advice(warnings(caplog)[0], "--resend", code=1)
    archive.collect()
    assert archive.held == archive.at_rsa and not archive.problems
