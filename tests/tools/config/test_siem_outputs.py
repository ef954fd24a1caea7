"""`config --destination`, in the real shippers: into mocks for what cannot be run."""

import json
import re
import signal
import threading
from collections import Counter

import pytest
from support import mock_siems
from support.mock_siems import mock_server
from support.shippers import milliseconds, original, recorded, running
from support.world import ids, parse_lines, wait_until

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytestmark = pytest.mark.integration

GUID = "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
SPLUNK_TOKEN = {"SPLUNK_HEC_TOKEN": mock_siems.SECRET}


def arrive(live, server, seconds=60):
    def have_all():
        return {original(record)["eventId"] for record in server.records[:]} == set(
            live.stored["user"]
        )

    wait_until(have_all, "the events", seconds)


def assert_own_times(server):
    for record in server.records:
        assert milliseconds(record["held"]) == milliseconds(original(record)["timestamp"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fluent-bit", "vector", "fluentd"])
def test_an_index_with_tls_a_password_and_too_much_to_do(live, name):
    live.spread(50, over=HOUR)
    env = {"USEREVENTS_DESTINATION_PASSWORD": mock_siems.AWKWARD_SECRET}
    with mock_server(mock_siems.secured_index, ca := live.home / "ca.pem") as server:
        kind = "opensearch" if name == "fluentd" else "elasticsearch"
        to = [kind, "--destination-url", f"{server.url}/below", "--destination-user", "a user"]
        with running(live, name, "exec", "raw", [*to, "--destination-ca-file", ca], env):
            arrive(live, server)


@pytest.mark.parametrize("route", ["exec", "forward"])
def test_vector_gives_no_receipt_for_a_batch_with_a_429_and_a_400(live, route):
    stored, statuses = live.spread(50, over=HOUR), [429, 400]

    def index(request, body):
        documents = parse_lines(body)[1::2]
        refused = [statuses.pop() for _ in documents[: len(statuses)]]
        error = {"type": "some_exception", "reason": "not now"}
        items = [{"status": status, "error": error} for status in refused]
        items += [{"status": 201} for _ in documents[len(refused) :]]
        reply = {"errors": bool(refused), "items": [{"index": item} for item in items]}
        return 200, reply, documents[len(refused) :]

    with mock_server(index) as server:
        to = ["opensearch", "--destination-url", server.url]
        with running(live, "vector", route, "raw", to):
            arrive(live, server)
            wait_until(lambda: recorded(live) == len(stored), "the receipt")


@pytest.mark.slow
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
    with mock_server(index) as server:
        to = ["opensearch", "--destination-url", server.url]
        with running(live, "vector", route, "raw", to, env) as shipper:
            arrive(live, server)
            shipper.stop()
            shipper.start()
            refusing.set()
            live.add([live.now - MINUTE], userId="slow")
            wait_until(lambda: any(b"slow" in body for body in server.bodies), "a request")
            live.add([live.now - MINUTE] * 50, userId="unwelcome")
            wait_until(lambda: sum(b"unwelcome" in b for b in server.bodies) > 3, "some refusals")
            shipper.stop(how)
            refusing.clear()
            shipper.start()
            arrive(live, server, 30)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["exec", "forward"])
def test_vector_gives_splunk_no_surplus_copies_after_an_outage_and_a_refusal(live, route):
    stored = live.spread(50, over=HOUR)
    with mock_server(mock_siems.splunk) as server:
        server.failures.extend([403, 503, 503, 503, 503])
        to = ["splunk", "--destination-url", server.url]
        with running(live, "vector", route, "raw", to, SPLUNK_TOKEN):
            arrive(live, server)
            wait_until(lambda: live.state.counters.delivered == len(stored), "the receipt")
    assert sorted(ids(server.records)) == sorted(stored)


def test_vectors_receipt_waits_for_splunks_indexer(live):
    stored, asked = live.spread(50, over=HOUR), []

    def splunk(request, body):
        if not request.path.startswith("/services/collector/ack"):
            status, reply, events = mock_siems.splunk(request, body)
            return status, {**reply, "ackId": 7}, events
        asked.append(live.state.counters.delivered)
        return 200, {"acks": {"7": len(asked) > 1}}, []

    with mock_server(splunk) as server:
        to = ["splunk", "--destination-url", server.url]
        with running(live, "vector", "exec", "raw", to, SPLUNK_TOKEN):
            wait_until(
                lambda: asked and live.state.counters.delivered == len(stored), "the receipt"
            )
    assert asked == [0, 0] and ids(server.records) == stored


def test_fluent_bit_names_a_channel_for_a_token_with_indexer_acknowledgement(live):
    live.spread(50, over=HOUR)

    def splunk(request, body):
        if not re.fullmatch(GUID, request.headers.get("X-Splunk-Request-Channel", "")):
            return 400, {"text": "Data channel is missing", "code": 10}, []
        return mock_siems.splunk(request, body)

    with mock_server(splunk) as server:
        to = ["splunk", "--destination-url", server.url]
        with running(live, "fluent-bit", "exec", "raw", to, SPLUNK_TOKEN):
            arrive(live, server)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fluent-bit", "vector"])
@pytest.mark.parametrize(
    ("route", "format"), [("exec", "raw"), ("forward", "ecs"), ("archive", "ocsf")]
)
def test_splunk(live, name, route, format):
    live.spread(500, over=3 * DAY)
    with mock_server(mock_siems.splunk, ca := live.home / "ca.pem") as server:
        server.failures.extend([503] * (route == "exec"))
        to = [
            "splunk",
            "--destination-url",
            f"{server.url}/services/collector",
            "--destination-ca-file",
            ca,
        ]
        with running(live, name, route, format, to, SPLUNK_TOKEN):
            arrive(live, server)
    assert_own_times(server)
    assert "sink_key" not in json.dumps(server.records)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("route", "format"), [("exec", "raw"), ("forward", "ecs"), ("archive", "raw")]
)
def test_sentinel_with_a_backlog(live, route, format):
    live.spread(20_000, over=3 * DAY)
    env = {
        "AZURE_TENANT_ID": "tenant-1",
        "AZURE_CLIENT_ID": "client-1",
        "AZURE_CLIENT_SECRET": mock_siems.SECRET,
    }
    ca = live.home / "ca.pem"
    with (
        mock_server(mock_siems.sentinel, ca) as server,
        mock_server(mock_siems.sentinel) as sign_in,
    ):
        url = f"{server.url}/dataCollectionRules/dcr-1/streams/Custom-RSA_CL"

        def sign_in_at_the_mock(text):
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
            sign_in_at_the_mock,
        ):
            arrive(live, server)
    assert 413 not in server.statuses
    assert all(re.fullmatch(r"[A-Za-z]\w*", column) for column in server.records[0])
    assert_own_times(server)


@pytest.mark.parametrize("form", [[], ["--include"]])
def test_fluentd_sends_a_rejected_event_again_to_the_index_of_its_log(live, form):
    at = live.now - HOUR
    (user,), (admin,) = (live.add([at], log) for log in ("user", "admin"))
    attempts = Counter()

    def index(request, body):
        if "_bulk" not in request.path:
            return 200, {"version": {"number": "2.19.6", "distribution": "opensearch"}}, []
        action, _ = parse_lines(body)
        attempts[action["index"]["_id"]] += 1
        if attempts[action["index"]["_id"]] > 2:
            return 200, {"errors": False, "items": []}, [action["index"]]
        item = {"status": 400, "error": {"type": "validation_exception", "reason": "shard limit"}}
        return 200, {"errors": True, "items": [{"index": item}]}, []

    def as_its_comment_says(text):
        label = re.findall(r"^#   ( *(?:</?label|</?match|@type|@label).*\n)", text, re.M)
        return text.replace("flush_interval 30s", "flush_interval 1s") + "".join(label)

    with mock_server(index) as server:
        to, more = ["opensearch", "--destination-url", server.url], ["--log", "user,admin", *form]
        with running(live, "fluentd", "exec", "raw", to, edit=as_its_comment_says, more=more):
            wait_until(lambda: len(server.records) == 2, "the third attempts")
    day = format_time(at)[:10].replace("-", ".")
    indices = {action["_id"]: action["_index"] for action in server.records}
    assert indices == {user: f"rsa-raw-{day}", admin: f"rsa-raw-admin-{day}"}
