"""What a service must ride out, or name."""

import re
import resource
import shutil
import signal

import pytest
from support import keys
from support.faults import answer
from support.world import World, ids, parse_lines, rsa_key, wait_until

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.errors import CredentialsError
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.source import Source
from fluent_input_userevents.run.following import follow
from fluent_input_userevents.times import HOUR, MINUTE, format_time

REFUSAL = answer(403, b'{"message":"Access is denied"}')
OFTEN = "--interval", "0.05s"


def following(live, interval="0.05s"):
    process = live.start("collect", *live.common, "--follow", "--interval", interval)
    wait_until(lambda: live.path.exists() and live.state.health.last_success, "the first poll")
    return process


def delivers(live, process, nudge=lambda: None):
    new = live.spread(1, over=MINUTE)
    nudge()
    return ids(parse_lines(process.stdout.readline())) == new


def revoke_all_but(live, key_file):
    """Issue a key in place of the file's, and have RSA forget the earlier ones."""
    authority, new = live.tenant.authority, live.new_key("new.key")
    new.replace(key_file)
    authority._keys = dict([authority._keys.popitem()])
    authority._grants.clear()


def test_refusals_that_pass(live):
    process = following(live)
    live.tenant.faults.extend([REFUSAL] * 2)
    wait_until(lambda: live.state.health.last_error, "the refusal")
    assert "403" in live.run("status", *live.common).text
    assert delivers(live, process)


def test_refusals_that_last_end_the_run_after_some_minutes(world):
    with world.session() as session, pytest.raises(CredentialsError):
        source, started = Source(session, LOGS["user"]), world.now
        source.now()
        world.tenant.fault_for = lambda request: REFUSAL
        follow(lambda: source.fetcher.get(None, 0, 1), source, 30, {"user": False}, "user")
    assert 5 * MINUTE < world.now - started < 7 * MINUTE
    assert len(world.tenant.requests) < 30


@pytest.mark.parametrize("status", [400, 403])
def test_a_gateways_page_from_the_token_endpoint_is_an_outage(live, status):
    stored = live.spread(5, over=HOUR)
    oauth = live.oauth(keys.pem(rsa_key()), rsa_key().public_key())
    live.tenant.faults.extend([answer(status, b"<html>Blocked</html>")] * 2)
    assert live.collect(*oauth).ids == stored


def test_a_key_that_is_replaced_and_then_revoked(live):
    process = following(live)
    revoke_all_but(live, live.key_file)
    assert delivers(live, process)
    assert live.state.health.last_error is None


def test_a_replacement_that_is_another_tenants_is_refused(live):
    live.spread(1, over=HOUR)
    process = following_after_reading(live)
    with World(live.home / "other", live.clock, "globex", seed=2, https=True) as other:
        other.spread(5, over=HOUR)
        shutil.copy(other.key_file, live.key_file)
        live.tenant.fault_for = lambda request: REFUSAL
        out, err = process.communicate(timeout=20)
    assert (out, process.returncode) == (b"", 6) and b"belongs to the tenant" in err


def following_after_reading(live):
    process = live.start("collect", *live.common, "--follow", "--interval", "0.05s")
    process.stdout.readline()
    return process


def test_sighup_reads_the_key_again_and_polls(live):
    process = following(live, interval="1h")
    before = live.tenant.requests[-1].token
    live.new_key("new.key").replace(live.key_file)
    assert delivers(live, process, lambda: process.send_signal(signal.SIGHUP))
    assert live.tenant.requests[-1].token != before
    live.key_file.write_text("half a ke")
    assert delivers(live, process, lambda: process.send_signal(signal.SIGHUP))
    process.terminate()
    assert b"Keeping the key in use" in process.communicate(timeout=10)[1]


def test_sighup_stops_an_adapter_cleanly(live):
    def undo_nohup():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)  # the suite itself may run under nohup

    process = live.start(*live.common, program="vector-exec-userevents", preexec_fn=undo_nohup)
    wait_until(lambda: live.tenant.requests, "a request")
    process.send_signal(signal.SIGHUP)
    assert process.wait(10) == 0


def test_a_new_checkpoint_is_announced_once(live):
    said = live.collect().all_err
    assert str(live.path) in said and format_time(live.state.progress.origin) in said
    assert re.search("new checkpoint.*rewind --to", said)
    assert live.collect().all_err == ""


def test_a_checkpoint_that_is_removed_ends_the_run(live):
    process = following(live)
    live.directory.rename(live.home / "gone")
    live.spread(5, over=HOUR)
    out, err = process.communicate(timeout=20)
    assert (out, process.returncode) == (b"", 6)
    assert f"{live.path} was removed" in err.decode()


def test_so_does_one_of_several_logs_since_it_would_stay_dead(live):
    process = live.start("collect", *live.common, "--follow", "--log", "user,admin", *OFTEN)
    wait_until(lambda: live.path.exists() and live.state.health.last_success, "the first poll")
    live.path.unlink()
    _, err = process.communicate(timeout=20)
    assert process.returncode == 6 and f"{live.path} was removed" in err.decode()


def test_a_log_whose_checkpoint_was_in_use_at_the_start_joins_the_others(live):
    user, admin = live.spread(1, over=HOUR), live.spread(1, over=HOUR, log="admin")
    with open_checkpoint(live.path):
        process = live.start("collect", *live.common, "--follow", "--log", "user,admin", *OFTEN)
        assert ids(parse_lines(process.stdout.readline())) == admin
        assert any(b"already running" in line for line in process.stderr)
    assert ids(parse_lines(process.stdout.readline())) == user


def test_the_run_ends_at_once_when_no_log_works(live):
    live.tenant.fault_for = lambda request: REFUSAL
    live.collect("--follow", "--log", "user,admin,system", "--interval", "1h", code=3)


@pytest.mark.slow
def test_too_little_room_is_found_before_anything_is_sent(live):
    live.collect()
    stored = live.spread(300, over=MINUTE)
    for size in range(40_000, 250_000, 40_000):
        full = {"preexec_fn": lambda n=size: resource.setrlimit(resource.RLIMIT_FSIZE, (n, n))}
        result = live.run_process("collect", *live.common, code=6, **full)
        assert result.out == b"" and "Free some space" in result.err
    assert live.collect().ids == stored
