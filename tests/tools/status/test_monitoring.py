"""`--metrics`"""

import socket
from contextlib import suppress
from urllib.error import HTTPError, URLError
from urllib.request import urlopen

import pytest
from support.faults import answer
from support.shippers import free_port
from support.world import wait_until

from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.outputs.address import parse_listener
from fluent_input_userevents.times import HOUR
from fluent_input_userevents.tools.status.metrics import serve


def get(port, path):
    with suppress(URLError), urlopen(f"http://127.0.0.1:{port}{path}", timeout=10) as reply:
        return reply.read().decode()
    return ""


@pytest.mark.parametrize(
    ("program", "words"), [("userevents", ["collect", "--follow"]), ("vector-exec-userevents", [])]
)
def test_metrics_and_health_through_an_outage(live, program, words):
    live.spread(5, over=HOUR)
    port = free_port()
    options = [*live.common, "--metrics", port, "--interval", "0.05s"]
    process = live.start(*words, *options, program=program)
    assert all(process.stdout.readline() for _ in range(5))
    delivered = 'userevents_delivered_events_total{log="user",tenant="acme"} 5.0'
    wait_until(lambda: delivered in get(port, "/metrics"), "the metrics")
    live.tenant.fault_for = lambda request: answer(403, b"{}")
    refused = 'userevents_credentials_refused{log="user",tenant="acme"} 1.0'
    wait_until(lambda: refused in get(port, "/metrics"), "the refusal")
    assert 'status="403"' in get(port, "/metrics")
    assert (get(port, "/healthz"), get(port, "/other")) == ("ok\n", "")


def test_only_a_thread_that_hangs_is_unhealthy(world):
    lifetime, port = Lifetime(world.clock), free_port()
    with serve(parse_listener(str(port)), world.directory, [], lifetime):
        lifetime.check()
        world.wait(HOUR)
        with pytest.raises(HTTPError, match="503"):
            urlopen(f"http://127.0.0.1:{port}/healthz")
        lifetime.check()
        assert get(port, "/healthz") == "ok\n"


def test_mistakes_with_the_option(live):
    assert "--follow" in live.collect("--metrics", "9464", code=2).err
    assert "Write 9464" in live.collect("--follow", "--metrics", "localhost", code=2).err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "another port" in live.collect("--follow", "--metrics", port, code=2).err
