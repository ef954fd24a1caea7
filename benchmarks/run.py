"""The figures in docs/internals/performance.md. Linux only.

python benchmarks/run.py [latency] [throughput] [memory] [idle] [rows] [late] [against] [quota]
                         [short_runs]

It needs the test extra. The tenant speaks HTTPS. To measure another installed release, set
BENCHMARK_PROGRAM to the path of its `userevents`.
"""

import compileall
import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from urllib.request import HTTPSHandler, ProxyHandler, build_opener

HERE = Path(__file__).parent
USEREVENTS = Path(
    os.environ.get("BENCHMARK_PROGRAM") or Path(sys.executable).with_name("userevents")
)


class Run(NamedTuple):
    seconds: float
    peak_mib: float


def timed(*command: Any, stdout: Any = subprocess.DEVNULL) -> Run:
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=stdout, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, command
    return Run(time.perf_counter() - started, usage.ru_maxrss / 1024)


class Bench:
    def __init__(self, home: Path, origin: str, events: int) -> None:
        self.home, self.origin, self.events = home, origin, events
        self.checkpoint = home / "checkpoint"
        self.collect = [USEREVENTS, "collect", "--key-file", home / "key", "--since", "40d"]
        self.collect += ["--checkpoint-dir", self.checkpoint]
        self.ca_file = home / "ca.pem" if origin.startswith("https:") else None
        self.collect += ["--ca-file", self.ca_file] if self.ca_file else []

    def counts(self, path: str = "counts") -> dict[str, float]:
        trust = HTTPSHandler(context=ssl.create_default_context(cafile=self.ca_file))
        with build_opener(ProxyHandler({}), trust).open(f"{self.origin}/{path}") as reply:
            return json.load(reply)

    def catch_up(self, *options: str, stdout: Any = subprocess.DEVNULL) -> Run:
        shutil.rmtree(self.checkpoint, ignore_errors=True)
        run = timed(*self.collect, *options, stdout=stdout)
        status = [USEREVENTS, "status", "--json", "--checkpoint-dir", self.checkpoint]
        assert json.loads(subprocess.check_output(status))["logs"][0]["delivered"] == self.events
        return run

    def into_file(self, action: Callable[..., Run], *arguments: Any) -> Run:
        path = self.home / "events"
        with path.open("wb") as file:
            run = action(*arguments, stdout=file)
        with path.open("rb") as file:
            assert sum(1 for _ in file) == self.events
        path.unlink()
        return run


@contextmanager
def tenant(
    events: int, latency: float = 0, quota: int = 0, hours: float = 39 * 24, scheme: str = "https"
) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as home:
        arguments = map(
            str, (HERE / "tenant.py", f"{home}/key", events, hours, latency, quota, scheme)
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, *arguments], text=True, **pipes) as process:
            yield Bench(Path(home), process.stdout.readline().strip(), events)


@contextmanager
def fluent_bit(home: Path) -> Iterator[str]:
    """The shipped receiver, with its output sent nowhere."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        host, port = probe.getsockname()
    options = ["--forward", f"{host}:{port}", "--checkpoint-dir", home / "receiver"]
    config = subprocess.check_output([USEREVENTS, "config", "fluent-bit", *options], text=True)
    output = config[config.index("- name: stdout") :]
    (home / "receiver.yaml").write_text(config.replace(output, '- {name: "null", match: "*"}\n'))
    with subprocess.Popen(
        ["fluent-bit", "-c", home / "receiver.yaml"], stderr=subprocess.DEVNULL
    ) as process:
        try:
            time.sleep(2)
            yield f"{host}:{port}"
        finally:
            process.terminate()


def latency() -> None:
    with tenant(60_000, latency=0.1) as bench:
        seconds = median(bench.into_file(bench.catch_up).seconds for _ in range(3))
    print(f"60,000 events at 100 ms: {seconds:.2f} s, {30 / seconds:.2f} times a serial client")


def ratio(times: list[float], others: list[float]) -> float:
    """Return the median of each round's own ratio, since a machine's speed drifts between them."""
    return median(one / other for one, other in zip(times, others, strict=True))


def throughput() -> None:
    plain, ours, archived, forwarded = [], [], [], []
    with tenant(200_000) as bench, ExitStack() as stack:
        address = shutil.which("fluent-bit") and stack.enter_context(fluent_bit(bench.home))
        for _ in range(15):
            loop = sys.executable, HERE / "plain_loop.py", bench.home / "key", bench.ca_file
            plain.append(bench.into_file(timed, *loop).seconds)
            ours.append(bench.into_file(bench.catch_up).seconds)
            archived.append(bench.catch_up("--archive", bench.home / "archive").seconds)
            shutil.rmtree(bench.home / "archive")
            if address:
                forwarded.append(bench.catch_up("--forward", address).seconds)
    print(
        f"200,000 events into a file: {median(ours):.2f} s, "
        f"{ratio(plain, ours):.2f} times the plain loop"
    )
    print(f"Into the archive: {ratio(ours, archived):.2f} of that rate")
    if address:
        print(f"Forward into Fluent Bit: {ratio(ours, forwarded):.2f} of that rate")


def memory() -> None:
    slow = "import os, time\nwhile os.read(0, 65536): time.sleep(0.003)"
    for events in (100_000, 1_000_000):
        with tenant(events) as bench:
            fast = bench.into_file(bench.catch_up).peak_mib
            with subprocess.Popen([sys.executable, "-c", slow], stdin=subprocess.PIPE) as reader:
                behind = bench.catch_up(stdout=reader.stdin).peak_mib
            export = bench.into_file(timed, USEREVENTS, "export", *bench.collect[2:]).peak_mib
        print(
            f"Peak memory, {events:,} events: {fast:.0f} MiB into a file, "
            f"{behind:.0f} MiB behind a slow reader, {export:.0f} MiB for export"
        )


def idle() -> None:
    for events, scheme in ((1000, "http"), (1000, "https"), (4_000_000, "https")):
        with tenant(events, scheme=scheme) as bench:
            bench.catch_up()
            size = sum(path.stat().st_size for path in bench.checkpoint.iterdir())
            imports, polls, requests = [], [], []
            for _ in range(15):
                time.sleep(1)  # so that each poll has a new range to read
                imports.append(timed(sys.executable, "-c", "import requests, jwt, msgspec").seconds)
                before = bench.counts()["served"]
                polls.append(timed(*bench.collect).seconds)
                requests.append(bench.counts()["served"] - before)
        print(
            f"Idle poll over {scheme}, {events:,} events in the ledger: {max(requests)} requests, "
            f"{median(polls) * 1000:.0f} ms against {median(imports) * 1000:.0f} ms of imports, "
            f"{median(polls) / median(imports):.2f} times; checkpoint of {size:,} bytes"
        )


def rows() -> None:
    for events in (20_000, 200_000):
        with tenant(events, hours=20) as bench:
            bench.catch_up()
            print(f"A backlog of {events:,}: {bench.counts()['rows'] / events:.0f} rows an event")


def late() -> None:
    with tenant(50_000, hours=30) as bench:
        bench.catch_up()
        requests = []
        for _ in range(20):
            time.sleep(1)
            bench.counts("late")
            before = bench.counts()["served"]
            timed(*bench.collect)
            requests.append(bench.counts()["served"] - before)
    print(f"Polls with late events: {median(requests):.0f} requests, {max(requests)} at most")


def against() -> None:
    with tenant(events := 4_000_000) as bench:
        with (path := bench.home / "events").open("wb") as file:
            export = timed(USEREVENTS, "export", *bench.collect[2:], stdout=file)
        with (report := bench.home / "report").open("wb") as file:
            options = "--against", path, "--json"
            verify = timed(USEREVENTS, "verify", *bench.collect[2:], *options, stdout=file)
        assert json.loads(report.read_text())["logs"][0]["at_rsa"] == events
    print(
        f"verify --against {events:,} JSON lines: {verify.seconds:.0f} s, "
        f"{verify.seconds / export.seconds:.2f} times export; {verify.peak_mib:.0f} MiB"
    )


def quota() -> None:
    with tenant(60_000, latency=0.05, quota=5) as bench:
        seconds = bench.catch_up().seconds
        served, refused, *_ = bench.counts().values()
    print(
        f"A quota of 5 a second: {served / seconds:.2f} a second, {refused} 429s to {served} 200s"
    )


def short_runs() -> None:
    """The Fluent adapter, run again and again with its own time limit, against a slow service."""
    for quota in (0, 1):
        with tenant(20_000, latency=2, quota=quota, hours=5 / 60) as bench:
            adapter = [USEREVENTS.with_name("fluent-input-userevents"), *bench.collect[2:]]
            runs: list[int] = []
            while sum(runs) < bench.events:
                runs.append(subprocess.run(adapter, capture_output=True).stdout.count(b"\n"))
            served, refused, *_ = bench.counts().values()
        print(
            f"20,000 events of five minutes at 2 s a request: {len(runs)} runs {runs}, "
            f"{served} requests for 100 pages, and {refused} more refused with 429"
        )


if __name__ == "__main__":
    compileall.compile_dir(HERE.parent / "fluent_input_userevents", quiet=1)  # as pip would
    parts = latency, throughput, memory, idle, rows, late, against, quota, short_runs
    benchmarks = {each.__name__: each for each in parts}
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()
