"""`userevents check`"""

import json
import re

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
