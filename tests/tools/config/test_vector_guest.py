"""Our fragments in a real Vector that has a tailed log and sinks of its own, at their defaults."""

import json
import re
import shlex
import signal
import socket
import ssl
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager

import pytest
import yaml
from support import mock_siems
from support.mock_siems import mock_server
from support.shippers import RealShipper, milliseconds, original, recorded, running
from support.world import World, wait_until

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import DAY, HOUR, MINUTE

pytestmark = pytest.mark.integration


class Store:
    """An HTTP endpoint that can be made slow, hang or fail."""

    def __init__(self):
        self.status, self.delay = 200, 0
        self.is_up = threading.Event()
        self.is_up.set()

    def __call__(self, request, body):
        if not self.is_up.is_set():
            self.is_up.wait(60)
            return 503, {}, []
        time.sleep(self.delay)
        return self.status, {}, json.loads(body) if self.status == 200 else []


def event_ids(server):
    return [record["eventId"] for record in server.records[:] if "eventId" in record]


def wait_for(server, stored):
    wait_until(lambda: set(event_ids(server)) >= set(stored), "every event", 120)


@contextmanager
def beside(tenants, servers, *options, inputs=None):
    """Yield a Vector with the user's own file, and a fragment for each tenant by its name."""
    first = next(iter(tenants.values()))
    env = {"VECTOR_GRACEFUL_SHUTDOWN_LIMIT_SECS": "3"}
    with RealShipper("vector", first, *first.common, "--include", env=env) as shipper:
        for name, world in tenants.items():
            words = [*world.common, "--interval", "1s", "--include", "--name", name, *options]
            words += ["--ca-file", world.ca_file]
            (world.home / "fragment.yaml").write_bytes(world.run("config", "vector", *words).out)
            shipper.more_arguments += ["--config", world.home / "fragment.yaml"]
        (first.home / "own.log").touch()
        write_own_file(shipper, servers, inputs or ["own", *(f"{n}_events" for n in tenants)])
        yield shipper


def write_own_file(shipper, servers, inputs):
    home = shipper.world.home
    sink = {"type": "http", "inputs": inputs, "encoding": {"codec": "json"}}
    own = {
        "data_dir": str(home),
        "acknowledgements": {"enabled": True},
        "sources": {"own": {"type": "file", "include": [str(home / "own.log")]}},
        "sinks": {f"out{n}": {**sink, "uri": each.url} for n, each in enumerate(servers)},
    }
    shipper.file.write_text(json.dumps(own))


@pytest.mark.slow
@pytest.mark.parametrize("is_hung", [False, True])
def test_two_tenants_and_the_users_own_log_through_a_stop_a_reload_and_a_kill(live, is_hung):
    store, lines = Store(), []
    store.delay = 0.5
    with ExitStack() as stack:
        other = stack.enter_context(World(live.home / "other", Clock(), "globex", 2, https=True))
        server = stack.enter_context(mock_server(store))
        shipper = stack.enter_context(beside({"rsa": live, "globex": other}, [server]))
        stack.callback(store.is_up.set)
        for world in (live, other):
            world.spread(20_000, over=20 * HOUR)
        shipper.start()
        for how in (signal.SIGTERM, signal.SIGHUP, signal.SIGKILL):
            before = recorded(live)
            wait_until(lambda before=before: recorded(live) > before, "delivery to go on", 120)
            if is_hung:
                store.is_up.clear()
            lines += [f"{how.name} {n}" for n in range(300)]
            with (live.home / "own.log").open("a") as log:
                log.writelines(f"{line}\n" for line in lines[-300:])
            requests = len(server.bodies)
            wait_until(lambda requests=requests: len(server.bodies) > requests, "a request")
            assert recorded(live) < 20_000
            if how == signal.SIGHUP:
                write_own_file(shipper, [server], ["globex_events", "own", "rsa_events"])
                shipper.process.send_signal(how)
                wait_until(lambda: "Reloading" in shipper.log.read_text(), "the reload")
            else:
                shipper.stop() if how == signal.SIGTERM else shipper.kill_together()
                shipper.start()
            store.is_up.set()
        wait_for(server, live.stored["user"] + other.stored["user"])
        wait_until(lambda: {r.get("message") for r in server.records[:]} >= {*lines}, "own lines")
    tags = {record["eventId"]: record["tag"] for record in server.records if "tag" in record}
    assert {tags[each] for each in other.stored["user"]} == {"globex.user"}


def test_a_sink_at_its_defaults_gets_many_pages_in_each_batch(live):
    stored = live.spread(9000, over=20 * HOUR)
    with mock_server(Store()) as server, beside({"rsa": live}, [server]) as shipper:
        shipper.start()
        wait_for(server, stored)
    assert len(event_ids(server)) == len(stored) and len(server.bodies) < 15


@pytest.mark.slow
def test_nothing_is_repeated_while_the_sink_is_down(live):
    stored, store = live.spread(150, over=HOUR), Store()
    store.status = 503
    with mock_server(store) as server, beside({"rsa": live}, [server]) as shipper:
        shipper.start()
        wait_until(lambda: "no answer in 20s" in shipper.log.read_text(), "two warnings")
        assert "still waiting" in live.run("status", *live.common).text
        store.status = 200
        wait_until(lambda: live.state.health.last_success, "the poll to end")
        assert "Working" in live.run("status", *live.common).text
    assert sorted(event_ids(server)) == sorted(stored)
    assert " ERROR source" not in shipper.log.read_text()


@pytest.mark.slow
def test_a_sink_that_rejects_costs_a_healthy_one_few_copies(live):
    stored, rejecting = live.spread(150, over=HOUR), Store()
    rejecting.status = 400
    with ExitStack() as stack:
        healthy, other = (stack.enter_context(mock_server(each)) for each in (Store(), rejecting))
        stack.enter_context(beside({"rsa": live}, [healthy, other])).start()
        wait_for(healthy, stored)
        time.sleep(30)
        assert max(Counter(event_ids(healthy)).values()) <= 3 and not recorded(live)
        rejecting.status = 200
        wait_for(other, stored)


def test_the_comment_gets_back_events_that_reached_no_sink(live):
    stored = live.spread(150, over=HOUR)
    with mock_server(Store()) as server, beside({"rsa": live}, [server], inputs=["own"]) as shipper:
        shipper.start()
        wait_until(lambda: recorded(live) == len(stored), "Vector to drop the events")
        shipper.stop()
        write_own_file(shipper, [server], ["own", "rsa_events"])
        rewind = re.search("#   userevents (rewind .*)", (live.home / "fragment.yaml").read_text())
        live.run(*shlex.split(rewind[1]))
        shipper.start()
        wait_for(server, stored)


def test_a_client_certificate_closes_the_adapters_port(live, pki):
    stored = live.spread(150, over=HOUR)
    files = {
        "forward-ca": "ca.pem",
        "forward-cert": "client.pem",
        "forward-key": "client.key",
        "receiver-cert": "server.pem",
        "receiver-key": "server.key",
    }
    options = [f"--{option}-file={pki / name}" for option, name in files.items()]
    assert "Any local program" in live.run("config", "vector", *live.common).text
    with mock_server(Store()) as server, beside({"rsa": live}, [server], *options) as shipper:
        text = (live.home / "fragment.yaml").read_text()
        assert "Any local program" not in text
        shipper.start()
        wait_for(server, stored)
        host, port = yaml.safe_load(text)["sources"]["userevents"]["address"].split(":")
        tls = ssl.create_default_context(cafile=pki / "ca.pem")
        with (
            pytest.raises(ssl.SSLError, match=r"(?i)certificate.required|handshake.failure"),
            socket.create_connection((host, int(port)), 10) as plain,
            tls.wrap_socket(plain, server_hostname=host) as connection,
        ):
            connection.recv(1)


@pytest.mark.parametrize(
    ("route", "format"), [("exec", "raw"), ("forward", "ecs"), ("archive", "cef")]
)
def test_arrival_time_leaves_the_events_own_in_its_field(live, route, format):
    at = live.now // 1000 * 1000 - 3 * DAY + 123
    live.add([at])
    with mock_server(mock_siems.splunk) as server:
        to, env = (
            ["splunk", "--destination-url", server.url],
            {"SPLUNK_HEC_TOKEN": mock_siems.SECRET},
        )
        with running(live, "vector", route, format, to, env, more=["--arrival-time"]):
            (record,) = wait_until(lambda: server.records, "the event")
    assert abs(milliseconds(record["held"]) - live.now) < 2 * MINUTE
    assert milliseconds(record.get("@timestamp") or record["timestamp"]) == at
    assert milliseconds(original(record)["timestamp"]) == at
