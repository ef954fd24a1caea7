"""`status`, and collecting several logs."""

import pytest
from support import keys
from support.faults import answer, stall
from support.world import ids, parse_lines, rsa_key

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE

ALL_LOGS = ["--log", "user", "--log", "admin", "--log", "system"]


def test_status_in_three_forms(world):
    world.spread(5, over=HOUR)
    world.collect()
    world.add([world.now - MINUTE])
    world.collect()
    world.tenant.faults.append(answer(429, Retry_After="600"))
    world.collect(code=4)
    where, before = ["--checkpoint-dir", world.directory], len(world.tenant.requests)

    (status,) = world.run("status", *where, "--json").json["logs"]
    assert [status[name] for name in ("tenant", "delivered", "late", "lost")] == ["acme", 6, 1, []]
    assert status["position"] <= status["last_success"] < status["wait_until"]
    assert "asked for a wait" in status["last_error"]["message"]
    text = world.run("status", *where).text
    assert "6 events, of which 1 recovered late" in text and "waiting" in text
    metrics = world.run("status", *where, "--prometheus").text
    assert 'userevents_delivered_events_total{log="user",tenant="acme"} 6.0\n' in metrics
    assert 'userevents_requests_total{log="user",status="429",tenant="acme"} 1.0\n' in metrics
    assert len(world.tenant.requests) == before


def test_lag_is_that_of_the_last_good_poll(world):
    world.run("collect", "--key-file", world.key_file)
    world.run("status", "--max-lag", "15m")  # quiet, and healthy
    with open_checkpoint(world.home / ".local/state/userevents/acme/user.sqlite") as checkpoint:
        checkpoint.state.health.last_success -= 20 * MINUTE
        checkpoint.save()
    assert (
        "20m" in world.run("status", "--key-file", world.key_file, "--max-lag", "15m", code=1).text
    )


def test_status_shows_a_range_lost_to_retention(world):
    world.collect()
    world.service_clock.shift = 41 * DAY
    assert "are lost" in world.collect().err
    assert "past retention" in world.run("status", *world.common).text


def test_each_log_has_its_own_checkpoint_and_retention(world):
    stored = world.spread(300, over=39 * DAY)
    stored += world.spread(900, over=89 * DAY, log="admin") + world.spread(
        250, 89 * DAY, log="system"
    )
    assert sorted(world.collect(*ALL_LOGS, "--since", "90d").ids) == sorted(stored)
    assert world.collect(*ALL_LOGS).ids == []
    report = world.run("verify", *world.common, "--json").json["logs"]
    assert {log["log"]: log["at_rsa"] for log in report} == {
        "user": 300,
        "admin": 900,
        "system": 250,
    }


def test_a_log_without_its_scope_does_not_hold_up_the_others(world):
    stored = world.spread(300, over=HOUR)
    oauth = world.oauth(keys.pem(rsa_key()), rsa_key().public_key())
    result = world.collect(*oauth, "--log", "admin", "--log", "user", code=3)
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
