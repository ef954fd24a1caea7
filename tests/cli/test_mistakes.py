"""Typos, secrets in the wrong place, and values that were damaged on their way."""

import base64
import json
import os

import pytest
from support import keys
from support.world import rsa_key

from fluent_input_userevents.cli.arguments import Arguments
from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.times import DAY, HOUR, MINUTE

# For each option, the first command that has it.
OWNERS = {each.name: (command, each) for command in COMMANDS[::-1] for each in command.options}
TAKE_A_VALUE = [name for name, (_, option) in OWNERS.items() if option.metavar]
PATHS = [name for name, (_, option) in OWNERS.items() if option.metavar in ("FILE", "DIR")]
PATHS.remove("accept")  # It is a pattern of names in the archive.
SECRET = "hunter2"


def parse(name, *words):
    command, _ = OWNERS[name]
    arguments = Arguments(name, command, ["vector", *words] if command.positional else list(words))
    arguments.complete()
    return arguments


def refusal(name, *words):
    with pytest.raises(UsageError) as caught:
        parse(name, *words)
    return str(caught.value)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["colect"], "colect is not a command. Did you mean collect?"),
        (["help", "verfy"], "Did you mean verify?"),
        (["collect", "--folow"], "--folow. Did you mean --follow?"),
        (["collect", "--keyfile=rsa.key"], "--keyfile. Did you mean --key-file?"),
        (["collect", "--key_file", "rsa.key"], "Did you mean --key-file?"),
        (["collect", "-follow"], "Did you mean --follow?"),
        (["collect", "--checkpoint", "x"], "Did you mean --checkpoint-dir?"),
        (["export", "--follow"], "not an option of this command, but of collect"),
        (["config", "fluentbit"], "Did you mean fluent-bit?"),
        (["config"], "SHIPPER is missing: fluent-bit, fluentd"),
    ],
)
def test_a_typo_gets_one_line(world, words, message):
    (line,) = world.run(*words, code=2).err.splitlines()
    assert message in line


def test_a_key_in_any_option_is_refused_unseen(world, monkeypatch):
    legacy, pem = world.key_file.read_text(), keys.pem(keys.ec_key())
    forms = [
        *(legacy, json.dumps(json.loads(legacy)), pem, keys.jwk(rsa_key())),
        *(base64.b64encode(text.encode()).decode() for text in (legacy, pem)),
        "".join(pem.splitlines()[1:-1]),
    ]
    for number, name in enumerate(TAKE_A_VALUE):
        variable = OWNERS[name][1].variable
        for key in forms if name in ("key-file", "tenant") else [forms[number % len(forms)]]:
            messages = [refusal(name, f"--{name}={key}")]
            if OWNERS[name][1].reads_variable:
                with monkeypatch.context() as patch:
                    patch.setenv(variable, key)
                    messages.append(refusal(name))
            for message in messages:
                assert f"--{name}" in message or variable in message
                assert not any(key[at : at + 12] in message for at in range(60, len(key) - 12))


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("against-credentials-file", "elastic:hunter2", "USEREVENTS_AGAINST_CREDENTIALS"),
        ("against-credentials-file", "elastic:a/hunter2.key", "USEREVENTS_AGAINST_CREDENTIALS"),
        ("against-credentials-file", "/hunter2+Q==", "USEREVENTS_AGAINST_CREDENTIALS"),
        ("forward-shared-key-file", "hunter2", "USEREVENTS_FORWARD_SHARED_KEY"),
        ("forward-password-file", "$hunter2", "USEREVENTS_FORWARD_PASSWORD"),
        ("destination-user", "elastic:hunter2", "USEREVENTS_DESTINATION_PASSWORD"),
        ("destination-url", "https://a:hunter2@index:9200", "USEREVENTS_DESTINATION_PASSWORD"),
        ("forward-user", "rsa:hunter2", "--forward-password-file"),
        ("forward", "rsa:hunter2@receiver:24224", "--forward-password-file"),
        ("against", "elastic:hunter2@index:9200/rsa-*", "--against-credentials-file"),
        ("heal", "https://elastic:hunter2@index/rsa-*", "--against-credentials-file"),
        ("url", "me:hunter2@tenant.invalid", "Leave it out"),
    ],
)
def test_a_password_in_the_wrong_option(name, value, remedy):
    message = refusal(name, f"--{name}", value)
    assert remedy in message and SECRET not in message


@pytest.mark.parametrize(
    "words",
    [
        ["config", "vector", "--destination-api-key", SECRET],
        ["config", "--destination-api-key", SECRET],
        ["config", "vector", f"--destination-api-key={SECRET}"],
        ["collect", f"-p{SECRET}"],
        ["collect", "--password", SECRET],
        [SECRET],
    ],
    ids=" ".join,
)
def test_a_stray_word_is_not_repeated(world, words):
    assert SECRET not in world.run(*words, code=2).err


def test_every_switch_passes_these_checks():
    for name in OWNERS.keys() - TAKE_A_VALUE:
        assert parse(name, f"--{name}").get(OWNERS[name][1].attribute) is True


def test_config_does_not_print_a_key_for_another_machine(world):
    env = {"USEREVENTS_KEY_FILE": keys.pem(rsa_key()).replace("\n", " ")}
    result = world.run("config", "vector", "--checkpoint-dir", "state", env=env, code=2)
    assert result.out == b"" and "takes a path" in result.err and "MII" not in result.err


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ('"/var/log/rsa"', "quotes"),
        ("'/var/log/rsa'", "quotes"),
        ("/var/log/rsa\n", "line break"),
        ("/var/log/rsa\r", "line break"),
        ("$HOME/rsa", "nothing has expanded"),
        ("/var/log/rsa-${TENANT}", "nothing has expanded"),
        ("/var/log/rsa ; the archive", "comment"),
        ("/var/log/rsa # the archive", "comment"),
        ("/var/log/rsa ", "space"),
    ],
)
def test_a_damaged_path_in_a_variable_is_refused(monkeypatch, value, cause):
    for name in PATHS:
        if (option := OWNERS[name][1]).reads_variable:
            with monkeypatch.context() as patch:
                patch.setenv(option.variable, value)
                message = refusal(name)
            assert option.variable in message and cause in message


def test_an_odd_folder_that_is_in_use_goes_on_with_a_warning(world):
    env = {"USEREVENTS_ARCHIVE": '"archive"'}
    world.spread(3, over=HOUR)
    world.collect(env=env, code=2)
    assert not (world.home / '"archive"').exists()
    assert "has quotes" in world.collect("--archive", '"archive"').err
    assert world.collect("--archive", '"archive"').err == ""
    assert "warning: USEREVENTS_ARCHIVE has quotes" in world.collect(env=env).err


def test_a_misspelt_variable_is_named_and_those_of_kubernetes_are_not(world):
    quiet = {
        "USEREVENTS_SERVICE_HOST": "10.0.0.1",
        "USEREVENTS_SERVICE_PORT_METRICS": "9464",
        "USEREVENTS_PORT": "tcp://10.0.0.1:9464",
        "USEREVENTS_METRICS_PORT": "tcp://10.0.0.1:9464",
        "USEREVENTS_FORWARD_PORT_24224_TCP_ADDR": "10.0.0.1",
        "USEREVENTS_VERSION": "1.3.0",
        "USEREVENTS_HOME": "/opt/userevents",
        "USERNAME": "me",
    }
    assert world.collect(env=quiet).err == ""
    misspelt = {"USEREVENTS_ARCHIV": SECRET, "USEREVENT_SINCE": "3d", "userevents_log": "admin"}
    err = world.collect(env=misspelt).err
    assert all(f"mean USEREVENTS_{name}?" in err for name in ("ARCHIVE", "SINCE", "LOG"))
    assert SECRET not in err
    assert "mean USEREVENTS_METRICS?" in world.collect(env={"USEREVENTS_METRICS_PORT": 9464}).err


def test_a_capital_m_is_minutes_with_a_warning(world):
    world.spread(1, over=1, ago=DAY)
    recent = world.spread(1, over=1, ago=MINUTE)
    result = world.run("export", *world.common, "--since", "3M")
    assert result.ids == recent
    assert "--since: 3M is read as 3 minutes, not months. For months, write 3mo." in result.err


@pytest.mark.parametrize(
    ("text", "warns"),
    [("3M", True), ("1y6m", True), ("3m", False), ("3MO", False), ("1H30M", False)],
)
def test_every_duration_has_that_warning(caplog, text, warns):
    for name, (_, option) in OWNERS.items():
        if option.metavar in ("TIME", "DURATION", "AGE") and name != "archive-keep":
            caplog.clear()
            parse(name, f"--{name}", text)
            assert ("not months" in caplog.text) == warns, name


def test_an_empty_argument_cancels_the_variables(monkeypatch):
    def receiver(*words):
        monkeypatch.setattr(os, "environ", variables.copy())
        arguments = parse("follow", *words)
        return str(arguments.get("forward")), arguments.get("forward_tls")

    variables = {"USEREVENTS_FORWARD": "siem:24224", "USEREVENTS_FORWARD_TLS": "true"}
    assert receiver() == ("siem:24224", True)
    assert receiver("--forward", "") == ("None", False)
    assert receiver("--forward", "", "--forward", "other:1") == ("other:1", False)
    variables = {}
    with pytest.raises(UsageError, match="not an address"):
        receiver("--forward", "")
