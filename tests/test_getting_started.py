"""The commands of the README and of Getting started, run in their order against the demo tenant."""

import io
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import threading
from collections import Counter
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatch
from itertools import product

import msgpack
import pytest
import yaml
from support.receiver import Receiver
from support.shippers import free_port, kill_tree
from support.world import PROGRAMS, REPOSITORY, wait_until

from fluent_input_userevents import read_events
from fluent_input_userevents.clock import Clock
from fluent_input_userevents.tools.demo.server import demo_tenant

# The package is installed already, and the tests are running.
DONE_ALREADY = ("python3 -m venv", "tests/run")
# The reader has this before the first step.
EXISTING = {
    "pipeline": {
        "inputs": [{"name": "dummy"}],
        "outputs": [
            {"name": "file", "match": "*", "path": "out", "mkdir": True, "format": "plain"}
        ],
    }
}


def steps(page):
    """Yield a page's commands as text, and its additions to fluent-bit.yaml as dictionaries."""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S):
        if language == "yaml":
            yield yaml.safe_load(text)
        elif language != "python":  # The README's example is that of docs/python.md.
            yield from re.findall(r"^\$ (.+)" if language == "console" else r".+", text, re.M)


def ids_in(paths):
    lines = [line for path in paths for line in path.read_bytes().split(b"\n")[:-1]]
    return Counter(json.loads(line)["eventId"] for line in lines if line.startswith(b'{"eventId"'))


class PlayedReceiver(Receiver):
    """A Forward input, which passes each event on before it acknowledges it."""

    def __init__(self, source, emit):
        self._emit = emit
        self._path = source.get("unix_path")
        if self._path:
            super().__init__(socket.AF_UNIX, self._path)
        else:
            super().__init__(address=(source["listen"], source["port"]))

    def __exit__(self, *_):
        super().__exit__()
        if self._path:
            os.unlink(self._path)

    def _answer(self, connection, tag, packed, options):
        for _, record in msgpack.Unpacker(io.BytesIO(packed)):
            self._emit(tag, json.dumps(record).encode() + b"\n")
        return super()._answer(connection, tag, packed, options)


class PlayedFluentBit(ExitStack):
    """Runs a configuration's exec and Forward inputs, and writes to its outputs."""

    def __init__(self, reader, file):
        super().__init__()
        self._reader, self._children, self._is_stopped = reader, [], False
        self._lock = threading.Lock()
        own = yaml.safe_load((reader.home / file).read_text())
        included = [(reader.home / name).read_text() for name in own.get("includes", [])]
        parts = [part["pipeline"] for part in (own, *map(yaml.safe_load, included))]
        self._outputs = [output for part in parts for output in part.get("outputs", [])]
        for source in (source for part in parts for source in part["inputs"]):
            if source["name"] == "forward":
                self.enter_context(PlayedReceiver(source, self._emit))
            elif source["name"] == "exec":
                thread = threading.Thread(target=self._run_again_and_again, args=(source,))
                thread.start()
                self.callback(thread.join)
        self.callback(self._stop_children)

    def _emit(self, tag, line):
        for output in self._outputs:
            if fnmatch(tag, output["match"]):
                name = "screen" if output["name"] == "stdout" else f"{output['path']}/{tag}"
                path = self._reader.home / name
                path.parent.mkdir(exist_ok=True)
                with path.open("ab") as file:
                    file.write(line)

    def _run_again_and_again(self, source):
        while True:
            with self._lock:
                if self._is_stopped:
                    return
                child = self._reader.start(source["command"])
                self._children.append(child)
            child.wait()

    def _stop_children(self):
        with self._lock:
            self._is_stopped = True
        for child in self._children:
            child.terminate()


@contextmanager
def until_ctrl_c(reader, command):
    with (reader.home / "screen").open("ab") as screen:
        process = reader.start(f"exec {command}", stdout=screen)
    try:
        yield
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        except subprocess.TimeoutExpired:
            kill_tree(process.pid)
            raise


def real_fluent_bit(reader, file):
    return until_ctrl_c(reader, f"{shutil.which('fluent-bit')} -c {file}")


class Reader(ExitStack):
    """Types a page's commands, and waits for events as a person would."""

    def __init__(self, home, logs, shipper):
        super().__init__()
        self.home, self._logs, self._shipper = home, logs, shipper
        self.destinations = {}  # The pattern of each destination's files.
        self.demo = self.enter_context(demo_tenant(Clock()))
        self._running_shipper = self.enter_context(ExitStack())
        self._exports = []
        self._port = free_port()
        shutil.copy(self.demo.key_file, home / "rsa.key")

    def start(self, command, **streams):
        environment = {
            "PATH": f"{PROGRAMS}:/usr/bin:/bin",
            "HOME": self.home,
            "TMPDIR": self.home,
            "USEREVENTS_INTERVAL": "1s",
        }
        script = "\n".join([*self._exports, command.replace(":24224", f":{self._port}")])
        return subprocess.Popen(["sh", "-ec", script], cwd=self.home, env=environment, **streams)

    def follow(self, step):
        if isinstance(step, dict):
            text = yaml.safe_dump(EXISTING | step, sort_keys=False)
            (self.home / "fluent-bit.yaml").write_text(text.replace("/var/", f"{self.home}/var/"))
        elif step.startswith("export "):
            self._exports.append(step)
        elif step.startswith("fluent-bit -c trial.yaml"):
            with self._shipper(self, "trial.yaml"):
                self._wait_for("user", "screen")
        elif match := re.match(r"fluent-bit -c (\S+)", step):
            self._running_shipper.close()
            before = self.at_rsa("user")
            self.demo.add_events()  # Their times are a moment ahead.
            wait_until(lambda: len(self.at_rsa("user") - before) == 2, "the new events")
            self._running_shipper.enter_context(self._shipper(self, match[1]))
            if "shipper" not in self.destinations:  # After a restart, a collector may come next.
                self.destinations["shipper"] = "out/rsa.{log}"
                self.wait_for_all()
        elif match := re.match(r"userevents collect .*--follow .*--archive (\S+)", step):
            self.enter_context(until_ctrl_c(self, step))
            self.destinations["archive"] = match[1] + "/{log}-*.ndjson"
            self.wait_for_all()
        elif not step.startswith(DONE_ALREADY):
            process = self.start(step, stdout=subprocess.PIPE)
            out, _ = process.communicate(timeout=120)
            assert process.returncode == 0, f"{step}\n{out.decode()[-2000:]}"

    def wait_for_all(self):
        for pattern in self.destinations.values():
            for log in self._logs:
                self._wait_for(log, pattern)

    def _wait_for(self, log, pattern):
        wanted = self.at_rsa(log)
        wait_until(lambda: self.arrived(log, pattern) >= wanted, f"every {log} event in {pattern}")

    def at_rsa(self, log):
        return Counter(event["eventId"] for event in read_events(self.demo.key_file, log=log))

    def arrived(self, log, pattern):
        return ids_in(self.home.glob(pattern.format(log=log)))


REAL = pytest.param(
    real_fluent_bit,
    marks=[
        pytest.mark.integration,
        pytest.mark.skipif(not shutil.which("fluent-bit"), reason="fluent-bit is not on PATH"),
    ],
)


@pytest.mark.parametrize("shipper", [PlayedFluentBit, REAL])
@pytest.mark.parametrize(
    ("page", "logs", "destinations"),
    [
        ("README.md", ["user"], ["shipper", "archive"]),
        ("docs/getting-started.md", ["user", "admin"], ["shipper"]),
    ],
    ids=["README", "getting-started"],
)
def test_every_destination_ends_with_every_event(tmp_path, page, logs, destinations, shipper):
    with Reader(tmp_path, logs, shipper) as reader:
        for step in steps(REPOSITORY / page):
            reader.follow(step)
        assert list(reader.destinations) == destinations
        reader.demo.add_late_event("user")
        reader.wait_for_all()
        for (name, pattern), log in product(reader.destinations.items(), logs):
            arrived, at_rsa = reader.arrived(log, pattern), reader.at_rsa(log)
            assert arrived.keys() == at_rsa.keys() and at_rsa
            # Restarting a shipper may repeat its last events, but the archive has each one once.
            assert name == "shipper" or arrived == at_rsa
