"""Archives and checkpoints that earlier releases wrote. Never edit or remake those files.

Each has three days of three events, and its first day is compressed. On the second day, a run
without --archive took two more events, which those releases then never archived.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support.archives import warnings

from fluent_input_userevents.times import HOUR, read_instant

LAST_RUN = 1_800_176_400_000


@pytest.fixture(params=["release-1.1", "release-1.2"])
def release(request, archive, world):
    written = Path(__file__).parent / request.param
    world.clock.ms = LAST_RUN + HOUR
    shutil.copytree(written / "archive", archive.path)
    world.directory.mkdir()
    with closing(sqlite3.connect(world.path)) as db:
        db.executescript((written / "checkpoint.sql").read_text())
    for line in (written / "at-rsa.ndjson").read_bytes().splitlines():
        event = json.loads(line)
        world.add_raw(read_instant(event["eventLogDate"]), line)
        world.stored["user"].append(str(event["eventId"]))
    return request.param


def damage_reports(caplog):
    return [message for message in warnings(caplog) if "damaged" in message or "lost" in message]


@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_it_is_taken_over_and_its_holes_are_filled(archive, world, release, caplog, has_checkpoint):
    before = archive.content
    assert len(archive.export().ids) == 9
    if release == "release-1.1":
        assert "run collect" in archive.verify(code=2).err
    else:
        assert "3 files, 9 events" in archive.verify().text
    if not has_checkpoint:
        archive.lose_checkpoint()
    world.add([world.now - HOUR // 2], eventId=1)
    archive.collect()
    assert archive.held == archive.at_rsa and archive.content.startswith(before)
    assert not damage_reports(caplog)
    assert "3 files, 12 events" in archive.verify().text
    assert [path.name for path in world.directory.glob("*.sqlite")] == ["user.sqlite"]


def test_a_file_that_went_before_the_upgrade_is_refilled_on_request(archive, release, caplog):
    (gone := archive.file(days_ago=1)).unlink()
    archive.collect()
    assert archive.problems == {gone.name: "is gone"} and len(archive.held) <= 8
    archive.run_advice(damage_reports(caplog)[0], "--resend", code=1)
    archive.collect()
    assert archive.held == archive.at_rsa and not archive.problems
