"""Variables, bad usage and the demo."""

import signal
from typing import NamedTuple

import pytest

from fluent_input_userevents.cli.arguments import Arguments
from fluent_input_userevents.fluent_exec import COMMAND
from fluent_input_userevents.times import HOUR


def test_the_demo(world):
    result = world.run("demo")
    assert "simulated" in result.err
    assert len(set(result.ids)) == 500
    assert not result.out.isascii()
    times = [record["timestamp"] for record in result.records]
    assert times == sorted(times)
    assert not (world.home / ".local").exists()


def test_a_served_demo_is_a_tenant_for_every_other_command(live):
    demo = live.start("demo", "--serve")
    key = ["--key-file", demo.stdout.readline().decode().strip()]
    live.run("check", *key)
    collector = live.start("collect", *key, "--follow", "--interval", "0.1s")
    assert len({collector.stdout.readline() for _ in range(502)}) == 502  # history, and new ones
    demo.send_signal(signal.SIGINT)
    assert demo.wait(10) == 0


def test_every_option_reads_a_variable_and_an_argument_wins(world):
    old, recent = world.spread(1, over=1, ago=48 * HOUR), world.spread(1, over=1)
    env = {"USEREVENTS_KEY_FILE": world.key_file, "USEREVENTS_SINCE": "3d", "USEREVENTS_LOG": ""}
    assert world.run("export", env=env).ids == old + recent
    assert world.run("export", "--since", "1h", env=env).ids == recent
    assert "USEREVENTS_FOLLOW" in world.run("collect", env={"USEREVENTS_FOLLOW": "2"}, code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["exprot"], "not a command"),
        (["export", "--secret=hunter2"], "argument --secret."),
        (["export", "--since", "05/01/2026"], "ambiguous"),
        (["export", "--since", "2026-05-02", "--until", "2026-05-01"], "before it starts"),
        (["collect", "--since", "2999-01-01"], "in the future"),
        (["collect", "--concurrency", "0"], "from 1 to 16"),
        (["collect", "--log", "users"], "user, admin, system"),
        (["collect", "--format", "leef"], "raw, ecs, ocsf, cef"),
        (["collect", "--forward-tls"], "needs --forward"),
        (["rewind"], "needs --to"),
    ],
)
def test_bad_usage_names_the_cause(world, arguments, message):
    result = world.run(*arguments, *world.common, code=2)
    assert message in result.err and result.out == b""


def test_a_field_that_no_option_fills_is_a_bug():
    class Renamed(NamedTuple):
        key_path: str = ""

    with pytest.raises(TypeError, match="key_path"):
        Arguments(COMMAND.name, COMMAND, []).read(Renamed)


def test_ignoring_variables_leaves_arguments_alone(monkeypatch):
    monkeypatch.setenv("USEREVENTS_FORMAT", "ecs")
    monkeypatch.setenv("USEREVENTS_TAG", "variable")
    arguments = Arguments(COMMAND.name, COMMAND, ["--tag", "typed"])
    arguments.complete()
    assert arguments.get("format") == "ecs"
    arguments.ignore_variables("format", "tag")
    assert (arguments.get("format"), arguments.get("tag")) == ("raw", "typed")
