"""The manual's recipes that use an archive, run as they are written."""

import re
import shlex

import pytest
from support.world import REPOSITORY

from fluent_input_userevents.times import DAY, HOUR, read_instant

RECIPES = (REPOSITORY / "docs/recipes.md").read_text()


def section(title):
    return RECIPES.partition(f"## {title}")[2].partition("\n## ")[0]


@pytest.fixture
def run(world):
    def run(line, code=0):
        words = shlex.split(line.replace("/var/log/rsa", "archive").partition(" > ")[0])
        env = {"USEREVENTS_KEY_FILE": world.key_file}
        return world.run(*words, env=env, code=code)

    return run


def commands(title):
    return re.findall(r"^(?:\$ )?userevents (.*)", section(title), re.M)


def test_the_investigation(world, run):
    at, home = world.now - HOUR, {"sourceIPAddress": "192.0.2.1"}
    own = world.add([at], userId="a@example.com", eventCode="703", **home)
    unlock = world.add([at], "admin", targetObject1Name="a@example.com", **home)
    other = world.add([at], userId="b", sourceIPAddress="2001:db8::9", eventCode="701")
    run("collect --log user,admin --archive archive")
    for source in ("", " --from-archive archive"):
        lines = (line.partition(" > ")[0] + source for line in commands("Investigate"))
        account, network, failures = map(run, lines)
        assert (sorted(account.ids), network.ids) == (sorted(own + unlock), other)
        assert own[0] in failures.text and other[0] not in failures.text


def test_the_audit(world, run):
    world.clock.ms = read_instant("2026-09-19 08:00")
    for _ in range(62):
        world.wait(DAY)
        world.spread(20, over=HOUR)
        run("collect --archive archive")
    (world.home / "october.csv").write_bytes(run("export --from-archive archive --format csv").out)
    world.key_file.unlink()
    retained, in_the_siem = map(run, commands("Show that"))
    shown = re.search(r"\$ .*?\n(.*?)  \.\.\.\n(.*?)```", section("Show that"), re.S)
    assert retained.text.startswith(shown[1]) and retained.text.endswith(shown[2])
    assert "Complete" in in_the_siem.text and "620" in in_the_siem.text


def test_adding_and_dropping_a_log(world, run):
    add, drop = commands("Add or drop")
    stored = world.spread(5, over=80 * DAY, log="admin")
    run("collect --archive archive")
    run(add)
    assert run("export --from-archive archive --log admin").ids == stored
    world.wait(3 * DAY)
    run("collect --archive archive")
    run("status --max-lag 1h", code=1)
    run(drop)
    run("status --max-lag 1h")
