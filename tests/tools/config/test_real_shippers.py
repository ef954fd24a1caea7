"""Zero lost, in the real programs. A test is skipped, by name, when its program is not on PATH."""

import shutil
import signal
import sys
import threading

import pytest
import yaml
from support.examples import DIRECTORY as EXAMPLES
from support.shippers import (
    RealShipper,
    cases,
    free_port,
    is_provisional,
    milliseconds,
    original,
    recorded,
)
from support.world import PROGRAMS, ids, wait_until

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytestmark = pytest.mark.integration

FORWARD_SHIPPERS = ["fluent-bit", "fluentd", "vector"]
EXEC_SHIPPERS = [*FORWARD_SHIPPERS, "syslog-ng", "logstash"]
EXEC_ROUTES = cases(*(f"{shipper} exec" for shipper in EXEC_SHIPPERS))
FORWARD_ROUTES = [f"{shipper} forward" for shipper in FORWARD_SHIPPERS]
BESIDE = "forward", "archive"  # The routes with a collector beside the shipper.
TEXT = 'José 佐藤 😀 "q" \\ \t \u2028 ${HOME}'


@pytest.fixture
def route(request, live):
    """Makes the shipper of a route, and for Forward starts the collector beside it."""
    name, how = request.param.split()
    shippers = []

    def make(*options):
        options = [*live.common, "--interval", "1s", *options]
        if how == "forward":
            options += ["--forward", f"127.0.0.1:{free_port()}"]
        shippers.append(RealShipper(name, live, *options))
        shippers[0].start()
        if how == "forward":
            live.start("collect", "--follow", *options)
        return shippers[0]

    yield make
    for process in live.processes:  # Vector waits half a minute for an open connection
        process.kill()
    for shipper in shippers:
        shipper.__exit__()


every_route = pytest.mark.parametrize("route", EXEC_ROUTES + FORWARD_ROUTES, indirect=True)


def assert_own_times(shipper):
    for record in shipper.records:
        assert milliseconds(record["held"]) == milliseconds(original(record)["timestamp"])
        assert original(record)["eventLogDate"][:19] == original(record)["timestamp"][:19]


@pytest.mark.slow
@every_route
def test_one_small_event_then_large_ones_then_a_backlog(live, route):
    live.add([live.now - HOUR], userId=TEXT)
    shipper = route()
    shipper.wait_for(live.stored["user"], seconds=30)
    assert shipper.records[0]["userId"] == TEXT
    assert "command" not in shipper.records[0]

    live.add([live.now - MINUTE], userId="é" * 50_000)
    live.add([live.now - MINUTE + 1], userId="x" * 7_000_000)
    shipper.wait_for(live.stored["user"], seconds=30)
    large, huge = sorted(shipper.records[1:], key=lambda record: record["userId"], reverse=True)
    assert large["userId"] == "é" * 50_000
    assert len(huge["userId"]) == 7_000_000 or huge["truncated"] == ["userId"]

    live.spread(50_000, over=20 * HOUR)
    shipper.wait_for(live.stored["user"])
    assert len(shipper.records) == 50_003
    assert_own_times(shipper)


@pytest.mark.slow
@every_route
def test_a_stalled_output(live, route):
    stored = live.spread(20_000, over=20 * HOUR)
    shipper = route()
    shipper.flowing.clear()
    if shipper.name == "vector":  # It has no disk buffer, so the backlog waits at RSA.
        # The poll fails after waiting 10, 20 and then 40 seconds for an acknowledgement.
        wait_until(lambda: live.path.exists() and live.state.health.last_error, "the stall", 150)
        assert recorded(live) < 1000
    else:
        wait_until(lambda: recorded(live) == len(stored), "the buffer to take it all", 600)
    assert len(shipper.records) < 10
    shipper.flowing.set()
    shipper.wait_for(stored)


@pytest.mark.slow
@every_route
def test_a_stop_in_mid_delivery_then_a_restart(live, route):
    stored = live.spread(20_000, over=20 * HOUR)
    paced = threading.Event()
    live.tenant.before_page = lambda query: paced.wait(0.15)  # so that the stop comes part-way
    shipper = route()
    wait_until(lambda: recorded(live) > 2000, "delivery to begin", 300)
    assert recorded(live) < len(stored)
    shipper.stop()
    paced.set()
    shipper.start()
    shipper.wait_for(stored)


@pytest.mark.slow
@pytest.mark.parametrize("route", EXEC_ROUTES, indirect=True)
def test_shipper_and_adapter_killed_together(live, route):
    stored = live.spread(15_000, over=20 * HOUR)
    paced = threading.Event()
    live.tenant.before_page = lambda query: paced.wait(0.1)
    shipper = route()
    for reached in (2500, 6000):
        wait_until(lambda reached=reached: recorded(live) > reached, "delivery to go on", 300)
        shipper.kill_together()
        shipper.start()
    paced.set()
    shipper.wait_for(stored)
    wait_until(
        lambda: live.state.health.last_success and not is_provisional(live), "all to become final"
    )
    resent = live.state.counters.resent
    assert (resent == 0) == (shipper.name in ("fluent-bit", "vector"))  # These two acknowledge.
    if shipper.name != "logstash":  # Its queue stalls the pipe, which reopens a minute's lines.
        assert resent <= 2 * 1800
    shipper.kill_together()
    adapter = "fluent-input-userevents"
    assert (
        live.run(*live.common, program=adapter).ids == [] and live.state.counters.resent == resent
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", FORWARD_SHIPPERS)
@pytest.mark.parametrize("format", ["raw", "ecs"])
def test_tailing_the_archive_through_a_long_line_and_a_change_of_day(live, name, format):
    archive = live.home / "an archive"
    options = ["--archive", archive, "--format", format]
    live.add([live.now - HOUR], userId=TEXT)
    live.add([live.now - HOUR + 1], userId="é" * 60_000)
    live.collect(*options)
    (today,) = archive.glob("*.ndjson")
    today.rename(archive / f"user-{format_time(live.now - DAY)[:10]}.ndjson")
    with RealShipper(name, live, *live.common, *options) as shipper:
        shipper.start()
        shipper.wait_for(live.stored["user"], seconds=30)
        live.spread(500, over=MINUTE)
        live.collect(*options)
        shipper.wait_for(live.stored["user"], seconds=30)
    assert len(list(archive.glob("*.ndjson"))) == 2
    assert [original(record)["userId"] for record in shipper.records[:2]] == [TEXT, "é" * 60_000]
    assert len(shipper.records) == 502
    assert_own_times(shipper)


@pytest.mark.slow
@pytest.mark.parametrize("route", FORWARD_ROUTES, indirect=True)
def test_a_killed_receiver_keeps_what_it_acknowledged(live, route):
    stored = live.spread(10_000, over=20 * HOUR)
    shipper = route()
    wait_until(lambda: recorded(live) > 2000, "delivery to begin")
    shipper.stop(signal.SIGKILL)
    shipper.start()
    shipper.wait_for(stored, seconds=40)


@every_route
@pytest.mark.parametrize(
    "format", ["ecs", *(pytest.param(each, marks=pytest.mark.slow) for each in ("ocsf", "cef"))]
)
def test_the_time_key_follows_the_format_and_nothing_is_added(live, route, format):
    stored = live.spread(20, over=HOUR)
    shipper = route("--format", format)
    shipper.wait_for(stored, seconds=30)
    assert_own_times(shipper)
    (expected, *_) = live.run("export", *live.common, "--format", format).records
    first = min(shipper.records, key=lambda record: original(record)["timestamp"])
    del first["held"]
    if shipper.name == "logstash" and format != "ecs":
        del first["@timestamp"]  # no event of Logstash's can be without it
    assert first == expected


@pytest.mark.parametrize(
    "route", [*EXEC_ROUTES, *(f"{name} {how}" for name in FORWARD_SHIPPERS for how in BESIDE)]
)
def test_arrival_time_leaves_the_events_own_time_in_its_field(live, route):
    name, how = route.split()
    stored, started = live.spread(20, over=HOUR, ago=HOUR), live.now
    options = {"forward": f"127.0.0.1:{free_port()}", "archive": live.home / "archive"}
    options = [f"--{how}", options[how]] if how in options else []
    options += ["--arrival-time", "--format", "ocsf"]  # Its field `time` tempts a parser.
    with RealShipper(name, live, *live.common, *options) as shipper:
        shipper.start()
        collector = how != "exec" and shipper.start_collector()
        shipper.wait_for(stored, seconds=30)
        if collector:
            collector.kill()
    for record in shipper.records:
        assert milliseconds(record["time_dt"]) <= started - HOUR
        assert started <= milliseconds(record["held"]) <= live.now


@pytest.mark.parametrize("name", cases(*EXEC_SHIPPERS))
def test_awkward_paths_survive_the_shipper_and_its_shell(live, name):
    home = live.home / """it's a "dir" $HOME $(touch pwned) `touch pwned` #{1} é %s"""
    home.mkdir()
    key_file = shutil.copy(live.key_file, home / "a\\b ${HOME} *.key")
    stored = live.spread(5, over=HOUR)
    options = ["--key-file", key_file, "--checkpoint-dir", home, "--interval", "1s"]
    with RealShipper(name, live, *options) as shipper:
        shipper.start()
        shipper.wait_for(stored, seconds=20)
    assert {name, "user.sqlite"} <= {path.name for path in home.iterdir()}
    assert not list(live.home.rglob("pwned"))


@pytest.mark.parametrize("name", cases(*EXEC_SHIPPERS))
def test_a_failure_shows_and_is_not_an_event(live, name):
    with RealShipper(name, live, *live.common, "--interval", "1s") as shipper:
        live.key_file.write_text("not a key")
        shipper.start()
        discards_stderr = name in ("syslog-ng", "logstash")
        shown = live.directory / "userevents.log" if discards_stderr else shipper.log
        wait_until(lambda: shown.exists() and "is not a key" in shown.read_text(), "it", 240)
    assert shipper.records == []


@pytest.mark.slow
@pytest.mark.parametrize("name", FORWARD_SHIPPERS)
def test_forward_with_tls_a_client_certificate_and_a_shared_key(live, pki, name):
    options = [*live.common, "--forward", f"127.0.0.1:{free_port()}"]
    options += ["--forward-ca-file", pki / "ca.pem"]
    client = ["--forward-cert-file", pki / "client.pem", "--forward-key-file", pki / "client.key"]
    env = {}
    if name != "vector":
        options += ["--forward-user", "rsa"]
        env = {"USEREVENTS_FORWARD_SHARED_KEY": "s3cret", "USEREVENTS_FORWARD_PASSWORD": "pa55"}
    own = ["--receiver-cert-file", pki / "server.pem", "--receiver-key-file", pki / "server.key"]
    stored = live.spread(500, over=HOUR)
    with RealShipper(name, live, *options, *client, *own, env=env) as shipper:
        assert "s3cret" not in shipper.file.read_text()
        shipper.start()
        live.run("collect", *options, *client, env=env)
        shipper.wait_for(stored, seconds=20)
        live.run("check", *options, *client, env=env)
        live.run("check", *options, env=env, code=5)
        if env:
            wrong = {**env, "USEREVENTS_FORWARD_PASSWORD": "no"}
            live.run("check", *options, *client, env=wrong, code=5)


@pytest.mark.skipif(sys.platform == "win32", reason="Unix sockets")
def test_fluent_bit_on_a_unix_socket(live, tmp_path_factory):
    options = [*live.common, "--forward", f"unix:{tmp_path_factory.mktemp('u')}/s"]
    stored = live.spread(500, over=HOUR)
    with RealShipper("fluent-bit", live, *options) as shipper:
        shipper.start()
        live.run("collect", *options)
        shipper.wait_for(stored, seconds=20)


def test_fluent_bits_classic_example(live):
    stored = live.add([live.now - HOUR], userId=TEXT)
    with RealShipper("fluent-bit", live, *live.common) as shipper:
        text = (EXAMPLES / "fluent-bit-classic.conf").read_text()
        for example, ours in {
            "/opt/userevents/bin": PROGRAMS,
            "/etc/userevents": live.home,
            "/var/lib/userevents": live.directory,
            "Json_Date_Key  false": "Json_Date_Key held",
        }.items():
            text = text.replace(example, str(ours))
        shipper.file = live.home / "classic.conf"
        shipper.file.write_text(text)
        shipper.start()
        shipper.wait_for(stored, seconds=20)
    assert_own_times(shipper)
    assert shipper.records[0]["userId"] == TEXT


@pytest.mark.slow
def test_vectors_scheduled_mode(live):
    stored = live.spread(3000, over=HOUR)
    with RealShipper("vector", live, *live.common) as shipper:
        config = yaml.safe_load(shipper.file.read_text())
        source = config["sources"]["collector"]
        del source["streaming"]
        source.update(mode="scheduled", scheduled={"exec_interval_secs": 60})
        source["command"].append("--once")
        shipper.file.write_text(yaml.safe_dump(config))
        shipper.start()
        shipper.wait_for(stored)
    assert ids(shipper.records) == stored
