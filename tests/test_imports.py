"""What each command loads, and which way imports go."""

import ast
import graphlib
import subprocess
import sys
from functools import cache

import pytest
from support.world import REPOSITORY, ids, parse_lines

from fluent_input_userevents import __version__
from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.times import HOUR

HEAVY = {"requests", "urllib3", "jwt", "cryptography", "ssl", "http"}
LAYERS = [
    *("net", "auth", "rsa", "checkpoint", "collector", "formats", "outputs", "run", "cli"),
]


def imported_by(live, *arguments, **options):
    result = live.run_process(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}, **options)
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


@pytest.mark.parametrize(
    ("program", "words"),
    [("fluent-input-userevents", []), ("vector-exec-userevents", ["--once"])],
)
def test_a_poll_loads_no_tool(live, tmp_path, program, words):
    expected = live.spread(3, over=HOUR)
    with open(tmp_path / "events", "wb") as file:
        _, modules = imported_by(live, *live.common, *words, program=program, stdout=file)
    assert ids(parse_lines((tmp_path / "events").read_bytes())) == expected
    assert "fluent_input_userevents.collector.poll" in modules
    assert not [name for name in modules if name.startswith("fluent_input_userevents.tools")]


def test_no_modules_import_each_other():
    graph = imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)
