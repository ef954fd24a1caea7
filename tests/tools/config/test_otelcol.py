"""`config otelcol`, in a real OpenTelemetry Collector, into a mock OTLP server."""

import json
import re
import signal
import socket
import threading
from contextlib import contextmanager

import msgpack
import pytest
from support.mock_siems import mock_server
from support.shippers import RealShipper, free_port, milliseconds, recorded
from support.world import ids, wait_until

from fluent_input_userevents.times import HOUR

pytestmark = pytest.mark.integration

# Otherwise it takes a fixed port, which two tests at once would both want.
QUIET = "telemetry: {metrics: {level: none}}"
EXISTING = """\
receivers:
  fluent_forward: {endpoint: "127.0.0.1:PORT"}
extensions:
  file_storage: {directory: HOME, fsync: true}
exporters:
  otlp_http:
    endpoint: URL
    encoding: json
    compression: none
    sending_queue: {storage: file_storage, block_on_overflow: true}
    retry_on_failure: {max_elapsed_time: 0}
service:
  telemetry: {metrics: {level: none}}
  extensions: [file_storage, EXTENSION]
  pipelines:
    logs: {receivers: [fluent_forward, RECEIVER], exporters: [otlp_http]}
"""


def otlp(request, body):
    assert request.path == "/v1/logs"
    records = [
        {
            "held": int(record["timeUnixNano"]) / 1e9,
            **{each["key"]: each["value"].get("stringValue") for each in record["attributes"]},
        }
        for resource in json.loads(body)["resourceLogs"]
        for scope in resource["scopeLogs"]
        for record in scope["logRecords"]
    ]
    return 200, {}, records


@contextmanager
def collector_into_a_mock(live, form, ca_file=None):
    """`form` is the whole file, a fragment, or a fragment with an exporter of its own."""
    options = [*live.common, "--log", "user,admin", "--forward", f"127.0.0.1:{free_port()}"]
    with mock_server(otlp, ca_file) as server:
        if form != "fragment":
            options += ["--destination", "otlp", "--destination-url", server.url]
            options += ["--destination-ca-file", ca_file] if ca_file else []
        with RealShipper("otelcol", live, *options, *["--include"] * (form != "whole")) as shipper:
            shipper.records, shipper.own_port = server.records, free_port()
            text = f"service: {{{QUIET}}}\n" if form == "whole" else EXISTING
            for name, value in {
                "PORT": shipper.own_port,
                "HOME": live.home,
                "URL": server.url,
                ", EXTENSION": "" if form == "fragment" else ", file_storage/rsa",
                ", RECEIVER": ", fluent_forward/rsa" if form == "fragment" else "",
            }.items():
                text = text.replace(name, str(value))
            # The one edit, so that the mock needs no protobuf.
            as_json = r"\g<0>    encoding: json\n    compression: none\n"
            shipper.file.write_text(re.sub("  otlp_http/rsa:\n", as_json, shipper.file.read_text()))
            (existing := live.home / "existing.yaml").write_text(text)
            shipper.more_arguments = ["--config", existing]
            shipper.start()
            yield shipper, server


@pytest.mark.parametrize("form", ["fragment", "fragment with exporter"])
def test_a_trial_and_then_one_line_deliver_every_event_once(live, form):
    stored = live.spread(300, over=HOUR) + live.spread(30, over=HOUR, log="admin")
    options = [*live.common, "--log", "user,admin", "--forward", f"127.0.0.1:{free_port()}"]
    with RealShipper("otelcol", live, *options, "--trial") as trial:
        trial.file.write_text(f"{trial.text}  {QUIET}\n")
        trial.start()
        collector = trial.start_collector()
        shown = r"eventId: Str\((\d+)\)"
        wait_until(lambda: {*re.findall(shown, trial.log.read_text())} == {*stored}, "the trial")
        collector.kill()
    assert not live.directory.exists()

    with collector_into_a_mock(live, form) as (shipper, _):
        shipper.start_collector()
        shipper.wait_for(stored)
        with socket.create_connection(("127.0.0.1", shipper.own_port)) as connection:
            connection.sendall(msgpack.packb(["app", 1, {"own": "mine"}]))
        wait_until(lambda: len(shipper.records) > len(stored), "the user's own log")
    *ours, own = shipper.records
    assert own == {"held": 1, "own": "mine", "fluent.tag": "app"}
    assert sorted(ids(ours)) == sorted(stored)
    assert {record["fluent.tag"] for record in ours} == {"rsa.user", "rsa.admin"}
    assert all(milliseconds(each["held"]) == milliseconds(each["timestamp"]) for each in ours)


def test_the_whole_file_over_tls_through_an_outage(live):
    stored = live.spread(300, over=HOUR)
    live.directory = live.home / "it's $HOME ${env:HOME}"
    live.directory.mkdir()
    with collector_into_a_mock(live, "whole", live.home / "ca.pem") as (shipper, server):
        server.failures.extend([503, 429])
        shipper.start_collector()
        shipper.wait_for(stored)
    assert any((live.directory / "otelcol").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("form", ["whole", "fragment"])
def test_eight_kills_lose_nothing(live, form):
    stored = live.spread(30_000, over=20 * HOUR)
    paced = threading.Event()
    live.tenant.before_page = lambda query: paced.wait(0.1)
    with collector_into_a_mock(live, form) as (shipper, server):
        collector = shipper.start_collector()
        for kill in range(8):
            # Refusals keep events in the queue, so that the kill finds some there.
            server.failures.extend([503] * 5)
            wait_until(lambda kill=kill: recorded(live) > 2500 * (kill + 1), "delivery", 300)
            shipper.stop(signal.SIGKILL)
            collector.kill()
            collector.wait()
            shipper.start()
            collector = shipper.start_collector()
        paced.set()
        shipper.wait_for(stored)
