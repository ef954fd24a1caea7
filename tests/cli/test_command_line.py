"""Help, variables, the demo, and what each command imports."""

import ast
import graphlib
import signal
import subprocess
import sys
from functools import cache

import pytest
from support.world import REPOSITORY

from fluent_input_userevents import __version__
from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.times import HOUR

HEAVY = {"requests", "urllib3", "jwt", "cryptography", "ssl", "http"}
LAYERS = [
    *("net", "auth", "rsa", "checkpoint", "collector", "formats", "outputs", "audit", "healing"),
    *("pipeline", "survey", "shippers", "simulator", "cli"),
]


def imported_by(live, *arguments, **options):
    result = live.run(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}, **options)
    return result, {line.rpartition("|")[2].strip() for line in result.err.splitlines()}


@pytest.mark.parametrize(
    ("program", "words"),
    [
        *(("userevents", words) for words in [[], *([command.name] for command in COMMANDS)]),
        ("fluent-input-userevents", []),
        ("vector-exec-userevents", []),
    ],
)
def test_help_has_examples_and_needs_no_http_or_crypto(live, program, words):
    result, modules = imported_by(live, *words, "--help", program=program)
    assert f"examples:\n  {program}" in result.text
    assert "os" in modules and not modules & HEAVY
    assert __version__ in live.run(*words, "--version", program=program).text


def test_status_needs_none_either_and_raw_loads_no_format(live):
    _, modules = imported_by(live, "collect", "--key-file", live.key_file)
    assert "requests" in modules
    assert not modules & {"fluent_input_userevents.formats.codes", "msgpack", "prometheus_client"}
    assert not imported_by(live, "status", "--key-file", live.key_file)[1] & HEAVY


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


def test_no_import_needs_a_unix_only_module():
    script = """if True:
        import importlib, pkgutil, sys
        sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "pwd", "grp"]))
        import fluent_input_userevents as package, vector_exec.adapter
        for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
            if not module.name.endswith("__main__"):
                print(importlib.import_module(module.name).__name__)
    """
    assert b"outputs.streams" in subprocess.check_output([sys.executable, "-c", script])


@cache
def imports():
    """For each module of the package, the others that it imports."""
    root = REPOSITORY / "fluent_input_userevents"
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts): path for path in root.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        found = graph[name.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [*name.split(".")[: -node.level], *filter(None, [node.module])]
                for alias in node.names:
                    inner = ".".join([*base, alias.name])
                    found.add(inner if inner in modules else ".".join(base))
    return graph


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    own = [found for name, found in imports().items() if name.split(".")[0] == layer]
    imported = {name.split(".")[0] for found in own for name in found}
    assert imported
    assert not imported & {*LAYERS[LAYERS.index(layer) + 1 :], "fluent_exec", "library"}


def test_no_modules_import_each_other():
    graph = imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)
