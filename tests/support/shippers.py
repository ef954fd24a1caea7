"""The real shippers, on the configurations that `userevents config` generates."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest

from fluent_input_userevents.checkpoint.files import read_checkpoint
from fluent_input_userevents.checkpoint.provisional import FinalMark

from .receiver import Receiver
from .world import wait_until

COMMANDS = {
    "fluent-bit": lambda file: ["-c", file],
    "fluentd": lambda file: ["--no-supervisor", "-c", file],
    "vector": lambda file: ["--config", file],
    "otelcol": lambda file: ["--config", file],
    "logstash": lambda file: [
        *("-f", file, "--path.settings", file.parent),
        *("--path.data", file.parent / "logstash-data", "--path.logs", file.parent / "logs"),
    ],
    "syslog-ng": lambda file: [
        *(
            "--foreground",
            "--stderr",
            "--no-caps",
            "--cfgfile",
            file,
            "--persist-file",
            f"{file}.persist",
        ),
        *("--pidfile", f"{file}.pid", "--control", "syslog-ng.ctl"),
    ],
}
# The one edit made to a configuration: its output also shows the time that the shipper holds.
SHOW_TIME = {
    "fluent-bit": ("json_date_key: false", "json_date_key: held\n      json_date_format: iso8601"),
    "fluentd": (
        "<format>",
        "<inject>\ntime_key held\ntime_type string\ntime_format %FT%T.%LZ\nutc true\n</inject>\n"
        "<format>",
    ),
    "vector": ("now()", "now()\n      .held = .timestamp"),
    "logstash": ("\noutput {", 'filter { mutate { copy => { "@timestamp" => "held" } } } output {'),
    "syslog-ng": ("${MESSAGE}", "${MESSAGE}\\t${S_UNIXTIME}.${S_MSEC}"),
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def cases(*names):
    """Parameters for a test. Logstash takes half a minute to start, so its tests are slow."""
    slow = pytest.mark.slow
    return [pytest.param(name, marks=slow) if "logstash" in name else name for name in names]


def program_of(name, version=None):
    """Find a shipper, or skip the test. A certain version is a program such as fluent-bit-4.2.8."""
    if not version:
        found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    else:
        paths = (path for at in os.get_exec_path() for path in Path(at).glob(f"{name}-{version}*"))
        found = next(map(str, paths), None)
    return found or pytest.skip(f"{name}{f'-{version}' if version else ''} is not on PATH")


class RealShipper:
    def __init__(self, name, world, *arguments, env=None, version=None):
        self.program = program_of(name, version)
        self.name, self.world, self.env = name, world, env or {}
        self.records = []
        self.flowing = threading.Event()  # cleared, the shipper's output stalls
        self.flowing.set()
        self.process = None
        self.log = world.home / f"{name}.log"
        is_yaml = name in ("fluent-bit", "vector", "otelcol") and "--classic" not in arguments
        self.file = world.home / f"{name}.{'yaml' if is_yaml else 'conf'}"
        self.more_arguments = []
        self.is_supervised = False  # Fluentd needs its supervisor for workers and reloads.
        self.text = text = world.run("config", name, *arguments, env=self.env).text
        if name == "logstash":  # its file begins with what must go into another
            settings = re.findall(r"^#   (\S*queue\S*: .*\n)", text, re.M)
            (world.home / "logstash.yml").write_text("".join(["api.enabled: false\n", *settings]))
        is_to_the_screen = name in SHOW_TIME and not {"--destination", "--include"} & {*arguments}
        self.file.write_text(text.replace(*SHOW_TIME[name]) if is_to_the_screen else text)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.flowing.set()
        if self.process and self.process.poll() is None:
            self.stop()
        print(self.log.read_text(errors="replace")[-3000:] if self.log.exists() else "")

    def skip_without_plugin(self, destination):
        """Fluentd's outputs for an index are installed separately."""
        if self.name == "fluentd":
            tried = subprocess.run(
                [self.program, "--dry-run", "-c", self.file],
                capture_output=True,
                env=self.world.environment(**self.env),
            )
            if b"Unknown output plugin" in tried.stdout:
                pytest.skip(f"fluent-plugin-{destination} is not installed")

    def start(self):
        arguments = ["-c", self.file] if self.is_supervised else COMMANDS[self.name](self.file)
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [self.program, *arguments, *self.more_arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.world.home,
                env=self.world.environment(**self.env),
            )
        self._reader = threading.Thread(target=self._read, args=(self.process.stdout,))
        self._reader.start()

    def start_collector(self):
        """Start the command that the configuration's comment gives."""
        return self.world.start(*collector_in(self.text)[1:], cwd="/", stderr=None)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        try:
            self.process.wait(70)
        finally:
            self.process.kill()
            self._reader.join()

    def kill_together(self):
        """As an out-of-memory kill does: neither shipper nor adapter runs another instruction."""
        kill_tree(self.process.pid)
        self.flowing.set()
        self.stop(signal.SIGKILL)

    @property
    def ids(self):
        return {original(record).get("eventId") for record in self.records[:]} - {None}

    def wait_for(self, ids, seconds=120):
        if self.name == "logstash":  # Java's start, and a sync for each event
            seconds *= 5

        def arrived():
            assert self.process.poll() is None, f"{self.name} exited"
            return len(self.records) >= len(ids) and self.ids >= set(ids)

        try:
            wait_until(arrived, "events", seconds)
        except AssertionError as error:
            pytest.fail(f"{error}: {len(set(ids) - self.ids)} of {len(ids)} missing")

    def _read(self, stdout):
        with stdout, self.log.open("ab", buffering=0) as log:
            while self.flowing.wait() and (line := stdout.readline()):
                text, _, seconds = line.partition(b"\t")
                try:
                    record = json.loads(text)
                except ValueError:
                    log.write(line)  # Fluentd's and Logstash's own messages share their stdout
                    continue
                self.records.append({"held": float(seconds), **record} if seconds else record)


@contextmanager
def running(live, name, route, format, destination, env=None, edit=lambda text: text, more=()):
    options = [*live.common, "--interval", "1s", "--since", "5d", "--format", format, *more]
    options += {
        "exec": [],
        "forward": ["--forward", f"127.0.0.1:{free_port()}"],
        "archive": ["--archive", live.home / "archive"],
    }[route]
    with RealShipper(name, live, *options, "--destination", *destination, env=env) as shipper:
        secrets = [value for name, value in (env or {}).items() if not name.startswith("VECTOR_")]
        assert not any(secret in shipper.file.read_text() for secret in secrets)
        shipper.file.write_text(edit(shipper.file.read_text()))
        shipper.skip_without_plugin(destination[0])
        shipper.start()
        collector = route != "exec" and live.start("collect", "--follow", *options)
        yield shipper
        if collector:
            collector.kill()


def collector_in(configuration):
    return shlex.split(re.search("^#   (userevents collect .*)", configuration, re.M)[1])


def poll_as(world, source):
    """Run the command of Fluent Bit's exec input for one poll, and return a mock of its socket."""
    _, program, *arguments = shlex.split(source["command"])
    path = dict(pairwise(arguments))["--forward"].removeprefix("unix:")
    assert arguments[:2] == ["--shipper", "fluent-bit"]  # Without them, it polls only once.
    once = ["--time-limit", "5s"] if "--trial" in arguments else []
    with Receiver(socket.AF_UNIX, path) as receiver:
        result = world.run(*arguments[2:], *once, program=Path(program).name, cwd="/")
    os.unlink(path)
    assert result.out == b""
    receiver.ids = [original(record)["eventId"] for record in receiver.records]
    return receiver


def process_tree(pid):
    """A process that a test started, and all that it has started in turn."""
    tree = [pid]
    for parent in tree:
        for children in Path(f"/proc/{parent}/task").glob("*/children"):
            with suppress(OSError):
                tree += map(int, children.read_text().split())
    return tree


def kill_tree(pid):
    tree = process_tree(pid)
    for how in (signal.SIGSTOP, signal.SIGKILL):
        for process in tree:
            with suppress(ProcessLookupError):
                os.kill(process, how)


def recorded(world):
    return world.state.counters.delivered if world.path.exists() else 0


def is_provisional(world):
    """Say whether the next run would send some events again, as a kill may have taken them."""
    with read_checkpoint(world.path) as checkpoint:
        return checkpoint.provisional.last() > FinalMark(world.path).read()


def original(record):
    return record.get("rsa") or record.get("unmapped") or record


def milliseconds(time):
    if isinstance(time, str):
        time = datetime.fromisoformat(time.replace("Z", "+00:00")).timestamp()
    return round(time * 1000)
