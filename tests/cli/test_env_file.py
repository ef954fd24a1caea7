"""`--env-file`"""

import os
import re
import shlex

import pytest
import yaml
from support.receiver import Receiver
from support.shippers import poll_as
from support.world import REPOSITORY, ids

from fluent_input_userevents import fluent_exec
from fluent_input_userevents.cli import mistakes
from fluent_input_userevents.cli.arguments import Arguments
from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.times import HOUR
from vector_exec import adapter

EVERY_COMMAND = [*COMMANDS, fluent_exec.COMMAND, adapter.COMMAND]
SECRET = "hunter2"
POSITIONAL = {
    "retire": ["archive"],
    "config": ["vector"],
    "examples": ["copy"],
    "completion": ["bash"],
}


@pytest.fixture
def parse(tmp_path, monkeypatch):
    """The arguments of a command, given a file's content. The environment is left as it was."""
    monkeypatch.setattr(os, "environ", dict(os.environ))

    def parse(content, *words, command=adapter.COMMAND):
        path = tmp_path / "acme.env"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        words = [*POSITIONAL.get(command.name, []), "--env-file", str(path), *words]
        arguments = Arguments(command.name, command, words)
        arguments.complete()
        return arguments

    return parse


def write(world, **variables):
    variables = {"key_file": world.key_file, "checkpoint_dir": world.directory, **variables}
    lines = [f"USEREVENTS_{name.upper()}='{text}'\n" for name, text in variables.items() if text]
    (world.home / "acme.env").write_text("".join(lines))
    return "--env-file", "acme.env"


def test_one_file_serves_the_collector_and_the_commands_beside_it(world):
    stored = world.spread(5, over=HOUR, log="admin")
    with Receiver(key=SECRET) as receiver:
        secrets = {
            "key_file": None,
            "key": world.key_file.read_text(),
            "forward_shared_key": SECRET,
        }
        file = write(world, log="admin", forward=receiver.address, **secrets)
        assert SECRET not in world.run("collect", "-v", *file).all_err
        assert world.run("export", *file, "--forward", "").ids == stored
        assert ids(receiver.records) == stored
    (status,) = world.run("status", *file, "--json").json["logs"]
    assert (status["log"], status["delivered"]) == ("admin", 5)
    assert world.run("verify", "--json", env={"USEREVENTS_ENV_FILE": file[1]}).json["missing"] == 0


@pytest.mark.slow
def test_a_printed_configuration_names_the_file_and_repeats_nothing_from_it(live):
    stored = live.spread(3, over=HOUR, ago=48 * HOUR)
    file = write(live, key_file="rsa.key", since="71h", ca_file=live.ca_file)
    generated = live.run("config", "fluent-bit", *file, "--interval", "1s")
    source, _ = yaml.safe_load(generated.out)["pipeline"]["inputs"]
    assert str(live.home / "acme.env") in shlex.split(source["command"])
    assert "71h" not in source["command"]
    assert poll_as(live, source).ids == stored


def test_an_adapter_logs_a_mistake_in_the_file(world):
    words = [*write(world, sinse="3d"), "--log-file", "log"]
    world.run(*words, program="fluent-input-userevents", code=2)
    assert "USEREVENTS_SINSE" in (world.home / "log").read_text()


@pytest.mark.parametrize("command", EVERY_COMMAND, ids=lambda command: command.name)
def test_every_command_takes_it(parse, command):
    assert parse("USEREVENTS_VERBOSE=true", command=command).get("verbose") is True


def test_an_argument_wins_and_then_the_environment(parse):
    os.environ.update(USEREVENTS_URL="set", USEREVENTS_ISSUER="set", USEREVENTS_KEY_ID="")
    os.environ.update(USEREVENTS_KEY="set", HTTPS_PROXY="set")
    names = ["url", "issuer", "key_id", "key_file"]
    lines = [f"USEREVENTS_{name.upper()}=file\n" for name in names]
    arguments = parse("".join(lines) + "https_proxy=file\nNO_PROXY=file", "--url", "typed")
    assert list(map(arguments.get, names)) == ["typed", "set", "file", None]
    assert (os.environ.get("https_proxy"), os.environ["NO_PROXY"]) == (None, "file")


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("USEREVENTS_KEY=a=b #c $HOME 'd' \t", "a=b #c $HOME 'd'"),
        (r'USEREVENTS_KEY=C:\new {"a\n"}', r'C:\new {"a\n"}'),
        ("  export USEREVENTS_KEY = a", "a"),
        ("USEREVENTS_KEY=' a\n# \"b\" \\' ", ' a\n# "b" \\'),
        ('USEREVENTS_KEY="\\"a\\" \\\\ \\$ \\n\\\nb"', '"a" \\ $ \\nb'),
        ("# it's\n; so\n\nUSEREVENTS_KEY=a\nUSEREVENTS_KEY=b\nUSEREVENTS_KEY", "b"),
        ("USEREVENTS_KEY=a\nUSEREVENTS_KEY=\nUSERNAME=b", ""),
        ("USEREVENTS_KEY=a,\\\nb \\\r\nQQ==\nUSERNAME=b", "a,b QQ=="),
        ("USEREVENTS_KEY=\\\n  a", "a"),
        ("# a comment \\\nUSEREVENTS_KEY=C:\\keys\\\nUSEREVENTS_LOG=user", "C:\\keys\\"),
        ("USEREVENTS_KEY=ends in\\", "ends in\\"),
    ],
)
def test_the_syntax(parse, written, value):
    parse(written)
    assert os.environ["USEREVENTS_KEY"] == value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_as_windows_saves_it(parse, encoding):
    arguments = parse("USEREVENTS_TENANT=Müller\r\nUSEREVENTS_FORMAT='ecs'\r\n".encode(encoding))
    assert (arguments.get("tenant"), arguments.get("format")) == ("Müller", "ecs")


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("USEREVENTS_ARCHIV=hunter2", "USEREVENTS_ARCHIV. Did you mean USEREVENTS_ARCHIVE?"),
        ("USEREVENT_KEY=hunter2", "USEREVENT_KEY. Did you mean USEREVENTS_KEY?"),
        ("USER_EVENTS_KEY=hunter2", "Did you mean USEREVENTS_KEY?"),
        ("userevents_key-file=hunter2", "Did you mean USEREVENTS_KEY_FILE?"),
        ("USEREVENTS_QQQ=hunter2", "line 2: there is no variable USEREVENTS_QQQ."),
        ("USEREVENTS_ENV_FILE=hunter2", "one file"),
        ("USEREVENTS_KEY='hunter2", "line 2: this is not NAME=VALUE"),
        ("USEREVENTS_KEY='a'hunter2", "line 2: this is not NAME=VALUE"),
        ("USEREVENTS_KEY=hun\0ter2", "line 2: this is not NAME=VALUE"),
        ('A="\n"\nUSEREVENTS_KEY={\n"accessKey": "hunter2"\n}', "line 5: this is not NAME=VALUE"),
        ("USEREVENTS_KEY_FILE=/a # hunter2", "a line of its own"),
        ("USEREVENTS_CHECKPOINT_DIR=/a ; hunter2", "take the ; as part of"),
        ("USEREVENTS_TENANT=acme\t;hunter2", "take the ; as part of"),
        ("USEREVENTS_LOG=user,\\\nadmin\nUSEREVENTS_QQQ=hunter2", "line 4: there is no variable"),
        ('USEREVENTS_SINCE=it\'s "hunter2"', "acme.env: [value] is not a time. Write 2026"),
    ],
)
def test_a_mistake_is_named_and_no_value_is_shown(parse, written, message):
    with pytest.raises(UsageError, match=re.escape(message)) as caught:
        parse(f"# acme\n{written}")
    assert SECRET not in str(caught.value)


def test_no_option_shows_a_value_that_it_refuses(parse):
    refused = 0
    commands = {option: command for command in EVERY_COMMAND for option in command.options}
    for option, command in commands.items():
        os.environ.clear()
        try:
            parse(f"{option.variable}=! {SECRET}'", command=command)
        except UsageError as error:
            refused += 1
            assert option.variable in str(error) and SECRET not in str(error)
    assert refused > 25


def test_text_that_the_locale_lacks(live):
    locale = {"LC_ALL": "C", "PYTHONUTF8": 0, "PYTHONCOERCECLOCALE": 0}
    live.run_process("collect", *write(live, checkpoint_dir="Müller"), env=locale)
    assert (live.home / "Müller/user.sqlite").exists()


def test_a_file_that_is_absent(world):
    assert "No such file" in world.run("status", "--env-file", "acme.env", code=2).err
    assert SECRET not in world.run("status", "--env-file", f"USEREVENTS_KEY={SECRET}", code=2).err


def test_every_variable_of_ours_is_known():
    options = [option for command in EVERY_COMMAND for option in command.options]
    named = {option.variable for option in options if option.reads_variable}
    reference = (REPOSITORY / "docs/reference.md").read_text()
    named |= set(re.findall(r"USEREVENTS_[A-Z_]*[A-Z]", reference))
    assert named <= mistakes.OPTION_VARIABLES | mistakes.SECRET_VARIABLES
