"""What `config` generates with --include, --trial, --archive and --forward, without a shipper."""

import os
import re
import shlex
from itertools import pairwise, product

import pytest
import yaml
from support.examples import ARCHIVE, EXEC, FORWARD, plan
from support.shippers import collector_in, poll_as
from support.world import ids

from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.times import DAY, HOUR, format_time
from fluent_input_userevents.tools.config.destination import KINDS
from fluent_input_userevents.tools.config.shippers import SHIPPERS, generate

INDEX = ["--destination", "opensearch", "--destination-url", "https://a.invalid"]
HEAL = ["--heal", "https://a.invalid/rsa-*"]
GLOBAL_SECTIONS = {
    "fluent-bit": r"^(service:|\[SERVICE\])",
    "fluentd": "<system>|<label @ERROR>",
    "vector": "^(data_dir|acknowledgements):",
    "otelcol": "^  extensions:",
    "syslog-ng": "^@version",
    "filebeat": r"^(filebeat|output)\.",
}


def without_comments(text):
    return re.sub(r"(?m)^ *#.*\n", "", text)


def every_file(*more):
    for shipper, route, kind in product(SHIPPERS, [EXEC, FORWARD, ARCHIVE], [None, *KINDS]):
        url = "tcp://a.invalid" if kind == "syslog" else "https://a.invalid"
        to = ["--destination", kind, "--destination-url", url] if kind else []
        format = "cef" if kind == "syslog" else "ecs"
        try:
            yield shipper, kind, generate(plan(shipper, *route, *to, "--format", format, *more))
        except UsageError:
            continue


def fluent_bit(world, *options, **more):
    return yaml.safe_load(world.run("config", "fluent-bit", *options, **more).out)["pipeline"]


def test_a_fragment_has_no_global_section_and_an_output_only_with_a_destination():
    seen = set()
    for shipper, kind, text in every_file("--include"):
        seen.add(shipper)
        body = without_comments(text)
        assert not re.search(GLOBAL_SECTIONS.get(shipper, "^$."), body, re.M)
        outputs = r"outputs:|<match|userevents_output|exporters:|^output|^destination"
        assert bool(re.search(outputs, body, re.M)) == bool(kind)
        assert "USES UP" not in text
    assert seen == set(SHIPPERS)


@pytest.mark.parametrize("more", [[], ["--include"], ["--tag", "{log}", "--log", "user,admin"]])
def test_nothing_matches_another_programs_events(more):
    for shipper, _, text in every_file(*more):
        body = without_comments(text)
        if shipper == "fluent-bit":
            pipeline = yaml.safe_load(text)["pipeline"]
            for section in pipeline.get("filters", []) + pipeline.get("outputs", []):
                pattern = section.get("match_regex") or section["match"].replace("*", ".*")
                assert not re.fullmatch(pattern, "app.web")
        elif shipper == "fluentd":
            ours = r"(?s)<label @USEREVENTS\w*>.*?</label>"
            assert "**" not in re.sub(ours, "", body)
        elif shipper == "logstash":
            assert not re.search(r"(?m)^(filter|output) \{\n(?!  if \[@metadata\])", body)


@pytest.mark.parametrize(
    ("options", "tags"),
    [
        ([], ["rsa.events"]),
        (["--include"], ["rsa.user", "rsa.admin"]),
        (["--tag", "rsa.{log}"], ["rsa.user", "rsa.admin"]),
        (["--include", "--tag", "audit"], ["audit"]),
    ],
)
def test_the_tags_of_two_logs(world, options, tags):
    stored = world.spread(3, over=HOUR) + world.spread(3, over=HOUR, log="admin")
    options = [*world.common, "--log", "user", "--log", "admin", *options]
    received = poll_as(world, fluent_bit(world, *options)["inputs"][0])
    assert {tag for tag, _, _ in received.frames} == set(tags)
    assert sorted(received.ids) == sorted(stored)
    assert re.findall(r"(?m)^ +tag (.*)", world.run("config", "fluentd", *options).text) == tags


def test_a_trial_takes_nothing_from_the_real_run_whatever_its_env_file_says(world):
    stored = world.spread(5, over=HOUR)
    variables = {
        "KEY_FILE": world.key_file,
        "CHECKPOINT_DIR": world.directory,
        "ARCHIVE": world.home / "archive",
        "HEAL": HEAL[1],
        "DESTINATION": "opensearch",
        "DESTINATION_URL": INDEX[3],
    }
    text = "".join(f"USEREVENTS_{name}={value}\n" for name, value in variables.items())
    (world.home / "a.env").write_text(text)
    pipeline = fluent_bit(world, "--env-file", "a.env", "--trial", "--archive", "")
    assert [output["name"] for output in pipeline["outputs"]] == ["stdout"]
    for _ in range(2):
        assert poll_as(world, pipeline["inputs"][0]).ids == stored
    options = ["--env-file", "a.env", "--trial", *FORWARD]
    collector = collector_in(world.run("config", "vector", *options).text)
    assert "--heal '' " in shlex.join(collector) and "--archive ''" in shlex.join(collector)
    assert "userevents-trial-" in collector[collector.index("--checkpoint-dir") + 1]
    assert not world.directory.exists() and not (world.home / "archive").exists()


def test_a_file_that_only_shows_events_says_so_and_its_command_gets_them_back(world):
    for shipper, kind, text in every_file():
        is_to_the_screen = not kind and shipper not in ("otelcol", "splunk")
        assert ("USES UP EVENTS" in text.partition("\n\n")[0]) == is_to_the_screen
    stored = world.spread(5, over=HOUR)
    text = world.run("config", "fluent-bit", *world.common).text
    source, _ = yaml.safe_load(text)["pipeline"]["inputs"]
    assert poll_as(world, source).ids == stored
    world.run(*shlex.split(re.search("userevents (rewind .*)", text)[1]))
    assert poll_as(world, source).ids == stored


def test_filters_reach_the_adapter_and_the_collector(world):
    kept = world.add([world.now - HOUR], eventCode="702")
    world.add([world.now - HOUR], eventCode="905")
    options = [*world.common, "--exclude-code", "703", "--exclude-code", "900-949"]
    options += ["--omit-field", "userId"]
    records = poll_as(world, fluent_bit(world, *options)["inputs"][0]).records
    assert ids(records) == kept and "userId" not in records[0]
    text = world.run("config", "fluentd", *options, *FORWARD).text
    assert "--exclude-code 703,900-949 --omit-field userId" in text
    assert "archive" in world.run("config", "fluentd", *options, "--archive", "a", code=2).err


@pytest.mark.parametrize(
    ("more", "source"),
    [([], "tail"), (HEAL, "exec"), (FORWARD, "forward"), (HEAL + FORWARD, "forward")],
)
def test_the_archive_is_written_on_every_route(world, more, source):
    options = [*world.common, "--archive", "a", "--archive-keep", "400d", "--since", "40d", *more]
    result = world.run("config", "fluent-bit", *options)
    found = yaml.safe_load(result.out)["pipeline"]["inputs"][0]
    assert found["name"] == source
    command = found.get("command") or shlex.join(collector_in(result.text))
    assert f"--archive {world.home}/a --archive-keep 400d" in command and "--since 40d" in command
    assert ("--heal" in command) == ("--heal" in more)
    assert ("userevents collect --follow" in result.err) == (source != "exec")


def test_an_empty_forward_overrides_the_env_file_for_the_adapter_too(world):
    stored = world.spread(3, over=HOUR)
    (world.home / "a.env").write_text("USEREVENTS_FORWARD=127.0.0.1:1\nUSEREVENTS_FORWARD_TLS=1\n")
    options = [*world.common, "--env-file", "a.env", "--forward", ""]
    assert poll_as(world, fluent_bit(world, *options)["inputs"][0]).ids == stored
    sources = yaml.safe_load(world.run("config", "vector", *options).out)["sources"]
    words = sources["collector"]["command"]
    given = [value for flag, value in pairwise(words) if flag == "--forward"]
    assert given == ["", sources["userevents"]["address"]]


@pytest.mark.parametrize("shipper", ["fluent-bit", "fluentd", "vector", "otelcol"])
@pytest.mark.parametrize("host", ["fluent-bit.logging.svc", "localhost", "127.0.0.2"])
def test_a_receiver_listens_on_an_address_that_it_can_bind(world, shipper, host):
    result = world.run("config", shipper, "--include", "--forward", f"{host}:5")
    is_a_name = host.endswith("svc")
    assert ("0.0.0.0" in without_comments(result.text)) == is_a_name
    assert ("every address" in result.err) == is_a_name
    assert f"{host}:5" in collector_in(result.text) and "svc" not in without_comments(result.text)
    assert "already" in result.text


def test_a_secret_in_the_wrong_place_is_not_printed(world):
    key = world.key_file.read_text()
    config = ["config", "fluent-bit", "--checkpoint-dir", "c"]
    pem = "-----BEGIN PRIVATE KEY-----\ns3cret\n-----END PRIVATE KEY-----"
    results = [
        world.run(*config, *route, env={"USEREVENTS_KEY_FILE": text}, code=2)
        for text in (key, key.replace("\n", ""), pem, pem.replace("\n", " "))
        for route in ([], FORWARD)
    ]
    results += [world.run(*config, *EXEC, *INDEX, "--destination-user", "elastic:s3cret", code=2)]
    for result in results:
        assert result.out == b"" and not re.search("s3cret|MII", result.err)


def prefixes(pipeline):
    return [output["logstash_prefix"] for output in pipeline["outputs"]]


def test_each_log_has_its_own_indices_except_on_the_days_of_an_earlier_configuration(world):
    options = ["--key-file", world.key_file, "--log", "user,admin", *INDEX, "--checkpoint-dir"]
    for directory in ("new", "old"):
        if directory == "new":
            fluent_bit(world, *options, directory)
        (world.home / directory / "fluent-bit").mkdir(parents=True)
        world.run("collect", *options[:4], "--checkpoint-dir", directory)
    new, old = (fluent_bit(world, *options, directory) for directory in ("new", "old"))
    assert prefixes(new) == prefixes(old) == ["rsa-raw", "rsa-raw-admin"] and "filters" not in new
    pattern = old["filters"][0]["condition"].split()[-1]
    for days in range(-400, 400):
        assert bool(re.match(pattern, format_time(world.now + days * DAY))) == (days <= 0)
    world.wait(9 * DAY)
    assert fluent_bit(world, *options, "old") == old
    (world.home / "old/own-indices-from").write_text("2027-13-01")
    assert "must hold a day" in world.run("config", "vector", *options, "old", code=2).err


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can do this")
def test_root_gives_a_new_folder_to_the_service_or_says_what_to_do(world):
    (parent := world.home / "service").mkdir()
    os.chown(parent, 4242, 4242)
    config = ["config", "fluent-bit", "--include", "--key-file", world.key_file, "--checkpoint-dir"]
    assert world.run(*config, parent / "a/b", env={"HOME": "/nonexistent"}).err == ""
    assert {path.stat().st_uid for path in parent.rglob("*")} == {4242}
    assert f"chown -R USER {world.home}/roots" in world.run(*config, "roots").err
