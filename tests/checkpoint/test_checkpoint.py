"""The checkpoint as a file, and whose it is."""

import re
import shutil
import sqlite3
import stat
import subprocess
from contextlib import closing

import pytest
from support import keys
from support.world import World, ids, wait_until

from fluent_input_userevents.checkpoint.tenant import Tenant
from fluent_input_userevents.errors import CheckpointError
from fluent_input_userevents.times import DAY, HOUR, Span


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


DAMAGE = {
    "garbage": lambda path: path.write_bytes(b"garbage" * 999),
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:40_000]),
    "a page zeroed": lambda path: path.write_bytes(
        (data := path.read_bytes())[: 3 * 16384] + bytes(16384) + data[4 * 16384 :]
    ),
    "ids altered": lambda path: execute(path, "UPDATE batches SET packed = zeroblob(12 * count)"),
    "state altered": lambda path: execute(path, "UPDATE state SET json = '{\"progress\": []}'"),
    "newer": lambda path: execute(path, "PRAGMA user_version = 5"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_or_newer_checkpoint_is_refused_and_left_alone(world, damage):
    stored = world.spread(500, over=HOUR)
    world.poll()
    DAMAGE[damage](world.path)
    before = world.path.read_bytes()
    remedy = "Upgrade" if damage == "newer" else "move it aside"
    with pytest.raises(CheckpointError, match=f"{re.escape(str(world.path))}.*{remedy}"):
        world.poll()
    assert world.path.read_bytes() == before
    world.path.rename(world.home / "aside")
    assert ids(world.poll()) == stored


def test_an_unwritable_checkpoint_is_found_before_anything_is_sent(live):
    live.spread(5, over=HOUR)
    live.directory.write_text("a file is in the way")
    result = live.collect(code=6)
    assert "Cannot write the checkpoint" in result.err
    assert (result.out, live.tenant.requests) == (b"", [])


def test_an_outage_past_retention_names_what_is_gone(world, caplog):
    world.poll()
    stopped = world.now
    world.wait(45 * DAY)
    stored = world.spread(100, over=39 * DAY)
    assert ids(world.poll()) == stored
    gone = Span(stopped, stopped + 5 * DAY)
    assert world.state.progress.lost == [gone]
    assert str(gone) in caplog.text


@pytest.mark.slow
def test_the_ledger_is_small_and_levels_off(world):
    sizes = []
    for _ in range(7):
        world.wait(20 * DAY)
        world.spread(20_000, over=19 * DAY)
        world.poll(concurrency=4)
        sizes.append(world.path.stat().st_size)
        world.purge(20_000)
    assert sizes[1] - sizes[0] <= 16 * 20_000
    assert sizes[-1] <= sizes[3] + 32_768


@pytest.mark.parametrize("variable", [None, "XDG_STATE_HOME", "STATE_DIRECTORY"])
def test_the_default_directory_is_per_tenant_and_private(live, variable):
    env = {variable: live.home / "state"} if variable else {}
    below = {None: ".local/state/userevents", "XDG_STATE_HOME": "state/userevents"}
    directory = live.home / below.get(variable, "state") / "acme"
    live.spread(5, over=HOUR, ago=HOUR)
    live.run("collect", "--key-file", live.key_file, env=env)
    assert stat.S_IMODE(directory.stat().st_mode) == 0o700
    assert {stat.S_IMODE(path.stat().st_mode) for path in directory.iterdir()} == {0o600}
    content = (directory / "user.sqlite").read_bytes()
    assert not any(text in content for text in (b"example.com", b"203.0.113", b"PRIVATE", b"eyJ"))

    with World(live.home / "other", live.clock, "globex", seed=2) as other:
        stored = other.spread(5, over=HOUR)
        assert live.run("collect", "--key-file", other.key_file, env=env).ids == stored
    assert (directory.parent / "globex").is_dir()


@pytest.mark.parametrize("given_directory", [True, False])
def test_new_keys_and_urls_for_the_same_tenant_keep_the_checkpoint(live, given_directory):
    where = ["--checkpoint-dir", live.directory] if given_directory else []
    key = keys.ec_key()
    oauth = live.oauth(keys.jwk(key), key.public_key())
    moved = live.server.api_url.replace("127.0.0.1", "localhost")
    for credentials in (
        ["--key-file", live.key_file],
        ["--key-file", live.new_key("rotated.key")],
        oauth,
        [*oauth, "--url", moved],
        ["--key-file", live.new_key("moved.key", moved)],
    ):
        new = live.spread(5, over=HOUR)
        assert sorted(live.run("collect", *credentials, *where).ids) == sorted(new)


@pytest.mark.parametrize("name", ["globex", "acme"])
def test_another_tenants_key_is_refused_naming_both(live, name):
    live.spread(5, over=HOUR)
    live.collect()
    with World(live.home / "other", live.clock, name, seed=2) as other:
        other.spread(5, over=HOUR)
        for command in (["collect"], ["verify", "--repair"], ["collect", "--tenant", "acme"]):
            refused = live.run(*command, *live.common, "--key-file", other.key_file, code=6)
            assert refused.out == b""
            assert str(live.server.server_port) in refused.err
            assert str(other.server.server_port) in refused.err
    assert live.collect().ids == []


def test_tenant_settles_a_doubtful_case(live):
    live.collect()
    shutil.copy(live.new_key("renamed.key", customer="Acme Holdings"), live.key_file)
    assert "--tenant acme" in live.collect(code=6).err
    stored = live.spread(5, over=HOUR)
    assert live.collect("--tenant", "acme").ids == stored
    assert live.collect().ids == []


def named(host, key="k", **names):
    subdomain = host.split(".")[0] if host.count(".") == 3 else ""
    return Tenant(host, key, subdomain=subdomain, **names)


@pytest.mark.parametrize(
    ("known", "new", "same"),
    [
        (named("acme.access.securid.com"), named("acme.access-anz.securid.com", "n"), True),
        (
            named("acme.access.securid.com", customer="acme-inc"),
            named("acme-test.access.securid.com", "n", customer="acme-inc"),
            False,
        ),
        (
            named("access.securid.com", customer="acme-inc"),
            named("access.securid.com", "n", customer="globex"),
            False,
        ),
        (
            named("access.securid.com", customer="acme-inc", aliases=["acme"]),
            named("acme.access.securid.com", "n"),
            True,
        ),
        (named("access.securid.com", customer="a-i"), named("acme.access.securid.com", "n"), None),
        (named("access.securid.com"), named("access.securid.com", "n"), None),
    ],
)
def test_tenants_on_rsas_hosts_are_told_apart_offline(known, new, same):
    assert new.is_same(known) is same


def test_a_request_that_cannot_be_read_yet_is_kept(live):
    stored = live.spread(5, over=HOUR)
    live.collect()
    # A link to nowhere, since no permission would keep root out.
    (live.directory / "user.1-1.request").symlink_to(target := live.home / "later")
    assert "It waits" in live.collect().err
    target.write_text(f'{{"after": {live.now - DAY}}}\n')
    assert live.collect().ids == stored


@pytest.mark.parametrize(
    "line",
    [
        '{"after": 99999999999999999999}',
        '{"after": -4000000000000000000}',
        '{"after": 0, "up_to": 4000000000000000000}',
        '{"after": 0, "up_to": 1, "ids": [9223372036854775808]}',
        '[{"key": 9223372036854775808, "at": 1, "record": {}}]',
        '[{"key": 1, "at": 4000000000000000000, "record": {}}]',
        "no JSON",
    ],
)
def test_a_damaged_request_is_named_and_set_aside(world, line):
    world.collect()
    (request := world.directory / "user.1-1.request").write_text(line)
    stored = world.spread(3, over=HOUR)
    result = world.collect()
    assert result.ids == stored and str(request) in result.err
    assert (world.directory / "user.1-1.request.damaged").read_text() == line
    assert world.collect().err == ""


def test_the_file_alone_is_a_whole_backup_of_an_idle_collector(live):
    live.spread(5, over=HOUR)
    follow = ["collect", *live.common, "--follow", "--interval", "1h"]
    process = live.start(*follow, stdout=subprocess.DEVNULL)
    assert any(b"caught up" in line for line in process.stderr)
    wait_until(lambda: not (live.directory / "user.sqlite-wal").stat().st_size, "the pause")
    (copy := live.home / "copy").mkdir()
    shutil.copy(live.path, copy)
    assert live.collect("--checkpoint-dir", copy).ids == []
