"""`userevents examples`. `.ci/run` also runs it from an installed wheel."""

import pytest
from support.world import REPOSITORY


def files_in(folder):
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths if path.is_file()}


SHIPPED = files_in(REPOSITORY / "conf-examples")


def test_it_copies_everything_into_a_new_folder(world):
    result = world.run("examples", "new/folder")
    assert files_in(world.home / "new/folder") == SHIPPED
    assert (result.text, result.err) == (f"Copied {len(SHIPPED)} files to new/folder.\n", "")


def test_a_second_copy_adds_what_is_missing_and_keeps_what_was_edited(world):
    world.run("examples", "copy")
    (world.home / "copy/tenant.env").write_bytes(b"mine")
    (world.home / "copy/Dockerfile").unlink()
    result = world.run("examples", "copy")
    assert files_in(world.home / "copy") == {**SHIPPED, "tenant.env": b"mine"}
    assert result.text == f"Copied 1 file to copy. Already there: {len(SHIPPED) - 2}.\n"
    assert result.err.count("Kept") == 1 and "copy/tenant.env" in result.err


def test_it_writes_through_no_link_inside_the_folder(world):
    for name in ("copy", "elsewhere"):
        (world.home / name).mkdir()
    (world.home / "copy/tenant.env").symlink_to("../elsewhere/new")
    (world.home / "copy/sigma").symlink_to("../elsewhere")
    assert "copy/tenant.env" in world.run("examples", "copy").err
    assert files_in(world.home / "elsewhere") == {}


@pytest.mark.parametrize(
    ("arguments", "message"), [([], "DIR"), ([""], "is empty"), (["rsa.key"], "Choose another DIR")]
)
def test_mistakes(world, arguments, message):
    assert message in world.run("examples", *arguments, code=2).err
