"""`check`, `status`, several logs, and what a person at a terminal sees."""

import json
import os
import pty
import re
from contextlib import suppress

import pytest
from support import keys
from support.faults import answer, stall
from support.hosts import free_port
from support.receiver import Receiver
from support.world import ids, parse_lines, rsa_key

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE

ALL_LOGS = ["--log", "user", "--log", "admin", "--log", "system"]


def failures(result):
    return [line for line in result.text.splitlines() if line.startswith("FAIL")]


def test_check_goes_through_everything_and_delivers_nothing(live):
    live.spread(5, over=HOUR)
    with Receiver() as receiver:
        result = live.run(
            "check", *live.common, "--log", "user,admin", "--forward", receiver.address
        )
    assert [line.split()[:2] for line in result.text.splitlines()] == [
        ["ok", step]
        for step in (
            *("key", "URL", "proxy", "TLS", "clock", "token", "permission", "token", "permission"),
            *("checkpoint", "forward"),
        )
    ]
    assert "example.com" not in result.text
    assert receiver.sizes == [] and not live.directory.exists()


def test_check_is_content_with_a_key_as_kubernetes_mounts_it(live):
    live.key_file.chmod(0o440)
    assert "warn" not in live.run("check", *live.common).text


def test_check_warns_of_a_readable_key_and_a_wrong_clock(live):
    live.key_file.chmod(0o644)
    live.service_clock.shift = 10 * MINUTE
    warnings = re.findall(r"^warn (.*)", live.run("check", *live.common).text, re.M)
    assert "chmod 600" in warnings[0] and "10m behind" in warnings[1]


@pytest.mark.parametrize(
    ("member", "value", "advice"),
    [
        ("accessID", lambda old: "unknown", "does not know this accessID"),
        ("adminRestApiUrl", lambda old: old + "/v1", "issued for another URL"),
        ("accessKey", lambda old: keys.pem(rsa_key(1)), "cannot verify the signature"),
    ],
)
def test_check_tells_the_403s_apart(live, member, value, advice):
    members = json.loads(live.key_file.read_text())
    live.key_file.write_text(json.dumps({**members, member: value(members[member])}))
    (failure,) = failures(live.run("check", *live.common, code=3))
    assert advice in failure


def test_check_names_each_other_mistake(live):
    oauth = live.oauth(keys.pem(rsa_key()), rsa_key().public_key())
    closed = f"127.0.0.1:{free_port()}"
    for options, code, advice in [
        ([*oauth, "--log", "admin", "--log", "user"], 3, "permission rsa.audit.admin"),
        ([*oauth, "--client-id", "nobody"], 3, "--client-id"),
        ([*oauth, "--url", f"{live.server.origin}/oauth"], 2, "auth host"),
        (oauth[:2], 2, "--client-id, --issuer, --url"),
        (["--url", f"{live.server.origin}/wrong"], 2, "404"),
        (["--url", f"http://{closed}"], 4, "refused"),
        (["--key-file", "absent.key"], 2, "No such file"),
        (["--checkpoint-dir", live.key_file / "below"], 6, "--checkpoint-dir"),
        (["--forward", closed], 5, "Start the receiver"),
    ]:
        (failure,) = failures(live.run("check", *live.common, *options, code=code))
        assert advice in failure


def test_status_in_three_forms(live):
    live.spread(5, over=HOUR)
    live.collect()
    live.add([live.now - MINUTE])
    live.collect()
    live.tenant.faults.append(answer(429, Retry_After="600"))
    live.collect(code=4)
    where, before = ["--checkpoint-dir", live.directory], len(live.tenant.requests)

    (status,) = live.run("status", *where, "--json").json["logs"]
    assert [status[name] for name in ("tenant", "delivered", "late", "lost")] == ["acme", 6, 1, []]
    assert status["position"] <= status["last_success"] < status["wait_until"]
    assert "asked for a wait" in status["last_error"]["message"]
    text = live.run("status", *where).text
    assert "6 events, of which 1 recovered late" in text and "waiting" in text
    metrics = live.run("status", *where, "--prometheus").text
    assert 'userevents_delivered_events_total{log="user",tenant="acme"} 6.0\n' in metrics
    assert 'userevents_requests_total{log="user",status="429",tenant="acme"} 1.0\n' in metrics
    assert len(live.tenant.requests) == before


def test_lag_is_that_of_the_last_good_poll(live):
    live.run("collect", "--key-file", live.key_file)
    live.run("status", "--max-lag", "15m")  # quiet, and healthy
    with open_checkpoint(live.home / ".local/state/userevents/acme/user.sqlite") as checkpoint:
        checkpoint.state.health.last_success -= 20 * MINUTE
        checkpoint.save()
    assert "20m" in live.run("status", "--key-file", live.key_file, "--max-lag", "15m", code=1).text


def test_status_shows_a_range_lost_to_retention(live):
    live.collect()
    live.service_clock.shift = 41 * DAY
    assert "are lost" in live.collect().err
    assert "past retention" in live.run("status", *live.common).text


def test_each_log_has_its_own_checkpoint_and_retention(live):
    stored = live.spread(300, over=39 * DAY)
    stored += live.spread(900, over=89 * DAY, log="admin") + live.spread(
        250, 89 * DAY, log="system"
    )
    assert sorted(live.collect(*ALL_LOGS, "--since", "90d").ids) == sorted(stored)
    assert live.collect(*ALL_LOGS).ids == []
    report = live.run("verify", *live.common, "--json").json["logs"]
    assert {log["log"]: log["at_rsa"] for log in report} == {
        "user": 300,
        "admin": 900,
        "system": 250,
    }


def test_a_log_without_its_scope_does_not_hold_up_the_others(live):
    stored = live.spread(300, over=HOUR)
    oauth = live.oauth(keys.pem(rsa_key()), rsa_key().public_key())
    result = live.collect(*oauth, "--log", "admin", "--log", "user", code=3)
    assert result.ids == stored
    assert "admin log" in result.err


@pytest.mark.parametrize("fault", [stall, answer(503, Retry_After="600"), answer(403, b"{}")])
def test_nor_does_one_that_fails_while_following(live, fault):
    live.tenant.fault_for = lambda request: fault if "admin" in request.path else None
    options = ["--log", "admin,user", "--follow", "--interval", "0.05s"]
    process = live.start("collect", *live.common, *options)
    for _ in range(2):
        new = live.spread(1, over=HOUR)
        assert ids(parse_lines(process.stdout.readline())) == new


def on_a_terminal(live, *arguments, streams):
    ours, theirs = pty.openpty()
    with (live.home / "events").open("wb") as file:
        process = live.start(*arguments, **{"stdout": file, **dict.fromkeys(streams, theirs)})
    os.close(theirs)
    screen = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while data := terminal.read(65536):
            screen += data
    assert process.wait() == 0
    return screen.decode()


def test_a_terminal_gets_a_progress_bar_and_a_summary(live):
    live.spread(2000, over=20 * HOUR)
    live.tenant.before_page = lambda query: live.tenant.released.wait(0.07)
    screen = on_a_terminal(live, "export", *live.common, "--concurrency", "1", streams=["stderr"])
    assert re.search(r"user \[#+\.*\] +\d+%", screen)
    assert "Delivered 2,000 events" in screen.splitlines()[-1]


def test_an_event_cannot_steer_a_terminal(live):
    name = "é\x1b[2J\x9b2J\u202e"
    live.add([live.now - HOUR], userId=name)
    line = on_a_terminal(live, "export", *live.common, streams=["stdout"]).strip()
    assert line.isprintable() and "é" in line
    assert json.loads(line)["userId"] == name


def test_the_demo_on_a_terminal_fits_one_screen(live):
    lines = on_a_terminal(live, "demo", streams=["stdout", "stderr"]).splitlines()
    assert len(lines) <= 23
    assert max(len(line.replace("\x1b[K", "")) for line in lines) <= 80
    screen = "\n".join(lines)
    assert re.search(
        r"delivers 500 events.*finds it:\n +\d\d:.*total +501 +501 +0\nComplete", screen, re.S
    )
    assert lines[-1].startswith("Next: ")
