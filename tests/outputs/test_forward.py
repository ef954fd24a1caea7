"""Only the exact ack confirms."""

import socket

import pytest
import trustme
from support.network import server_tls
from support.receiver import Receiver
from support.shippers import free_port
from support.world import VirtualClock, ids, wait_until

from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.errors import ReceiverUnavailable, UsageError
from fluent_input_userevents.formats import converter
from fluent_input_userevents.outputs import forward
from fluent_input_userevents.outputs.address import parse_address
from fluent_input_userevents.outputs.route import Route, receiver_of
from fluent_input_userevents.rsa.events import Event
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import HOUR, MINUTE

NOT_AN_ACK = ["close", "silence", {}, {"ack": "another"}, {"ack": None}, [], b"\xc1", b"HTTP/1.1"]


def output_to(receiver, **options):
    route = Route(forward=parse_address(receiver.address), **options)
    target = receiver_of(route, route.forward)
    output = forward.ForwardOutput(target, "rsa.{log}", converter("raw"), Lifetime(VirtualClock()))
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
