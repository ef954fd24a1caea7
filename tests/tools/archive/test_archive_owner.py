"""An archive belongs to one tenant."""

import pytest
from support.archives import Archive
from support.world import World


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
    assert archive.held == archive.at_rsa


def test_the_owner_with_a_new_key_and_no_checkpoint_is_let_in(archive, world):
    archive.fill(1)
    archive.lose_checkpoint()
    world.key_file = world.new_key("new.key", customer="Acme Holdings")
    archive.fill(1)
    assert archive.held == archive.at_rsa


def test_check_refuses_whom_collect_would(archive, world):
    archive.fill(1)
    before = {file: file.read_bytes() for file in archive.path.iterdir()}
    world.run("check", *world.common, "--archive", archive.path)
    with World(world.home / "other", world.clock, "globex", seed=2) as other:
        refused = other.run("check", *other.common, "--archive", archive.path, code=2)
    assert "belongs to the tenant acme" in refused.text
    assert before == {file: file.read_bytes() for file in archive.path.iterdir()}
