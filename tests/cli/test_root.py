"""Root working in a service's folders."""

import os
import re
import stat
import subprocess

import pytest

from fluent_input_userevents.disk import make_directory, private

SERVICE = 4242
pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")


@pytest.fixture
def folder(tmp_path):
    """The service's folder. Beside it is root's own, which holds the file `precious`."""
    (tmp_path / "roots").mkdir()
    (tmp_path / "roots/precious").write_text("precious")
    (tmp_path / "service").mkdir()
    os.chown(tmp_path / "service", SERVICE, SERVICE)
    return tmp_path / "service"


def write(path):
    with open(path, "w", opener=private) as file:
        file.write("written")


def test_what_root_creates_is_the_services(folder):
    folder.chmod(0o2750)
    make_directory(folder / "a/b", 0o750)
    write(folder / "a/b/file")
    found = [(path.stat().st_uid, stat.S_IMODE(path.stat().st_mode)) for path in folder.rglob("*")]
    assert sorted(found) == [(SERVICE, 0o600), (SERVICE, 0o2750), (SERVICE, 0o2750)]


@pytest.mark.parametrize(
    ("make_link", "target", "written"),
    [
        (os.symlink, "precious", "link"),
        (os.symlink, "absent", "link"),
        (os.link, "precious", "link"),
        (os.symlink, "", "link/precious"),
        (os.symlink, "", "../roots-own-link/precious"),
    ],
)
def test_root_does_not_write_through_the_services_link(folder, make_link, target, written):
    roots = folder.parent / "roots"
    make_link(roots / target, folder / "link")
    (folder.parent / "roots-own-link").symlink_to(folder / "link")
    with pytest.raises(OSError, match="another user could have made"):
        write(folder / written)
    assert {path.name: path.read_text() for path in roots.iterdir()} == {"precious": "precious"}


def test_nor_does_it_create_a_folder_there(folder):
    (folder / "link").symlink_to(folder.parent / "roots")
    with pytest.raises(OSError, match="another user could have made"):
        make_directory(folder / "link/new")


def test_harmless_links_are_followed(folder):
    make_directory(folder / "own")
    (folder / "link").symlink_to("own")
    (folder.parent / "roots-own-link").symlink_to(folder / "link")
    write(folder.parent / "roots-own-link/file")
    os.link(folder / "own/file", folder / "backup")
    write(folder / "own/file")
    assert (folder / "backup").read_text() == "written"


def test_the_log_file(world, folder):
    (folder / "log").symlink_to(folder.parent / "roots/precious")
    assert "is a link" in world.collect("--log-file", folder / "log").err
    assert (folder / "log").read_text() == "precious"
    (world.home / "roots-own-link").symlink_to("/dev/stderr")
    assert '"level"' in world.run("export", "--log-file", "roots-own-link", code=2).err


def test_check_says_what_the_services_user_would_meet(world, folder):
    def line(directory, code=0):
        result = world.run("check", *world.common, "--checkpoint-dir", directory, code=code)
        return next(line for line in result.text.splitlines() if " checkpoint " in line)

    assert f"install -d -o USER {world.directory}" in line(world.directory)
    world.collect("--checkpoint-dir", folder / "new")
    assert {path.stat().st_uid for path in folder.rglob("*")} == {SERVICE}
    assert line(folder / "new").endswith("is acme's")
    os.chown(folder / "new/user.sqlite", 0, 0)
    assert f"chown -R {SERVICE} {folder}/new" in line(folder / "new")
    (folder / "link").symlink_to(folder.parent / "roots")
    assert "another user could have made" in line(folder / "link", code=6)


@pytest.mark.parametrize(
    ("spoil", "path"),
    [
        ("chown 0 state", "state"),
        ("chown -R 0 state", "state"),
        ("chown 4243 state/user.lock", "state/user.lock"),
        ("chmod 500 state", "state"),
        ("chown -R 0:0 archive", "archive"),
        ("chown -R 4243:4243 archive", "archive"),
        ("chown 0 archive/*.ndjson", "archive/user-"),
    ],
)
def test_check_notices_what_the_service_cannot_write(world, folder, spoil, path):
    def warnings():
        return re.findall("^warn.*", world.run("check", *world.common, *words).text, re.M)

    words = ["--checkpoint-dir", folder / "state", "--archive", folder / "archive"]
    world.spread(5, over=1000)
    world.collect(*words)
    assert warnings() == []
    subprocess.run(spoil, shell=True, cwd=folder, check=True)
    (warning,) = warnings()
    assert f"cannot write {folder / path}" in warning
    subprocess.run(warning.partition("run: ")[2], shell=True, check=True)
    assert warnings() == []
