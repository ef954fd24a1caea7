"""Variables, bad usage and the demo."""

import signal

import pytest

from fluent_input_userevents.times import HOUR


def test_the_demo(live):
    result = live.run("demo")
    assert "simulated" in result.err
    assert len(set(result.ids)) == 500
    assert not result.out.isascii()
    times = [record["timestamp"] for record in result.records]
    assert times == sorted(times)
    assert not (live.home / ".local").exists()


def test_a_served_demo_is_a_tenant_for_every_other_command(live):
    demo = live.start("demo", "--serve")
    key = ["--key-file", demo.stdout.readline().decode().strip()]
    live.run("check", *key)
    collector = live.start("collect", *key, "--follow", "--interval", "0.1s")
    assert len({collector.stdout.readline() for _ in range(502)}) == 502  # history, and new ones
    demo.send_signal(signal.SIGINT)
    assert demo.wait(10) == 0


def test_every_option_reads_a_variable_and_an_argument_wins(live):
    old, recent = live.spread(1, over=1, ago=48 * HOUR), live.spread(1, over=1)
    env = {"USEREVENTS_KEY_FILE": live.key_file, "USEREVENTS_SINCE": "3d", "USEREVENTS_LOG": ""}
    assert live.run("export", env=env).ids == old + recent
    assert live.run("export", "--since", "1h", env=env).ids == recent
    assert "USEREVENTS_FOLLOW" in live.run("collect", env={"USEREVENTS_FOLLOW": "2"}, code=2).err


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
def test_bad_usage_names_the_cause(live, arguments, message):
    result = live.run(*arguments, *live.common, code=2)
    assert message in result.err and result.out == b""
