"""A tenant on loopback, and the two ways to collect from it: in this process, or as a user does."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import msgspec
from cryptography.hazmat.primitives.asymmetric import rsa

from fluent_input_userevents.auth.credentials import Access
from fluent_input_userevents.checkpoint.files import (
    read_checkpoint,
    scratch_checkpoint,
)
from fluent_input_userevents.clock import Clock, Lifetime
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.session import Session
from fluent_input_userevents.rsa.source import Source
from fluent_input_userevents.run.log_collector import LogCollector
from fluent_input_userevents.times import SECOND, parse_moment
from fluent_input_userevents.tools.demo.activity import Activity
from fluent_input_userevents.tools.demo.server import Server
from fluent_input_userevents.tools.verify.ledger_check import Verification

from .faults import FaultyHandler, FaultyTenant, bypass_http
from .in_process import run_in_process
from .network import serve_https

PROGRAMS = Path(sys.executable).parent
REPOSITORY = Path(__file__).parents[2]


class VirtualClock(Clock):
    """Stands still until it is moved. Sleeping moves it."""

    def __init__(self, now=1_800_000_000_000):
        self.ms = now
        self.sleeps = []
        self._lock = threading.Lock()

    def now(self):
        return round(self.ms)

    def monotonic(self):
        return self.ms / SECOND

    def sleep(self, seconds, interrupted):
        with self._lock:
            self.sleeps.append(seconds)
            self.ms += max(seconds * SECOND, 1)


class ShiftedClock(Clock):
    def __init__(self, base, shift=0):
        self.base, self.shift = base, shift

    def now(self):
        return self.base.now() + self.shift


@cache
def rsa_key(index=0):
    return rsa.generate_private_key(65537, 2048)


def ids(records):
    return [record["eventId"] for record in records]


def parse_lines(data):
    return [json.loads(line) for line in data.splitlines()]


def wait_until(condition, what, seconds=60):
    """For another process, whose progress no injected clock can stand in for."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


class World:
    def __init__(self, home, clock, name="acme", seed=1, https=False):
        home.mkdir(parents=True, exist_ok=True)
        self.home, self.clock, self.name = home, clock, name
        self.service_clock = ShiftedClock(clock)
        self.tenant = FaultyTenant(self.service_clock)
        self.server = Server(self.tenant, FaultyHandler)
        self.ca_file = home / "tenant-ca.pem" if https else None
        if https:
            serve_https(self.server, self.ca_file)
        self.activity = Activity(name, seed)
        self.directory = home / "checkpoint"
        self.path = self.directory / "user.sqlite"
        self.key_file = self.new_key("rsa.key")
        self.stored = {log: [] for log in LOGS}
        self.processes = []

    def __enter__(self):
        self.server.__enter__()
        return self

    def __exit__(self, *_):
        for process in self.processes:
            with process:
                process.kill()
        self.tenant.released.set()
        self.server.__exit__()

    # The tenant

    @property
    def now(self):
        return self.service_clock.now()

    def new_key(self, name, url=None, customer=None):
        path = self.home / name
        path.touch(mode=0o600)
        issue = self.tenant.authority.issue_legacy_key
        path.write_text(issue(url or self.server.api_url, customer or self.name, rsa_key()))
        return path

    def oauth(self, key_text, public_key, scopes=("user",)):
        """The arguments for a new OAuth client."""
        scopes = {f"rsa.audit.{scope}" for scope in scopes}
        client = self.tenant.authority.register_client(public_key, scopes)
        path = self.home / f"{client}.key"
        path.write_text(key_text)
        return [
            *("--key-file", path, "--client-id", client),
            *("--issuer", f"{self.server.origin}/oauth", "--url", self.server.api_url),
        ]

    def add(self, times, log="user", **members):
        times = list(times)
        shown = [int(at) for at in times]  # RSA may store finer times than it shows
        events = [{**event, **members} for event in self.activity.events(log, shown)]
        self.tenant.logs[log].add(zip(times, map(msgspec.json.encode, events), strict=True))
        added = [str(event["eventId"]) for event in events]
        self.stored[log] += added
        return added

    def spread(self, count, over, ago=2 * SECOND, log="user"):
        """Evenly over a stretch that ended a moment ago."""
        end = self.now - ago
        return self.add([end - over + over * (n + 1) // count for n in range(count)], log)

    def add_raw(self, at, body):
        self.tenant.logs["user"].add([(at, body)])

    def purge(self, count, sparing=0):
        """The oldest, after the `sparing` very oldest."""
        store = self.tenant.logs["user"]
        gone = store.entries[sparing : sparing + count]
        store.entries = store.entries[:sparing] + store.entries[sparing + count :]
        return [str(json.loads(body)["eventId"]) for _, body in gone]

    def cost(self, action):
        """An action's result, and how many requests it took."""
        before = len(self.tenant.requests)
        return action(), len(self.tenant.requests) - before

    # In this process

    def session(self, concurrency=1, limit=None):
        access = Access(str(self.key_file), ca_file=self.ca_file, concurrency=concurrency)
        session = Session(access, Lifetime(self.clock, limit))
        if not self.ca_file:
            bypass_http(session.transport, self.server)
        return session

    @contextmanager
    def collector(self, concurrency=1, limit=None):
        with (
            self.session(concurrency, limit) as session,
            closing(LogCollector(Source(session, LOGS["user"]), self.path)) as collector,
        ):
            yield collector

    def poll(self, since="40d", concurrency=1, sink=None, limit=None, timeout=None):
        records = []
        with self.collector(concurrency, limit) as collector:
            fetcher = collector.source.fetcher
            fetcher.timeout = timeout or fetcher.timeout
            for batch in collector.poll(parse_moment(since)):
                (sink or records.extend)([event.record for event in batch])
        return records

    def verify(self, deep=False):
        with self.session() as session, scratch_checkpoint(self.path) as copy:
            verification = Verification(Source(session, LOGS["user"]), copy, deep=deep)
            list(verification.batches())
        return verification

    def wait(self, ms):
        self.clock.ms += ms

    @property
    def state(self):
        with read_checkpoint(self.path) as checkpoint:
            return checkpoint.state

    # As a user

    @property
    def common(self):
        return ["--key-file", self.key_file, "--checkpoint-dir", self.directory]

    def environment(self, **more):
        inherited = ("PATH", "LANG", "SYSTEMROOT")
        kept = {name: os.environ[name] for name in inherited if name in os.environ}
        if self.ca_file:
            kept["SSL_CERT_FILE"] = str(self.ca_file)
        return {**kept, "HOME": str(self.home), **{name: str(v) for name, v in more.items()}}

    def start(self, *arguments, program="userevents", env=None, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        command = [PROGRAMS / program, *map(str, arguments)]
        options.setdefault("cwd", self.home)
        process = subprocess.Popen(command, env=self.environment(**(env or {})), **options)
        self.processes.append(process)
        return process

    def run(self, *arguments, code=0, program="userevents", env=None, cwd=None, **streams):
        """Run a command in this process, on the world's clock."""
        command, env = [PROGRAMS / program, *arguments], self.environment(**(env or {}))
        found, out, err = run_in_process(command, self.clock, env, cwd or self.home, **streams)
        return _checked(Result(out, err.decode()), found, code)

    def run_process(self, *arguments, code=0, **options):
        """Run a command as a real process, for a test that is about the process."""
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=120)
        return _checked(Result(out or b"", (err or b"").decode()), process.returncode, code)

    def collect(self, *arguments, **options):
        return self.run("collect", *self.common, *arguments, **options)


def _checked(result, found, code):
    assert found == code, result.err + result.text[-2000:]
    assert "Traceback" not in result.err
    return result


class Result:
    def __init__(self, out, err):
        self.out, self.all_err = out, err
        self.err = re.sub(r".*(starting a new|rebuilt the) checkpoint.*\n", "", err)
        self.text = out.decode()

    @property
    def records(self):
        return parse_lines(self.out)

    @property
    def ids(self):
        return ids(self.records)

    @property
    def json(self):
        return json.loads(self.out)
