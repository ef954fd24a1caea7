"""`config --destination`, in the real shippers: into the real OpenSearch, and into stand-ins."""

import json
import random
import signal
import subprocess
import threading
from contextlib import contextmanager

import pytest
from support import stand_ins
from support.examples import DIRECTORY as EXAMPLES
from support.hosts import Host, free_port, milliseconds, original
from support.odd_events import ODD, odd_event
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytestmark = pytest.mark.hosts
in_opensearch = pytest.mark.xdist_group("opensearch")


@pytest.fixture
def index(opensearch):
    opensearch.call("DELETE", "rsa-*")
    opensearch.call("PUT", "_index_template/rsa", (EXAMPLES / "index-template.json").read_bytes())
    return opensearch


@contextmanager
def running(live, name, route, format, destination, env=None, edit=lambda text: text):
    options = [*live.common, "--interval", "1s", "--since", "5d", "--format", format]
    options += {
        "exec": [],
        "forward": ["--forward", f"127.0.0.1:{free_port()}"],
        "archive": ["--archive", live.home / "archive"],
    }[route]
    with Host(name, live, *options, "--destination", *destination, env=env) as host:
        secrets = [value for name, value in (env or {}).items() if not name.startswith("VECTOR_")]
        assert not any(secret in host.file.read_text() for secret in secrets)
        host.file.write_text(edit(host.file.read_text()))
        if name == "fluentd":
            tried = subprocess.run(
                [host.program, "--dry-run", "-c", host.file],
                capture_output=True,
                env=live.environment(**(env or {})),
            )
            if b"Unknown output plugin" in tried.stdout:
                pytest.skip("fluent-plugin-opensearch is not installed")
        host.start()
        collector = route != "exec" and live.start("collect", "--follow", *options)
        yield host
        if collector:
            collector.kill()


@in_opensearch
@pytest.mark.parametrize("name", ["fluent-bit", "vector", "fluentd"])
@pytest.mark.parametrize(
    ("route", "format"), [("exec", "ecs"), ("forward", "ocsf"), ("archive", "raw")]
)
def test_each_event_is_one_document_in_the_index_of_its_day(live, index, name, route, format):
    at = live.now - 3 * DAY
    (old,) = live.add([at], userId="佐藤 😀", eventCode="703")
    live.spread(500, over=HOUR)
    (expected, *_) = live.run("export", *live.common, "--since", "5d", "--format", format).records
    to = ["opensearch", "--destination-url", index.url]
    with running(live, name, route, format, to) as host:
        wait_until(lambda: index.count("rsa-*") == 501, "the documents")
        assert "data loss could occur" not in host.log.read_text()  # Vector's warning
        path = f"rsa-{format}-{format_time(at)[:10].replace('-', '.')}/_doc/{old}"
        document = index.call("GET", path)["_source"]
        assert original(document)["userId"] == "佐藤 😀"
        assert set(document) - {"@timestamp"} == set(expected) - {"@timestamp"}
        assert milliseconds(document.get("@timestamp") or original(document)["timestamp"]) == at
        live.run("rewind", *live.common, "--to", "4d")
        wait_until(lambda: index.call("GET", path)["_version"] > 1, "the repeat")
        assert index.count("rsa-*") == 501
    live.run("verify", *live.common, "--against", f"{index.url}/rsa-*")
    if format == "ecs":  # as text, a search for one action would match its neighbours too
        assert index.call("GET", "rsa-*/_count?q=event.action:push")["count"] == 0


@in_opensearch
@pytest.mark.parametrize("name", ["fluent-bit", "vector", "fluentd"])
def test_sixty_thousand_events_through_ten_kills_and_a_restart_of_the_index(live, index, name):
    stored, chance = live.spread(60_000, over=3 * DAY), random.Random(7)
    paced = threading.Event()
    live.tenant.before_page = lambda query: paced.wait(0.1)

    def recorded():
        return live.state.counters.delivered if live.path.exists() else 0

    with running(live, name, "exec", "ecs", ["opensearch", "--destination-url", index.url]) as host:
        for kill in range(10):
            goal = min(recorded() + chance.randrange(500, 3000), len(stored))
            wait_until(lambda goal=goal: recorded() >= goal, "delivery to go on")
            host.kill_together()
            host.start()
            if kill == 8:
                index.restart()
        paced.set()
        against = ["verify", *live.common, "--against", f"{index.url}/rsa-*", "--json"]
        wait_until(lambda: index.count("rsa-*") == len(stored), "every document", 240)
        assert live.run(*against).json["repeated"] == 0

        hits = index.call("GET", "rsa-*/_search?size=250&sort=event.id")["hits"]["hits"]
        index.bulk({"delete": {"_index": hit["_index"], "_id": hit["_id"]}} for hit in hits)
        assert live.run(*against, "--resend", code=1).json["missing"] == 250
        wait_until(lambda: index.count("rsa-*") == len(stored), "the resent documents", 120)
        live.run(*against)


@in_opensearch
@pytest.mark.parametrize("name", ["fluent-bit", "vector", "fluentd"])
@pytest.mark.parametrize("format", ["raw", "ecs"])
def test_odd_events_are_indexed_and_hold_up_no_others(live, index, name, format):
    odd = [kind for kind in ODD if (name, format, kind) != ("fluentd", "raw", "empty id")]
    stored = live.spread(600, over=2 * MINUTE)
    for number, kind in enumerate(odd):
        live.add_raw(at := live.now - MINUTE + number, odd_event(at, ODD[kind][0], number))
    with running(live, name, "exec", format, ["opensearch", "--destination-url", index.url]):
        wait_until(lambda: index.count("rsa-*") == len(stored) + len(odd), "the documents", 30)


@in_opensearch
def test_an_event_that_the_index_rejects_waits_in_vectors_collector(live, index):
    stored = live.spread(50, over=HOUR)
    closed = {"index_patterns": ["rsa-raw-*"], "priority": 300}
    index.call(
        "PUT", "_index_template/closed", {**closed, "template": {"mappings": {"dynamic": "strict"}}}
    )
    with running(
        live, "vector", "exec", "raw", ["opensearch", "--destination-url", index.url]
    ) as host:
        try:
            wait_until(lambda: "without acknowledging" in host.log.read_text(), "the warning")
        finally:
            index.call("DELETE", "_index_template/closed")
        assert live.state.counters.delivered == 0
        index.call("DELETE", "rsa-*")
        wait_until(lambda: index.count("rsa-*") == len(stored), "the documents")


def arrive(live, server, seconds=60):
    def have_all():
        return {original(record)["eventId"] for record in server.records[:]} == set(
            live.stored["user"]
        )

    wait_until(have_all, "the events", seconds)


def assert_own_times(server):
    for record in server.records:
        assert milliseconds(record["held"]) == milliseconds(original(record)["timestamp"])


@pytest.mark.parametrize("name", ["fluent-bit", "vector", "fluentd"])
def test_an_index_with_tls_a_password_and_too_much_to_do(live, name):
    live.spread(50, over=HOUR)
    env = {"USEREVENTS_DESTINATION_PASSWORD": stand_ins.AWKWARD_SECRET}
    with stand_ins.stand_in(stand_ins.secured_index, ca := live.home / "ca.pem") as server:
        kind = "opensearch" if name == "fluentd" else "elasticsearch"
        to = [kind, "--destination-url", f"{server.url}/below", "--destination-user", "a user"]
        with running(live, name, "exec", "raw", [*to, "--destination-ca-file", ca], env):
            arrive(live, server)


@pytest.mark.parametrize("route", ["exec", "forward", "archive"])
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_vector_ended_while_the_index_refuses_some_events(live, route, how):
    """After a restart, Vector's disk buffer takes one success for the success of later requests."""
    refusing, refused = threading.Event(), threading.Event()

    def index(request, body):
        if b"slow" in body and refusing.is_set():
            refused.wait(3)  # so that the next events are on their way before this succeeds
        elif b"unwelcome" in body and refusing.is_set():
            refused.set()
            return 503, {}, []
        return 200, {"errors": False, "items": []}, parse_lines(body)[1::2]

    live.spread(500, over=HOUR)
    env = {"VECTOR_GRACEFUL_SHUTDOWN_LIMIT_SECS": "2"}
    with stand_ins.stand_in(index) as server:
        to = ["opensearch", "--destination-url", server.url]
        with running(live, "vector", route, "raw", to, env) as host:
            arrive(live, server)
            host.stop()
            host.start()
            refusing.set()
            live.add([live.now - MINUTE], userId="slow")
            wait_until(lambda: any(b"slow" in body for body in server.bodies), "a request")
            live.add([live.now - MINUTE] * 50, userId="unwelcome")
            wait_until(lambda: sum(b"unwelcome" in b for b in server.bodies) > 3, "some refusals")
            host.stop(how)
            refusing.clear()
            host.start()
            arrive(live, server, 30)


@pytest.mark.parametrize("route", ["exec", "forward"])
def test_vector_gives_splunk_no_surplus_copies_after_an_outage_and_a_refusal(live, route):
    stored = live.spread(50, over=HOUR)
    with stand_ins.stand_in(stand_ins.splunk) as server:
        server.failures.extend([403, 503, 503, 503, 503])
        to = ["splunk", "--destination-url", server.url]
        with running(live, "vector", route, "raw", to, {"SPLUNK_HEC_TOKEN": stand_ins.SECRET}):
            arrive(live, server)
            wait_until(lambda: live.state.counters.delivered == len(stored), "the receipt")
    assert sorted(ids(server.records)) == sorted(stored)


def test_vectors_receipt_waits_for_splunks_indexer(live):
    stored, asked = live.spread(50, over=HOUR), []

    def splunk(request, body):
        if not request.path.startswith("/services/collector/ack"):
            status, reply, events = stand_ins.splunk(request, body)
            return status, {**reply, "ackId": 7}, events
        asked.append(live.state.counters.delivered)
        return 200, {"acks": {"7": len(asked) > 1}}, []

    with stand_ins.stand_in(splunk) as server:
        to = ["splunk", "--destination-url", server.url]
        with running(live, "vector", "exec", "raw", to, {"SPLUNK_HEC_TOKEN": stand_ins.SECRET}):
            wait_until(
                lambda: asked and live.state.counters.delivered == len(stored), "the receipt"
            )
    assert asked == [0, 0] and ids(server.records) == stored


@pytest.mark.parametrize("name", ["fluent-bit", "vector"])
@pytest.mark.parametrize(
    ("route", "format"), [("exec", "raw"), ("forward", "ecs"), ("archive", "ocsf")]
)
def test_splunk(live, name, route, format):
    live.spread(500, over=3 * DAY)
    with stand_ins.stand_in(stand_ins.splunk, ca := live.home / "ca.pem") as server:
        server.failures.extend([503] * (route == "exec"))
        to = [
            "splunk",
            "--destination-url",
            f"{server.url}/services/collector",
            "--destination-ca-file",
            ca,
        ]
        with running(live, name, route, format, to, {"SPLUNK_HEC_TOKEN": stand_ins.SECRET}):
            arrive(live, server)
    assert_own_times(server)
    assert "sink_key" not in json.dumps(server.records)


@pytest.mark.parametrize(
    ("route", "format"), [("exec", "raw"), ("forward", "ecs"), ("archive", "raw")]
)
def test_sentinel_with_a_backlog(live, route, format):
    live.spread(20_000, over=3 * DAY)
    env = {
        "AZURE_TENANT_ID": "tenant-1",
        "AZURE_CLIENT_ID": "client-1",
        "AZURE_CLIENT_SECRET": stand_ins.SECRET,
    }
    ca = live.home / "ca.pem"
    with (
        stand_ins.stand_in(stand_ins.sentinel, ca) as server,
        stand_ins.stand_in(stand_ins.sentinel) as sign_in,
    ):
        url = f"{server.url}/dataCollectionRules/dcr-1/streams/Custom-RSA_CL"

        def sign_in_at_the_stand_in(text):
            """The one edit. Without it, Fluent Bit would ask Microsoft for its token."""
            edited = text.replace(
                "      dcr_id:", f"      auth_url: {sign_in.url}/token\n      dcr_id:"
            )
            assert edited != text
            return edited

        to = ["sentinel", "--destination-url", url, "--destination-ca-file", ca]
        if route == "archive":  # a backlog that is read at the disk's speed
            live.collect("--archive", live.home / "archive", "--since", "5d")
        with running(
            live,
            "fluent-bit",
            route,
            format,
            to,
            env,
            sign_in_at_the_stand_in,
        ):
            arrive(live, server)
    assert 413 not in server.statuses
    assert_own_times(server)
