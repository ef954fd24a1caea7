"""Power cuts: ext4 on a loop device is shut down without its journal, and mounted again."""

import fcntl
import os
import random
import shutil
import struct
import subprocess
import threading
from contextlib import suppress

import pytest
from support.archives import Archive
from support.world import wait_until

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.errors import CheckpointError
from fluent_input_userevents.times import DAY, HOUR, format_time

pytestmark = pytest.mark.integration

EXT4_IOC_SHUTDOWN, NOLOGFLUSH = 0x8004587D, 2


class Disk:
    def __init__(self, home):
        self.image, self.path = home / "disk.img", home / "disk"
        self.path.mkdir()
        with self.image.open("wb") as image:
            image.truncate(128 << 20)
        subprocess.run(["mkfs.ext4", "-q", self.image], check=True)

    def mount(self):
        subprocess.run(["mount", "-o", "loop", self.image, self.path], check=True)

    def unmount(self):
        subprocess.run(["umount", self.path], check=True)

    def cut(self):
        # On any other file system, this would stop the machine's own disk.
        assert os.path.ismount(self.path)
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.ioctl(descriptor, EXT4_IOC_SHUTDOWN, struct.pack("I", NOLOGFLUSH))
        finally:
            os.close(descriptor)


@pytest.fixture
def disk(tmp_path):
    if os.geteuid() != 0 or not shutil.which("mkfs.ext4"):
        pytest.skip("a power cut needs root and mkfs.ext4")
    disk = Disk(tmp_path)
    try:
        disk.mount()
    except subprocess.CalledProcessError:
        pytest.skip("a power cut needs a loop device")
    yield disk
    disk.unmount()


def test_a_cut_really_loses_what_was_not_synced(disk):
    (disk.path / "unsynced").write_text("text")
    disk.cut()
    disk.unmount()
    disk.mount()
    assert not any(file.stat().st_size for file in disk.path.glob("unsynced"))


def test_a_dead_disk_is_not_taken_for_a_damaged_checkpoint(world, disk):
    world.path = disk.path / "user.sqlite"
    world.spread(500, over=HOUR)
    world.poll()
    with pytest.raises(CheckpointError) as raised, open_checkpoint(world.path) as checkpoint:
        checkpoint.db.execute("BEGIN")
        checkpoint.db.execute("SELECT json FROM state").fetchall()
        checkpoint.db.execute("PRAGMA shrink_memory")
        disk.cut()
        checkpoint.ledger.check_integrity()
    assert "damaged" not in str(raised.value) and "Input/output error" in str(raised.value)


@pytest.mark.parametrize("cuts", [3, pytest.param(25, marks=pytest.mark.slow)])
def test_power_cuts_while_writing_and_compressing(live, disk, cuts):
    archive, chance = Archive(live), random.Random(cuts)
    archive.path, live.directory = disk.path / "archive", disk.path / "checkpoint"
    options = [*live.common, "--archive", archive.path, "--archive-compress-after", "1h"]

    options += ["--since", format_time(live.now)]

    def sizes():
        with suppress(FileNotFoundError):
            return [file.stat().st_size for file in archive.files]

    for _ in range(cuts):
        live.service_clock.shift += DAY
        live.spread(1500, over=HOUR)
        before, process = sizes(), live.start("collect", *options)
        wait_until(lambda b=before, p=process: sizes() != b or p.poll() is not None, "a write")
        threading.Event().wait(chance.choice([0, 0.05, 0.3]) * chance.random())
        disk.cut()
        process.kill()
        assert b"damaged:" not in process.communicate()[1]
        disk.unmount()
        disk.mount()
    assert "damaged" not in live.run("collect", *options).err
    assert archive.held == sorted(live.stored["user"])
    assert f"{len(archive.held)} events" in archive.verify().text
