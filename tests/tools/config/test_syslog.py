"""`config --destination syslog`, in the real shippers, into the real rsyslog."""

import pytest
from support.odd_events import ODD, odd_event
from support.rsyslog import Rsyslog
from support.shippers import recorded, running
from support.world import wait_until

from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time

pytestmark = pytest.mark.integration

SHIPPERS = ["fluent-bit", "vector", "syslog-ng"]
FORGER = "a|b=c\\d\r\n<14>Jan  1 00:00:00 x y: CEF:0|RSA|x|1|1|x|1|externalId=1 suser=佐藤\\"


def wait_for(rsyslog, count):
    wait_until(lambda: len(rsyslog.lines) >= count, f"{count} lines")


@pytest.mark.parametrize(
    ("name", "route", "scheme"),
    [
        *((name, "exec", scheme) for name in SHIPPERS for scheme in ("tcp", "tls")),
        ("fluent-bit", "forward", "tls"),
        ("fluent-bit", "archive", "tcp"),
        ("vector", "forward", "tcp"),
        ("vector", "archive", "tls"),
    ],
)
def test_each_event_is_one_whole_line_and_can_be_proved(live, pki, name, route, scheme):
    (forged,) = live.add([at := live.now - 3 * DAY], userId=FORGER)
    live.add([live.now - DAY], userId="é" * 5000, eventDescription="d" * 900, more="=" * 900)
    live.spread(500, over=HOUR)
    exported = live.run("export", *live.common, "--since", "5d", "--format", "cef").records
    lines = sorted(record["message"] for record in exported)
    assert max(len(line.encode()) for line in lines) > 4096
    with Rsyslog(live.home, pki if scheme == "tls" else None) as rsyslog:
        to = ["syslog", "--destination-url", rsyslog.url]
        if scheme == "tls":
            to += ["--destination-ca-file", pki / "ca.pem"]
        with running(live, name, route, "cef", to):
            wait_for(rsyslog, len(lines))
    assert sorted(line for *_, line in rsyslog.lines) == lines
    assert {(host, program.split("[")[0].rstrip(":")) for _, host, program, _ in rsyslog.lines} == {
        ("rsa-id-plus", "userevents")
    }
    (event,) = (event for event in rsyslog.events if event["externalId"] == forged)
    assert (event["suser"], event["rt"]) == (FORGER, str(at))
    (time,) = (time for time, *_, line in rsyslog.lines if f"externalId={forged} " in line)
    assert time[5:19] == format_time(at)[5:19]

    against = ["verify", *live.common, "--against", rsyslog.file, "--json"]
    assert live.run(*against).json["missing"] == 0
    rsyslog.file.write_bytes(rsyslog.file.read_bytes().split(b"\n", 1)[1])
    assert live.run(*against, code=1).json["missing"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPERS)
def test_odd_events_and_an_outage_between_polls(live, name):
    for number, (fields, _) in enumerate(ODD.values()):
        live.add_raw(at := live.now - MINUTE + number, odd_event(at, fields, number))
    with Rsyslog(live.home) as rsyslog:
        to = ["syslog", "--destination-url", rsyslog.url]
        with running(live, name, "exec", "cef", to) as shipper:
            wait_for(rsyslog, len(ODD))
            assert len(rsyslog.events) == len(ODD)
            rsyslog.stop()
            if name == "vector":
                wait_until(lambda: "refused" in shipper.log.read_text(), "a probe to notice")
            stored = set(live.spread(500, over=MINUTE))
            wait_until(
                lambda: "refused" in shipper.log.read_text() or recorded(live) > 500, "a try"
            )
            rsyslog.start()
            wait_until(
                lambda: stored <= {event.get("externalId") for event in rsyslog.events}, "the rest"
            )


@pytest.mark.slow
@pytest.mark.parametrize("name", SHIPPERS)
@pytest.mark.parametrize("fault", ["another CA", "another name"])
def test_nothing_goes_to_a_receiver_that_cannot_prove_who_it_is(live, pki, name, fault):
    live.spread(5, over=HOUR)
    if fault == "another name":
        for ending in ("pem", "key"):
            (pki / f"client.{ending}").replace(pki / f"server.{ending}")
    ca_file = pki / "ca.pem" if fault == "another name" else live.ca_file
    with Rsyslog(live.home, pki) as rsyslog:
        to = ["syslog", "--destination-url", rsyslog.url, "--destination-ca-file", ca_file]
        with running(live, name, "exec", "cef", to) as shipper:
            wait_until(lambda: "certificate" in shipper.log.read_text().lower(), "the refusal")
            shipper.kill_together()  # asked to stop, Vector would wait a minute for the receiver
    assert rsyslog.lines == []
