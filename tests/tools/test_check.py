"""`userevents check`"""

import errno
import fcntl
import json
import logging
import os
import re
import shutil
import sqlite3
from types import SimpleNamespace

import pytest
from support import keys
from support.receiver import Receiver
from support.shippers import free_port
from support.world import World, rsa_key

from fluent_input_userevents.times import HOUR, MINUTE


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


def test_check_is_content_with_a_key_as_kubernetes_mounts_it(world):
    world.key_file.chmod(0o440)
    assert "warn" not in world.run("check", *world.common).text


def test_check_warns_of_a_readable_key_and_a_wrong_clock(world):
    world.key_file.chmod(0o644)
    world.service_clock.shift = 10 * MINUTE
    warnings = re.findall(r"^warn (.*)", world.run("check", *world.common).text, re.M)
    assert "chmod 600" in warnings[0] and "10m behind" in warnings[1]


@pytest.mark.parametrize(
    ("member", "value", "advice"),
    [
        ("accessID", lambda old: "unknown", "does not know this accessID"),
        ("adminRestApiUrl", lambda old: old + "/v1", "issued for another URL"),
        ("accessKey", lambda old: keys.pem(rsa_key(1)), "cannot verify the signature"),
    ],
)
def test_check_tells_the_403s_apart(world, member, value, advice):
    members = json.loads(world.key_file.read_text())
    world.key_file.write_text(json.dumps({**members, member: value(members[member])}))
    (failure,) = failures(world.run("check", *world.common, code=3))
    assert advice in failure


def test_check_names_each_other_mistake(world):
    oauth = world.oauth(keys.pem(rsa_key()), rsa_key().public_key())
    closed = f"127.0.0.1:{free_port()}"
    for options, code, advice in [
        ([*oauth, "--log", "admin", "--log", "user"], 3, "permission rsa.audit.admin"),
        ([*oauth, "--client-id", "nobody"], 3, "--client-id"),
        ([*oauth, "--url", f"{world.server.origin}/oauth"], 2, "auth host"),
        (oauth[:2], 2, "--client-id, --issuer, --url"),
        (["--url", f"{world.server.origin}/wrong"], 2, "404"),
        (["--url", f"http://{closed}"], 4, "refused"),
        (["--key-file", "absent.key"], 2, "No such file"),
        (["--checkpoint-dir", world.key_file / "below"], 6, "--checkpoint-dir"),
        (["--forward", closed], 5, "Start the receiver"),
    ]:
        (failure,) = failures(world.run("check", *world.common, *options, code=code))
        assert advice in failure


@pytest.mark.parametrize(
    "words",
    [
        ["--archive-keep", "1y"],
        ["--forward-tls"],
        ["--forward-user", "rsa"],
        ["--archive", "archive", "--forward-tls"],
        ["--archive", "archive", "--exclude-code", "703"],
        ["--archive", "archive", "--heal", "http://127.0.0.1:9/rsa-*"],
    ],
    ids=" ".join,
)
def test_check_refuses_the_options_that_collect_refuses(world, words):
    refusal = world.collect(*words, code=2).err
    assert [word for word in words if word.startswith("--")][-1] in refusal
    assert world.run("check", *world.common, *words, code=2).err == refusal


def test_check_tests_whose_archive_it_is(world):
    world.spread(5, over=HOUR)
    archive = ["--archive", world.home / "archive"]
    world.collect(*archive)
    world.run("check", *world.common, *archive)
    with World(world.home / "other", world.clock, name="globex", seed=2) as other:
        other.spread(5, over=HOUR)
        (failure,) = failures(other.run("check", *other.common, *archive, code=2))
        assert not other.directory.exists()
        assert "belongs to the tenant acme" in failure
        assert failure.split(maxsplit=2)[2] in other.collect(*archive, code=2).err


def test_check_tries_the_archive_the_receiver_and_the_index_together(world):
    index = f"http://127.0.0.1:{free_port()}/rsa-*"
    with Receiver() as receiver:
        words = ["--archive", "archive", "--forward", receiver.address, "--heal", index]
        result = world.run("check", *world.common, *words, code=4)
    steps = [line.split()[:2] for line in result.text.splitlines()[-3:]]
    assert steps == [["ok", "archive"], ["ok", "forward"], ["FAIL", "heal"]]
    assert not (world.home / "archive").exists()


def refuse_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", flock)


def refuse_write_lock(monkeypatch):
    real, holders = sqlite3.connect, []

    def connect(path, **options):
        if path:  # A temporary ledger has none.
            holders.append(real(path, **options))
            holders[-1].execute("BEGIN IMMEDIATE")
        return real(path, **options)

    monkeypatch.setattr(sqlite3, "connect", connect)


def refuse_shared_memory(monkeypatch):
    """Such a file system can mark a database for a write-ahead log, but cannot open it then."""
    real = sqlite3.connect

    def connect(path, **options):
        return real(f"{path}&vfs=unix-dotfile" if options.get("uri") else path, **options)

    monkeypatch.setattr(sqlite3, "connect", connect)


def fill_the_disk(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100_000))


@pytest.mark.parametrize(
    ("fault", "cause", "failing"),
    [
        (refuse_flock, "flock is refused", ["checkpoint", "archive"]),
        (refuse_write_lock, "refuses a lock", ["checkpoint"]),
        (refuse_shared_memory, "unable to open", ["checkpoint"]),
        (fill_the_disk, "No space left", ["checkpoint", "archive"]),
    ],
)
def test_check_tries_what_the_collector_needs_of_a_disk(world, monkeypatch, fault, cause, failing):
    before = set(world.home.iterdir())
    fault(monkeypatch)
    archive = ["--archive", "archive"] if "archive" in failing else []
    found = failures(world.run("check", *world.common, *archive, code=6))
    assert [line.split()[1] for line in found] == failing
    assert all(cause in line and "another --archive" not in line for line in found)
    assert set(world.home.iterdir()) == before


@pytest.mark.parametrize("command", ["check", "collect"])
def test_an_archive_whose_path_is_not_utf8_is_refused_by_name(world, command):
    result = world.run(command, *world.common, "--archive", os.fsdecode(b"caf\xe9"), code=2)
    assert "--archive is not UTF-8" in result.err and not world.directory.exists()


def test_such_a_path_will_do_for_the_checkpoint(world, monkeypatch):
    # pytest's workers cannot send a captured message that holds such a path.
    monkeypatch.setattr(logging.getLogger("fluent_input_userevents"), "propagate", False)
    stored, folder = world.spread(5, over=HOUR), ["--checkpoint-dir", os.fsdecode(b"caf\xe9")]
    assert world.collect(*folder).ids == stored
    world.collect(*folder, "--archive", "archive")
    for command in ("check", "status", "verify"):
        world.run(command, *world.common, *folder)
