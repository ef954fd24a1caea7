"""`userevents config`, and the files in conf-examples/."""

import re
import shlex
import subprocess
from contextlib import suppress
from itertools import product

import pytest
import yaml
from support.examples import ARCHIVE, DIRECTORY, EXEC, FORWARD, examples, plan
from support.shippers import poll_as
from support.world import PROGRAMS

from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.cli.options import DESTINATION_KINDS
from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.formats import TIME_KEYS
from fluent_input_userevents.times import HOUR
from fluent_input_userevents.tools.config.destination import KINDS
from fluent_input_userevents.tools.config.plan import shell
from fluent_input_userevents.tools.config.shippers import SHIPPERS, generate

HTTPS, TCP, API_KEY = "https://a.invalid", "tcp://a.invalid", "--destination-api-key"
ROUTES = [EXEC, FORWARD, ARCHIVE]
INDEX = ["--destination", "elasticsearch", "--destination-url", HTTPS]


def command_in(result):
    return yaml.safe_load(result.out)["pipeline"]["inputs"][0]["command"]


def test_the_examples_are_what_config_generates():
    for name, text in examples().items():
        assert (DIRECTORY / name).read_text() == text, "cd tests && python -m support.examples"


def test_the_command_line_offers_exactly_the_shippers_and_destinations_that_exist():
    (config,) = (command for command in COMMANDS if command.name == "config")
    assert config.positional.parse.words == tuple(SHIPPERS)
    assert tuple(KINDS) == DESTINATION_KINDS


def test_the_generated_command_has_absolute_paths_and_the_options_given(world):
    stored = world.spread(3, over=HOUR, ago=48 * HOUR, log="admin")
    options = ["--key-file", "rsa.key", "--log", "admin", "--since", "3d", "--interval", "5m"]
    env = {"USEREVENTS_FORMAT": "ecs"}
    config = yaml.safe_load(world.run("config", "fluent-bit", *options, env=env).out)
    source, _ = config["pipeline"]["inputs"]
    directory = world.home / ".local/state/userevents/acme"
    assert "--interval 300s" in source["command"] and "--tag rsa.admin" in source["command"]
    assert config["service"]["storage.path"] == str(directory / "fluent-bit")
    assert shlex.split(source["command"])[1] == str(PROGRAMS / "fluent-input-userevents")
    assert [record["event"]["id"] for record in poll_as(world, source).records] == stored
    assert (directory / "admin.sqlite").exists()


def test_each_format_route_and_destination_is_generated_with_its_version_or_refused():
    generated = set()
    for shipper, route, format, kind in product(SHIPPERS, ROUTES, TIME_KEYS, [None, *KINDS]):
        url = TCP if kind == "syslog" else HTTPS
        to = ["--destination", kind, "--destination-url", url] if kind else []
        with suppress(UsageError):
            text = generate(plan(shipper, *route, "--format", format, *to))
            assert re.match(r"# Needs [\w' -]+ \d+\.\d+", text)
            if shipper in ("fluent-bit", "vector", "otelcol", "filebeat"):
                assert yaml.load(text, yaml.CSafeLoader)
            generated.add((format, kind))
    assert generated == {
        (format, kind)
        for format, kind in product(TIME_KEYS, [None, *KINDS])
        if kind != "syslog" or format == "cef"
    }


def test_syslog_implies_cef_where_the_shipper_runs_the_adapter(world):
    to = ["--destination", "syslog", "--destination-url", TCP]
    assert "--format cef" in command_in(world.run("config", "fluent-bit", *world.common, *to))


def test_healing_is_passed_on_with_what_it_needs(world):
    config = ["config", "fluent-bit", *world.common, *INDEX, API_KEY, "--destination-ca-file", "ca"]
    heal = ["--heal", f"{HTTPS}/rsa-*", "--heal-interval", "2h", "--heal-since", "3d"]
    env = {"USEREVENTS_AGAINST_CREDENTIALS_FILE": "reader.txt"}
    result = world.run(*config, *heal, env=env)
    files = f"--against-credentials-file {world.home}/reader.txt --ca-file {world.home}/ca"
    assert f"{shell(heal)} {files}" in command_in(result) and result.err == ""
    assert "reader" not in world.run(*config, env=env).text
    assert "--heal needs credentials" in world.run(*config, *heal).err
    assert shell(heal) in world.run(*config, *heal, "--forward", "localhost").err


def test_an_env_file_is_left_for_the_adapter_to_read(world):
    stored = world.spread(3, over=HOUR, ago=48 * HOUR)
    variables = {
        "KEY": f"'{world.key_file.read_text()}'",
        "SINCE": "3d",
        "FORMAT": "ecs",
        "DESTINATION": "elasticsearch",
        "DESTINATION_URL": HTTPS,
        "DESTINATION_API_KEY": "s3cret",
    }
    env_file = world.home / "acme.env"
    env_file.touch(mode=0o600)
    env_file.write_text("".join(f"USEREVENTS_{k}={v}\n" for k, v in variables.items()))
    result = world.run("config", "fluent-bit", "--env-file", "acme.env", API_KEY)
    assert not re.search("s3cret|PRIVATE|--since", result.text + result.err)
    assert "Put USEREVENTS_DESTINATION_API_KEY in its own environment" in result.err
    assert "USEREVENTS_KEY " not in result.err

    env_file.write_text(env_file.read_text().replace("=ecs", "=raw"))  # The file expects ecs.
    records = poll_as(world, {"command": command_in(result)}).records
    assert [record["event"]["id"] for record in records] == stored


def test_sentinel_with_another_format_than_its_templates_is_warned_of(world):
    config = ["config", "fluent-bit", *world.common, "--destination", "sentinel"]
    config += ["--destination-url", HTTPS]
    assert world.run(*config).err == ""
    assert "takes --format raw" in world.run(*config, "--format", "ecs").err


def test_any_word_survives_the_shell():
    words = ["plain", "", "a b", "it's", '"q"', "$HOME", "${HOME}", "`id`", "\\", "é;*", "\\\"'"]
    line = shell(["printf", r"%s\n", *words])
    assert '"' not in line and "${" not in line
    assert subprocess.check_output(line, shell=True).decode().splitlines() == words


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rsyslog"], "SHIPPER must be one of"),
        (["fluentd", "--destination", "splunk"], "config fluent-bit --destination splunk"),
        (["vector", "--destination", "sentinel"], "config fluent-bit --destination sentinel"),
        (["syslog-ng", "--destination", "opensearch"], "nearest that works"),
        (["vector", "--destination", "opensearch"], "needs a --destination-url"),
        (["vector", "--destination-url", "https://a.invalid"], "with --destination"),
        *(
            (["vector", "--destination", "splunk", "--destination-url", url], message)
            for url, message in {
                "https://u:p@a.invalid": "must not hold a password",
                "http://a.invalid:8088": "plain http",
                "https://a.invalid/${HOME}": "such as",
            }.items()
        ),
        *(
            ([shipper, "--destination", kind, "--destination-url", url, *more], message)
            for shipper, kind, url, more, message in [
                ("vector", "syslog", "udp://a.invalid", [], "UDP drops"),
                ("vector", "syslog", "a.invalid:514", [], "tls://HOST:6514"),
                ("vector", "syslog", TCP, ["--format", "ecs"], "Give --format cef"),
                ("vector", "syslog", TCP, ["--archive", "a"], "also to `collect`"),
                ("vector", "syslog", TCP, ["--destination-ca-file", "ca"], "Write tls://"),
                ("fluentd", "syslog", TCP, [], "config fluent-bit --destination syslog"),
                ("vector", "opensearch", HTTPS, [API_KEY], "is for elasticsearch"),
                ("vector", "elasticsearch", "http://a.invalid", [API_KEY], "plain http"),
                ("vector", "elasticsearch", HTTPS, [API_KEY, "--destination-user=u"], "either"),
                ("logstash", "elasticsearch", HTTPS, ['--destination-user=a"b'], "no escape"),
                ("fluent-bit", "sentinel", "https://a.ingest.monitor.azure.us", [], "Government"),
            ]
        ),
        (["vector", API_KEY], "with --destination"),
        (["splunk"], "Give --archive"),
        (["filebeat", "--archive", "a", "--trial"], "no --trial"),
        (["vector", "--trial", "--include"], "Leave out --include"),
        (["vector", "--trial", *INDEX], "Leave out --destination"),
        (["vector", "--classic"], "a syntax of Fluent Bit"),
        (["otelcol"], "Give --forward"),
        (["otelcol", "--forward", "localhost", "--forward-user", "u"], "no TLS and no handshake"),
        (["fluentd", "--fluentd-label", "@A"], "config fluentd --include"),
        (["fluent-bit", "--include", "--fluentd-label", "@A"], "config fluentd --include"),
        (["fluentd", "--include", "--fluentd-label", "@A", *INDEX], "no --destination"),
        (["fluent-bit", "--arrival-time", *INDEX], "Leave out --arrival-time"),
        (["fluent-bit", "--destination-tenant", "a", *INDEX], "which is for loki"),
        (["fluent-bit", "--forward-tls"], "needs --forward"),
        (["fluent-bit", "--bin-dir", "/opt/bin"], "needs --checkpoint-dir"),
        (["fluent-bit", "--bin-dir", "bin", "--checkpoint-dir", "/a"], "--bin-dir its full path"),
        (["fluentd", "--bin-dir", "/bin", "--checkpoint-dir", "~/a"], "-dir its full path"),
        (["fluent-bit", "--bin-dir", "/bin", "--forward", "unix:s"], "--forward its full path"),
        (["fluentd", "--metrics", "9464"], "one poll at a time"),
        (["logstash", "--metrics", "9464", "--include", "--log", "user,admin"], "cannot share"),
        (["vector", "--archive", "a*"], "as a pattern"),
        (["fluent-bit", "--checkpoint-dir", "${HOME}"], "would expand"),
        (["fluentd", "--checkpoint-dir", "a[1]"], "as a pattern"),
        (["vector", "--checkpoint-dir", "two\nlines"], "no configuration can hold"),
        (["vector", "--forward", "unix:/run/s"], "never acknowledges"),
        (["vector", "--forward", "localhost", "--forward-user", "u"], "no shared-key"),
        (["fluentd", "--forward", "localhost", "--forward-tls"], "--receiver-cert-file"),
        (["logstash", "--forward", "localhost"], "no Forward input"),
        (["fluentd", "--key-file", "absent.key"], "No such file"),
    ],
)
def test_what_could_not_run_is_refused(world, arguments, message):
    result = world.run("config", "--key-file", world.key_file, *arguments, code=2)
    assert message in result.err and result.out == b""
