"""Commands that an operator runs beside a service, without a systemd."""

import os

import pytest
from support.world import World

from fluent_input_userevents.auth.credentials import Access
from fluent_input_userevents.checkpoint import storage
from fluent_input_userevents.checkpoint.storage import Storage
from fluent_input_userevents.disk import private
from fluent_input_userevents.times import HOUR

SERVICE = 61234  # a uid, as systemd picks them
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="this needs root")


def test_the_units_checkpoints_are_found_when_there_is_no_other(world, monkeypatch):
    root = world.home / "lib"
    plain, acme = root / "userevents", root / "userevents-acme"
    monkeypatch.setattr(storage, "UNITS_ROOT", root)
    monkeypatch.setenv("STATE_DIRECTORY", str(world.home / "own"))
    world.collect("--checkpoint-dir", acme)
    with World(world.home / "other", world.clock, "globex", seed=2) as other:
        other.collect("--checkpoint-dir", plain)
    (plain / "acme").symlink_to(acme)
    key = Access(str(world.key_file))
    assert Storage().known_directories(Access()) == [plain, acme]
    assert Storage().known_directories(key) == [acme]
    assert Storage(tenant="globex").known_directories(Access()) == [plain]
    assert Storage(tenant="initech").known_directories(Access()) == [world.home / "own/initech"]
    assert Storage(str(world.directory)).known_directories(key) == [world.directory]

    own = Storage().directory(Storage().tenant_of(key))  # where `collect` would write
    assert own == world.home / "own/acme"
    world.collect("--checkpoint-dir", own)
    assert Storage().known_directories(key) == Storage().known_directories(Access()) == [own]


@needs_root
def test_what_root_creates_is_the_services(world):
    world.spread(5, over=HOUR)
    archive = world.home / "archive"
    for directory in (world.directory, archive):
        directory.mkdir()
        os.chown(directory, SERVICE, SERVICE)
    world.collect("--archive", archive, "--log-file", world.directory / "log")
    world.run("rewind", *world.common, "--to", "2h")
    files = [*world.directory.rglob("*"), *archive.rglob("*")]
    assert len(files) >= 5
    assert [file for file in files if file.stat().st_uid != SERVICE] == []


@needs_root
def test_root_gives_away_no_file_that_a_link_points_to(tmp_path):
    (tmp_path / "roots").touch()
    (tmp_path / "user.lock").symlink_to("roots")
    os.chown(tmp_path, SERVICE, SERVICE)
    with pytest.raises(PermissionError, match="root does not write through"):
        private(tmp_path / "user.lock", os.O_RDWR | os.O_CREAT)
    assert (tmp_path / "roots").stat().st_uid == 0
