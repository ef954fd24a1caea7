"""`config` for a second tenant, for another host and for Loki, without a shipper."""

import os
import re
import shlex
import sys
from itertools import product

import pytest
import yaml
from support.examples import ARCHIVE, EXEC, FORWARD, plan
from support.shippers import collector_in, poll_as

from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.times import HOUR
from fluent_input_userevents.tools.config.shippers import SHIPPERS, generate

INDEX = ["--destination", "elasticsearch", "--destination-url", "https://a.invalid"]
LOKI = ["--destination", "loki", "--destination-url", "https://a.invalid/loki/api/v1/push"]
# What two files in one shipper must not share.
NAMES = {
    "fluent-bit": r"name: (userevents\w*)|unix_path: (.*)|(?:tag|match\w*|_prefix): (.*)",
    "fluentd": r"^<label (@U.*)>|^ +tag (.*)|logstash_prefix (.*)",
    "vector": r"^  (\w+):\n    (?:#.*\n +)*type:|index: (.*)",
    "otelcol": r"^ +(\w+/\w+):",
    "logstash": r"^  if (.*)",
    "syslog-ng": r"^(?:source|parser|destination) (\w+)",
    "filebeat": r"id: (.*)",
}


def fragments(*more):
    for shipper, route, to in product(SHIPPERS, [EXEC, FORWARD, ARCHIVE], [[], INDEX, LOKI]):
        try:
            yield shipper, to, generate(plan(shipper, *route, *to, "--include", *more))
        except UsageError:
            continue


def test_two_names_share_no_tag_id_or_index():
    seen = set()
    for (shipper, _, first), (_, _, second) in zip(
        fragments("--log", "all"), fragments("--log", "all", "--name", "acme"), strict=True
    ):
        names = [re.findall(NAMES.get(shipper, "$."), text, re.M) for text in (first, second)]
        assert not set(names[0]) & set(names[1]), shipper
        seen |= {shipper} if names[0] else set()
        if "--forward" in second and "userevents collect" in second:
            assert "acme.{log}" in collector_in(second) and "--tag" not in collector_in(first)
    assert seen == set(NAMES)


def test_a_fragment_says_which_stores_need_arrival_time():
    for _, to, text in fragments():
        assert bool(re.search("(?m)^# .*Loki.*--arrival-time", text)) == (not to)


def test_a_file_for_another_host_depends_on_nothing_here(world):
    there = world.home / "there"
    options = ["--bin-dir", "/opt/ue/bin", "--checkpoint-dir", there / "state", "--log", "all"]
    options += ["--env-file", there / "a.env", "--log-file", there / "logs/a.log"]
    routes = [[], FORWARD, ["--archive", there / "archive"]]
    kinds = [[], ["--include"], ["--trial"], INDEX, ["--classic"]]
    seen = set()
    for shipper, route, kind in product(SHIPPERS, routes, kinds):
        arguments = ["config", shipper, *options, *route, *kind]
        try:
            text = world.run(*arguments).text
        except AssertionError as error:  # The shipper lacks this route or kind.
            assert re.search("error: (There is no|--classic|.* (can only|has no))", str(error))
            continue
        seen.add(shipper)
        assert world.run(*arguments, cwd="/", env={"HOME": "/nonexistent"}).text == text
        assert "/opt/ue/bin/" in text and f"--env-file {there}/a.env" in re.sub(
            r'"\s+- "', " ", text
        )
    assert seen == set(SHIPPERS) and not there.exists()


def test_the_command_in_the_comment_makes_the_sockets_folder(world):
    options = [*world.common, "--include", "--bin-dir", os.path.dirname(sys.executable)]
    stored, text = world.spread(3, over=HOUR), world.run("config", "fluent-bit", *options).text
    assert not world.directory.exists()
    command = re.search("#   (install .*)", text)[1].replace("USER", str(os.getuid()))
    assert os.system(command) == 0
    assert poll_as(world, yaml.safe_load(text)["pipeline"]["inputs"][0]).ids == stored


def test_a_long_checkpoint_path_gets_a_socket_that_fits(world):
    paths = set()
    for folder in ("é" * 60 + "a", "é" * 60 + "b"):
        text = world.run("config", "fluent-bit", *world.common, "--checkpoint-dir", folder).out
        starter, listener = yaml.safe_load(text)["pipeline"]["inputs"]
        assert f"unix:{listener['unix_path']}" in shlex.split(starter["command"])
        assert len(listener["unix_path"].encode()) < 100 and listener["unix_perm"] == "0600"
        paths.add(listener["unix_path"])
    assert len(paths) == 2


@pytest.mark.parametrize("route", [EXEC, FORWARD, ARCHIVE])
def test_loki_gets_arrival_time_and_short_lines_on_every_route(route):
    to = [*LOKI, "--destination-user", "123", "--destination-tenant", "007", "--name", "acme"]
    text = generate(plan("fluent-bit", *route, *to))
    for option in ("--arrival-time", "--arrival-hour", "--line-limit 250000"):
        assert option in text
    outputs = yaml.safe_load(text)["pipeline"]["outputs"]
    assert [output["labels"] for output in outputs] == [
        f"job=userevents, name=acme, log={log}, hour=$arrival_hour"
        for log in ("user", "admin", "system")
    ]
    assert {(each["uri"], each["tenant_id"]) for each in outputs} == {("/loki/api/v1/push", "007")}


@pytest.mark.parametrize("variable", ["HTTPS_PROXY", "https_proxy"])
def test_a_proxy_that_only_this_shell_has_is_pointed_out(world, variable):
    config, env = ["config", "fluentd", *world.common], {variable: "http://u:s3cret@a.invalid"}
    result = world.run(*config, env=env)
    assert "HTTPS_PROXY" in result.err and "s3cret" not in result.err + result.text
    (world.home / "a.env").write_text(f"{variable}=http://a.invalid\n")
    assert "HTTPS_PROXY" not in world.run(*config, "--env-file", "a.env", env=env).err
    assert "HTTPS_PROXY" not in world.run(*config).err


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can do this")
def test_root_is_told_what_lies_in_its_home(world):
    config = ["config", "fluentd", "--key-file", world.key_file]
    assert "--checkpoint-dir, --key-file." in world.run(*config).err
    assert "home" not in world.run(*config, *world.common, env={"HOME": "/nonexistent"}).err


def test_fluentd_keeps_only_its_sources_in_one_worker():
    text = generate(plan("fluentd", *EXEC, *INDEX, "--include"))
    assert "<label" not in re.search(r"(?sm)^<worker 0>.*^</worker>", text)[0]
    assert "SIGHUP" in text and re.search(r"(?m)^<label @USEREVENTS_REJECTED>", text)
