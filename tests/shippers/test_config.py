"""`userevents config`, and the files in conf-examples/."""

import shlex
import shutil
import subprocess

import kubernetes_validate
import pytest
import yaml
from support.examples import DIRECTORY, examples
from support.world import PROGRAMS

from fluent_input_userevents.shippers.plan import shell
from fluent_input_userevents.times import HOUR


def test_the_examples_are_what_config_prints():
    for name, text in examples().items():
        assert (DIRECTORY / name).read_text() == text, "cd tests && python -m support.examples"


def test_the_printed_command_has_absolute_paths_and_the_options_given(live):
    stored = live.spread(3, over=HOUR, ago=48 * HOUR, log="admin")
    options = ["--key-file", "rsa.key", "--log", "admin", "--since", "3d", "--interval", "5m"]
    env = {"USEREVENTS_FORMAT": "ecs"}
    config = yaml.safe_load(live.run("config", "fluent-bit", *options, env=env).out)
    (source,) = config["pipeline"]["inputs"]
    directory = live.home / ".local/state/userevents/acme"
    assert (source["interval_sec"], source["tag"]) == (300, "rsa.admin")
    assert config["service"]["storage.path"] == str(directory / "fluent-bit")
    assert shlex.split(source["command"])[1] == str(PROGRAMS / "fluent-input-userevents")
    bare = {"SSL_CERT_FILE": live.ca_file}
    lines = subprocess.check_output(source["command"], shell=True, cwd="/", env=bare).splitlines()
    assert [yaml.safe_load(line)["event"]["id"] for line in lines] == stored
    assert (directory / "admin.sqlite").exists()


def test_any_word_survives_the_shell():
    words = ["plain", "", "a b", "it's", '"q"', "$HOME", "${HOME}", "`id`", "\\", "é;*", "\\\"'"]
    line = shell(["printf", r"%s\n", *words])
    assert '"' not in line and "${" not in line
    assert subprocess.check_output(line, shell=True).decode().splitlines() == words


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rsyslog"], "invalid choice"),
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
        (["splunk"], "Give --archive"),
        (["logstash", "--archive", "a"], "tails an archive"),
        (["vector", "--archive", "a*"], "as a pattern"),
        (["vector", "--archive", "a", "--forward", "localhost"], "cannot be combined"),
        (["fluent-bit", "--checkpoint-dir", "${HOME}"], "would expand"),
        (["fluentd", "--checkpoint-dir", "a[1]"], "as a pattern"),
        (["vector", "--checkpoint-dir", "two\nlines"], "no configuration can hold"),
        (["vector", "--forward", "unix:/run/s"], "never acknowledges"),
        (["vector", "--forward", "localhost", "--forward-user", "u"], "no shared-key"),
        (["fluentd", "--forward", "localhost", "--forward-tls"], "--receiver-cert-file"),
        (["logstash", "--forward", "localhost"], "no Forward input"),
        (["fluentd", "--key-file", "absent"], "No such file"),
    ],
)
def test_what_could_not_run_is_refused(live, arguments, message):
    result = live.run("config", "--key-file", live.key_file, *arguments, code=2)
    assert message in result.err and result.out == b""


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not on PATH")
@pytest.mark.parametrize("unit", ["userevents.service", "userevents@.service"])
def test_the_systemd_units(unit):
    command = ["systemd-analyze", "verify", DIRECTORY / unit]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0
    assert "userevents" not in result.stderr


def test_the_kubernetes_manifest():
    objects = list(yaml.safe_load_all((DIRECTORY / "kubernetes.yaml").read_text()))
    assert [each["kind"] for each in objects] == ["Secret", "PersistentVolumeClaim", "Deployment"]
    for each in objects:
        kubernetes_validate.validate(each, "1.34", strict=True)
