"""TLS and proxies, in real processes."""

import os
import socket
import ssl
import subprocess
import sys
import types
from contextlib import nullcontext

import pytest
import trustme
from support.network import proxy, server_tls
from support.receiver import Receiver
from support.world import ids, parse_lines

from fluent_input_userevents.net import tls
from fluent_input_userevents.net.proxies import proxy_for
from fluent_input_userevents.net.tls import Trust
from fluent_input_userevents.times import HOUR

SYSTEM_BUNDLE = ssl.get_default_verify_paths().cafile or ""
ALL_LOGS = ["--log", "user,admin,system"]
LEAVES_EARLY = """if True:
    import atexit, sys, threading
    atexit.register(lambda: print(threading.active_count()))
    from fluent_input_userevents import read_events
    events = read_events(sys.argv[1], ca_file=sys.argv[2])
    next(events)
"""


@pytest.mark.parametrize(
    "attempt", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 3))]
)
def test_stopping_with_requests_under_way(live, attempt):
    live.spread(4000, over=HOUR)
    options = [*live.common, "--ca-file", live.ca_file]
    env = {"SSL_CERT_FILE": SYSTEM_BUNDLE}  # the real store, which takes long to load
    follower = live.start("collect", *options, "--follow", env=env)
    follower.stdout.readline()
    follower.terminate()
    follower.communicate(timeout=10)
    exporter = live.start("export", *options, env=env)
    exporter.stdout.readline()
    exporter.stdout.close()
    assert (follower.returncode, exporter.wait(10)) == (0, 5)


def test_a_program_that_leaves_read_events_early_has_no_thread_left(live):
    live.spread(1500, over=HOUR)
    live.tenant.before_page = lambda query: query.number and live.tenant.released.wait(30)
    command = [sys.executable, "-c", LEAVES_EARLY, live.key_file, live.ca_file]
    assert subprocess.check_output(command, timeout=10) == b"1\n"


def test_one_stalled_handshake_holds_up_no_other(live):
    for log in ("user", "admin", "system"):
        live.spread(100, over=HOUR, log=log)
    with proxy(stalls_first=True) as (address, _):
        process = live.start("collect", *live.common, *ALL_LOGS, env={"HTTPS_PROXY": address})
        lines = b"".join(process.stdout.readline() for _ in range(200))
        assert len(set(ids(parse_lines(lines)))) == 200
        process.terminate()
        assert (process.communicate(timeout=10)[0], process.returncode) == (b"", 0)


def test_the_way_of_macos_and_windows_verifies_too(live, monkeypatch):
    def connect(ca_file):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", "darwin")
            trust = Trust(ca_file)
        plain = socket.create_connection(live.server.server_address)
        with trust.wrap_socket(plain, server_hostname="localhost") as secured:
            return secured.version()

    assert connect(str(live.ca_file)).startswith("TLS")
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(None)


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"])
def test_a_bundle_for_requests_replaces_the_systems(live, pki, variable):
    stored, export = live.spread(5, over=HOUR), ["export", *live.common]
    assert live.run(*export, env={variable: live.ca_file, "SSL_CERT_FILE": ""}).ids == stored
    assert "not trusted" in live.run(*export, env={variable: pki / "ca.pem"}, code=2).err
    assert variable in live.run(*export, env={variable: "/absent.pem"}, code=2).err


def test_a_wrong_proxy_password_is_tried_once(live):
    stored = live.spread(5, over=HOUR)
    with proxy(password=b"user:pa#ss") as (address, heads):
        wrong = {"HTTPS_PROXY": f"http://user:wr0ng@{address}"}
        err = live.collect(*ALL_LOGS, "--follow", env=wrong, code=2).err
        assert "password" in err and "wr0ng" not in err and len(heads) == 1
        assert live.collect(env={"HTTPS_PROXY": f"http://user:pa%23ss@{address}"}).ids == stored


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_proxy_that_is_reached_over_tls(live, pki, monkeypatch, platform):
    def export(*authorities, code=0):
        (pki / "trusted.pem").write_text("".join(path.read_text() for path in authorities))
        env = {"HTTPS_PROXY": f"https://user:pass@{address}", "SSL_CERT_FILE": os.devnull}
        return live.run("export", *live.common, "--ca-file", "trusted.pem", env=env, code=code)

    monkeypatch.setattr(tls, "sys", types.SimpleNamespace(platform=platform))
    stored = live.spread(900, over=HOUR)
    with proxy(password=b"user:pass", tls=server_tls(pki)) as (address, heads):
        assert export(pki / "ca.pem", live.ca_file).ids == stored and heads
        assert "of the proxy (HTTPS_PROXY) is not trusted" in export(live.ca_file, code=2).err
        tenant = f":{live.server.server_address[1]} is not trusted"
        assert tenant in export(pki / "ca.pem", code=2).err


@pytest.mark.parametrize(
    ("listed", "host", "is_direct"),
    [
        ("*.svc", "index.logging.svc:9200", True),
        ("localhost .svc", "index.logging.svc", True),
        ("a.example; INDEX.svc:9200", "index.svc:9200", True),
        ("a.example,*", "index.svc", True),
        ("localhost 10.0.0.0/8", "10.1.2.3", True),
        ("10.*", "10.1.2.3", True),
        ("fd00::/8", "[fd00::1]:9200", True),
        ("[::1]", "[::1]:9200", True),
        ("*.svc", "index.svc.example", False),
        ("a.example svc", "mysvc", False),
        ("a.example index.svc:9200", "index.svc", False),
        ("[::1] 10.0.0.0/8 .", "192.0.2.1", False),
    ],
)
def test_no_proxy_as_other_programs_take_it(monkeypatch, listed, host, is_direct):
    monkeypatch.setenv("HTTPS_PROXY", "127.0.0.1:9")
    monkeypatch.setenv("NO_PROXY", listed)
    assert (proxy_for(f"https://{host}") is None) == is_direct


@pytest.mark.parametrize(("name", "falls_back"), [("ca-bundle.crt", True), ("5ed36f99.0", False)])
def test_a_folder_of_cas_counts_only_with_hashed_names(pki, monkeypatch, name, falls_back):
    (pki / "certs").mkdir()
    (pki / "certs" / name).touch()
    monkeypatch.setenv("SSL_CERT_DIR", str(pki / "certs"))
    monkeypatch.setenv("SSL_CERT_FILE", str(pki / "absent.pem"))
    monkeypatch.setattr(tls, "_USUAL_BUNDLES", [str(pki / "ca.pem")])
    refused = pytest.raises(ssl.SSLCertVerificationError)
    with Receiver(tls=server_tls(pki)) as server, nullcontext() if falls_back else refused:
        connect_to(server, Trust(None))


def test_a_proxy_without_a_scheme(live):
    stored = live.spread(5, over=HOUR)
    with proxy() as (address, heads):
        env = {"HTTPS_PROXY": address.replace("127.0.0.1", "localhost")}
        assert live.collect(env=env).ids == stored and heads


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("HTTPS_PROXY", "http://user:se#cret@127.0.0.1:9", "percent-encode"),
        ("https_proxy", "http://127.0.0.1:1234/cret@127.0.0.1:9", "percent-encode"),
        ("HTTPS_PROXY", "http://127.0.0.1:port", "not a usable"),
        ("ALL_PROXY", "socks5://127.0.0.1:9", "SOCKS"),
    ],
)
@pytest.mark.parametrize("command", ["collect", "check"])
def test_a_proxy_that_cannot_be_used_is_named(live, command, variable, value, message):
    result = live.run(command, *live.common, env={variable: value}, code=2)
    said = result.err + result.text
    assert f"{variable} " in said and message in said and "cret" not in said


def connect_to(receiver, trust):
    host, _, port = receiver.address.partition(":")
    trust.wrap_socket(socket.create_connection((host, port)), server_hostname=host).close()


def serving(ca):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.issue_cert("127.0.0.1").configure_cert(context)
    return Receiver(tls=context)


def test_the_issuing_ca_is_enough(tmp_path):
    root = trustme.CA()
    issuing, other = root.create_child_ca(), root.create_child_ca()
    issuing.cert_pem.write_to_path(tmp_path / "ca.pem")
    trust = Trust(str(tmp_path / "ca.pem"))
    with serving(issuing) as server:
        connect_to(server, trust)
    with serving(other) as server, pytest.raises(ssl.SSLCertVerificationError):
        connect_to(server, trust)


@pytest.mark.parametrize("variable", [None, "REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"])
def test_a_ca_file_is_read_again_when_it_changes(tmp_path, monkeypatch, caplog, variable):
    old, new, path = trustme.CA(), trustme.CA(), tmp_path / "ca.pem"
    old.cert_pem.write_to_path(path)
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    if variable:
        monkeypatch.setenv(variable, str(path))
    trust = Trust(None if variable else str(path), for_http=True)
    with serving(old) as old_server, serving(new) as new_server:
        if variable != "SSL_CERT_FILE":
            path.write_text("half written")
            connect_to(old_server, trust)
            assert "Keeping the certificates in use" in caplog.text
        new.cert_pem.write_to_path(tmp_path / "new.pem")
        (tmp_path / "new.pem").replace(path)
        connect_to(new_server, trust)
        with pytest.raises(ssl.SSLCertVerificationError):
            connect_to(old_server, trust)
