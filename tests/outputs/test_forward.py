"""Only the exact ack confirms."""

import json
import re
import socket
import threading
import time

import pytest
import trustme
from support.network import server_tls
from support.receiver import Receiver
from support.shippers import free_port
from support.world import VirtualClock, ids, wait_until

from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.errors import ReceiverUnavailable, Stopped, UsageError
from fluent_input_userevents.formats import converter
from fluent_input_userevents.outputs import forward
from fluent_input_userevents.outputs.address import parse_address
from fluent_input_userevents.outputs.route import Route, receiver_of
from fluent_input_userevents.rsa.events import Event
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, format_time

NOT_AN_ACK = ["close", "silence", {}, {"ack": "another"}, {"ack": None}, [], b"\xc1", b"HTTP/1.1"]


def output_to(receiver, lifetime=None, **options):
    route = Route(forward=parse_address(receiver.address), **options)
    target = receiver_of(route, route.forward)
    lifetime = lifetime or Lifetime(VirtualClock())
    output = forward.ForwardOutput(
        target,
        "rsa.{log}",
        converter("raw"),
        lifetime,
        route.line_limit,
        route.arrival_time,
        route.arrival_hour,
    )
    output.timeout = 0.3
    return output


def test_events_go_packed_with_their_own_times(world):
    times = [world.now - HOUR + 7 * n for n in range(450)]
    stored = world.add(times, userId="佐藤 😀")
    admin = world.spread(3, over=MINUTE, log="admin")
    with Receiver() as receiver:
        result = world.collect("--forward", receiver.address)
        assert (result.out, result.err) == (b"", "")
        assert (ids(receiver.records), receiver.times) == (stored, times)
        assert receiver.records[0]["userId"] == "佐藤 😀"
        world.collect("--forward", receiver.address, "--log", "admin,user", "--tag", "x.{log}")
    assert ids(receiver.records) == stored + admin
    assert [(tag, options["size"]) for tag, _, options in receiver.frames] == [
        *[("rsa.user", 200), ("rsa.user", 200), ("rsa.user", 50), ("x.admin", 3)]
    ]


@pytest.mark.parametrize("reply", NOT_AN_ACK, ids=str)
def test_anything_else_means_reconnect_and_resend(reply):
    with Receiver() as receiver:
        receiver.replies.append(reply)
        output = output_to(receiver)
        output.write("user", [Event(1, 1000, {"eventId": "1"})])
        output.close()
    assert ids(receiver.records) == ["1"]
    assert len(receiver.sizes) >= 2


def test_no_connection_stays_open_between_polls():
    with Receiver() as receiver:
        output = output_to(receiver)
        for key in (1, 2):
            output.write("user", [Event(key, 1000, {"eventId": str(key)})])
            output.after_poll(LOGS["user"])
            wait_until(lambda key=key: receiver.hangups == key, "the connection to end")
    assert ids(receiver.records) == ["1", "2"]


def test_it_gives_up_in_the_end():
    with Receiver() as receiver, pytest.raises(ReceiverUnavailable, match="own log says why"):
        receiver.replies.extend([{}] * 100)
        output_to(receiver).write("user", [Event(1, 1000, {})])


def test_a_receiver_that_closes_after_each_frame(world):
    stored = world.spread(700, over=HOUR)
    with Receiver() as receiver:
        receiver.replies.extend(["ack, then close"] * 10)
        assert world.collect("--forward", receiver.address).err == ""
    assert ids(receiver.records) == stored


def test_frames_are_bounded_and_no_event_is_dropped(world):
    stored = world.add(range(world.now - HOUR, world.now - HOUR + 30), userId="x" * 100_000)
    stored += world.add([world.now - MINUTE], userId="y" * 8_000_000, big=10**30)
    with Receiver() as receiver:
        world.collect("--forward", receiver.address)
    assert ids(receiver.records) == stored
    assert max(receiver.sizes) <= forward.LARGEST_FRAME
    assert receiver.records[-1]["truncated"] == ["userId"]
    assert receiver.records[-1]["big"] == str(10**30)


def test_nothing_unconfirmed_is_recorded(world):
    stored = world.spread(500, over=HOUR)
    with Receiver() as receiver:
        receiver.replies.extend([None, *[{}] * 100])
        world.collect("--forward", receiver.address, "--time-limit", "2s", code=5)
    assert world.collect().ids == stored[200:]


@pytest.fixture
def slow_acks(monkeypatch):
    """Every acknowledgement counts as slow."""
    monkeypatch.setattr(forward, "SLOW_ACK", 0)


def frame_sizes(receiver):
    return [len(entries) for _, entries, _ in receiver.frames]


@pytest.mark.parametrize(("log", "format"), [("user", "raw"), ("user", "ecs"), ("admin", "raw")])
def test_a_slow_receiver_gets_many_pages_in_each_frame(world, slow_acks, log, format):
    stored = world.spread(16_000, over=20 * HOUR, log=log)
    with Receiver() as receiver:
        world.collect("--forward", receiver.address, "--log", log, "--format", format)
    assert ids(each.get("rsa", each) for each in receiver.records) == stored
    assert frame_sizes(receiver)[:2] == [LOGS[log].page_size] * 2
    assert len(receiver.frames) <= 6 and 6000 < max(frame_sizes(receiver)) <= forward.SLOW_BATCH


def test_one_slow_ack_changes_nothing(world):
    world.spread(1000, over=HOUR)
    with Receiver() as receiver:
        receiver.before_reply = lambda size: time.sleep(0 if receiver.frames else 0.6)
        world.collect("--forward", receiver.address)
    assert frame_sizes(receiver) == [200] * 5


def test_a_unix_socket_gets_one_page_at_a_time(world, slow_acks, tmp_path_factory):
    world.spread(1000, over=HOUR)
    with Receiver(socket.AF_UNIX, str(tmp_path_factory.mktemp("u") / "s")) as receiver:
        world.collect("--forward", receiver.address)
    assert frame_sizes(receiver) == [200] * 5


@pytest.mark.parametrize("refusal", ["close", "silence"])
def test_a_slow_receiver_with_a_limit_gets_smaller_frames(world, slow_acks, monkeypatch, refusal):
    monkeypatch.setattr(forward, "LONG_WAIT", 0.3)
    stored = world.spread(4000, over=HOUR)
    with Receiver() as receiver:
        receiver.before_reply = lambda size: refusal if size > 1_100_000 else None
        world.collect("--forward", receiver.address)
    assert ids(receiver.records) == stored and max(receiver.sizes) > 1_100_000


def test_gathered_pages_are_not_recorded_until_they_are_confirmed(world, slow_acks):
    stored = world.spread(3000, over=HOUR)
    with Receiver() as receiver:
        receiver.replies.extend([None, None, *[{}] * 100])
        world.collect("--forward", receiver.address, code=5)
    assert world.collect().ids == stored[400:]


def test_gathered_pages_are_delivered_when_rsa_fails(world, slow_acks):
    stored = world.spread(3000, over=HOUR)

    def fail_from_the_sixth_page(query):
        if query.number >= 5:
            world.tenant.most_served = -1

    world.tenant.before_page = fail_from_the_sixth_page
    with Receiver() as receiver:
        world.collect("--forward", receiver.address, "--concurrency", "1", code=4)
    assert ids(receiver.records) == stored[:1000]


@pytest.mark.parametrize("limit", ["5s", "60s"])
def test_a_slow_rsa_holds_no_page_back_for_long(world, slow_acks, limit):
    stored = world.spread(3000, over=HOUR)
    world.tenant.before_page = lambda query: world.wait(SECOND if query.size > 1 else 0)
    with Receiver() as receiver:
        for _ in range(8):
            world.collect("--forward", receiver.address, "--concurrency=1", "--time-limit", limit)
    assert ids(receiver.records) == stored and max(frame_sizes(receiver)) <= 800


def test_a_frame_that_is_held_is_not_repeated_and_status_says_so(world, monkeypatch):
    monkeypatch.setattr(forward, "LONG_WAIT", 0.05)
    stored, seen = world.spread(50, over=HOUR), []

    def hold(size):
        if size:
            wait_until(lambda: "in 0.4s" in str(world.state.health.failure), "four warnings")
            seen.append(world.run_process("status", *world.common).text)

    with Receiver() as receiver:
        receiver.before_reply = hold
        result = world.collect("--forward", receiver.address)
    assert ids(receiver.records) == stored and receiver.sizes[1:] == [0]
    assert "still waiting" in result.err and "did not confirm" in seen[0]
    assert world.state.health.last_error is None


@pytest.mark.parametrize(("count", "days"), [(3, 39), (1000, 39), (1000, 20), (12_000, 39)])
def test_an_outage_at_the_start_of_all_history_loses_nothing(world, count, days):
    stored = world.spread(count, over=HOUR, ago=days * DAY)
    with Receiver() as receiver:
        receiver.replies.extend(["close"] * 100)
        world.collect("--forward", receiver.address, "--since", "all", code=5)
        receiver.replies.clear()
        world.wait(2 * HOUR)
        assert "purged" not in world.collect("--forward", receiver.address).err
    assert ids(receiver.records) == stored and not world.state.progress.lost


@pytest.mark.parametrize("follow", [True, False])
def test_only_a_run_that_follows_waits_for_ever(world, monkeypatch, follow):
    monkeypatch.setattr(forward, "LONG_WAIT", 0.05)
    monkeypatch.setattr(forward, "LONGEST_SINGLE_WAIT", 0.1)
    stored = world.spread(5, over=HOUR)

    def hold(size):
        if size and not receiver.frames:
            world.wait(2 * MINUTE)
            wait_until(lambda: re.search("in 0.4s|in time", str(world.state.health.failure)), "it")

    with Receiver() as receiver:
        receiver.before_reply = hold
        more = ["--follow", "--time-limit", "3m"] if follow else []
        world.collect("--forward", receiver.address, *more, code=0 if follow else 5)
    assert world.state.counters.delivered == (len(stored) if follow else 0)


def test_a_stop_ends_the_wait():
    lifetime = Lifetime(VirtualClock())
    released = threading.Event()
    with Receiver() as receiver:
        receiver.before_reply = lambda size: lifetime.stop() or released.wait()
        output = output_to(receiver, lifetime)
        with pytest.raises(Stopped):
            output.write("user", [Event(1, 1000, {})])
        released.set()
        output.close()


def test_a_rejected_frame_is_repeated_ever_more_rarely():
    clock, tries = VirtualClock(), []
    start = clock.monotonic()
    with Receiver() as receiver:
        receiver.before_reply = lambda size: tries.append(clock.monotonic() - start) or {}
        output = output_to(receiver, Lifetime(clock))
        while len(tries) < 8:  # Each turn is a poll.
            with pytest.raises(ReceiverUnavailable, match="ever longer pauses"):
                output.write("user", [Event(1, 1000, {})])
            receiver.replies.append(None)
            output.write("admin", [Event(1, 1000, {})])
            clock.sleep(1, None)
        output.close()
    assert tries == pytest.approx([0, 5, 15, 35, 75, 155, 315, 635], abs=0.01)


def test_arrival_times_differ_and_are_fresh_at_each_try():
    clock = VirtualClock()
    events = [Event(n, 1000, {"timestamp": "its own"}) for n in range(3)]
    with Receiver() as receiver:
        output = output_to(receiver, Lifetime(clock, patience=2 * DAY), arrival_time=True)

        def fail_after_a_day(size):
            if len(receiver.sizes) == 1:
                clock.ms += DAY
                return "close"
            return None

        receiver.before_reply = fail_after_a_day
        output.write("user", events)
        output.close()
    assert receiver.times == pytest.approx([clock.now()] * 3, abs=1)
    assert len({stamp for stamp, _ in receiver.frames[0][1]}) == 3
    assert receiver.records == [event.record for event in events]


def test_the_fields_for_fluent_bits_loki_output():
    with Receiver() as receiver:
        output = output_to(receiver, arrival_time=True, arrival_hour=True)
        output.write("user", [Event(1, 1000, {"a": text * 100}) for text in ("x", "\x01")])
        output.close()
    plain, escaped = receiver.records
    assert plain == {"a": "x" * 100, "arrival_hour": format_time(int(receiver.times[0]))[:13]}
    assert len(escaped["arrival_padding"]) > 400


@pytest.mark.parametrize("character", ["x", "é", "😀", "\x01", "\x7f", '"'])
def test_the_line_limit_is_for_the_line_that_a_shipper_makes(character):
    with Receiver() as receiver:
        output = output_to(receiver, line_limit=5000)
        output.write("user", [Event(n, 1000, {"a": character * n}) for n in (300, 5000)])
        output.close()
    whole, cut = receiver.records
    assert whole == {"a": character * 300} and cut["truncated"] == ["a"]
    assert 4980 < len(json.dumps(cut, separators=(",", ":"))) < 5000


def test_following_outlasts_an_absent_receiver(live):
    stored, port = live.spread(50, over=HOUR), free_port()
    process = live.start("collect", *live.common, "--follow", "--forward", f"127.0.0.1:{port}")
    assert b"new checkpoint" in process.stderr.readline()
    assert b"refused" in process.stderr.readline()
    with Receiver(address=("127.0.0.1", port)) as receiver:
        wait_until(lambda: ids(receiver.records) == stored, "events")


@pytest.mark.parametrize("family", ["AF_INET6", "AF_UNIX"])
def test_ipv6_and_unix_sockets(world, tmp_path_factory, family):
    stored = world.spread(5, over=HOUR)
    address = ("::1", 0) if family == "AF_INET6" else str(tmp_path_factory.mktemp("u") / "s")
    try:
        receiver = Receiver(getattr(socket, family), address)
    except OSError:
        pytest.skip(f"this machine has no {family} loopback")
    with receiver:
        world.collect("--forward", receiver.address)
    assert ids(receiver.records) == stored


def test_tls_with_a_client_certificate(world, pki):
    stored = world.spread(5, over=HOUR)
    client = ["--forward-cert-file", pki / "client.pem", "--forward-key-file", pki / "client.key"]
    with Receiver(tls=server_tls(pki, client_certificates=True)) as receiver:
        to = ["--forward", receiver.address]
        assert "--forward-ca-file" in world.collect(*to, *client, code=5).err
        to += ["--forward-ca-file", pki / "ca.pem"]
        world.collect(*to, "--time-limit", "1.5s", code=5)
        world.collect(*to, *client)
    assert ids(receiver.records) == stored


def test_the_shared_key_handshake(world):
    stored = world.spread(5, over=HOUR)
    (world.home / "shared").write_bytes("s3cret\r\n".encode("utf-16"))
    with Receiver(key="s3cret", password="pa55") as receiver:
        to = ["--forward", receiver.address, "-v"]
        assert "wants a shared key" in world.collect(*to, code=5).err
        to += ["--forward-shared-key-file", world.home / "shared", "--forward-user", "rsa"]
        assert "needs both" in world.collect(*to, code=2).err
        wrong = world.collect(*to, env={"USEREVENTS_FORWARD_PASSWORD": "no"}, code=5)
        assert "refused the handshake" in wrong.err
        result = world.collect(*to, env={"USEREVENTS_FORWARD_PASSWORD": "pa55"})
    assert ids(receiver.records) == stored
    assert "s3cret" not in result.err and "pa55" not in result.err


def test_a_receiver_must_prove_that_it_knows_the_key(world):
    world.spread(5, over=HOUR)
    with Receiver(key="guess", impostor=True) as receiver:
        env = {"USEREVENTS_FORWARD_SHARED_KEY": "s3cret"}
        assert (
            "could not prove" in world.collect("--forward", receiver.address, env=env, code=5).err
        )
    assert receiver.sizes == []


@pytest.mark.parametrize(
    "typed", ["", "24224", "host:0", "host:99999", "::1:24224", "a b:1", "a..b"]
)
def test_bad_addresses(typed):
    with pytest.raises(UsageError, match="HOST:PORT"):
        parse_address(typed)


def test_a_renewed_client_certificate_is_used_without_a_restart(pki, caplog):
    renewed = trustme.CA()
    renewed.cert_pem.write_to_path(pki / "renewed-ca.pem")
    certificate = renewed.issue_cert("renewed.example")
    tls = server_tls(pki, client_certificates=True)
    tls.load_verify_locations(pki / "renewed-ca.pem")
    files = {"ca": "ca.pem", "cert": "client.pem", "key": "client.key"}
    with Receiver(tls=tls) as receiver:
        output = output_to(
            receiver, **{f"forward_{k}_file": str(pki / v) for k, v in files.items()}
        )
        output.timeout = 10
        output.write("user", [Event(1, 1000, {})])
        certificate.cert_chain_pems[0].write_to_path(pki / "client.pem")
        output.write("user", [Event(2, 1000, {})])
        assert "Keeping the certificates in use" in caplog.text
        certificate.private_key_pem.write_to_path(pki / "client.key")
        output.write("user", [Event(3, 1000, {})])
        output.close()
    assert receiver.clients == ["collector.example", "renewed.example"]
    assert len(receiver.records) == 3


def test_a_replaced_shared_key_is_used_without_a_restart(tmp_path):
    (tmp_path / "shared").write_text("old\n")
    with Receiver(key="old") as receiver:
        output = output_to(receiver, forward_shared_key_file=str(tmp_path / "shared"))
        output.timeout = 10
        output.write("user", [Event(1, 1000, {})])
        receiver.security["key"] = "newer"
        receiver.replies.append("close")
        (tmp_path / "shared").write_text("newer\n")
        output.write("user", [Event(2, 1000, {})])
        output.close()
    assert len(receiver.records) == 2


@pytest.mark.parametrize("terse", [False, True])
@pytest.mark.parametrize("name", ["SHARED_KEY", "PASSWORD"])
@pytest.mark.parametrize(
    ("form", "cause"), [("{}\n", "ends in a line break"), ('"{}"', "is in quotes")]
)
def test_what_is_odd_about_a_refused_secret_is_named(world, name, form, cause, terse):
    world.spread(1, over=HOUR)
    env = {"USEREVENTS_FORWARD_SHARED_KEY": "s3cret", "USEREVENTS_FORWARD_PASSWORD": "s3cret"}
    env[f"USEREVENTS_FORWARD_{name}"] = form.format("s3cret")
    with Receiver(key="s3cret", password="s3cret", terse=terse) as receiver:
        to = ["--forward", receiver.address, "--forward-user", "rsa"]
        err = world.collect(*to, env=env, code=5).err
    assert f"USEREVENTS_FORWARD_{name} {cause}" in err and "s3cret" not in err
