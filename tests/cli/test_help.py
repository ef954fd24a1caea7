"""Help, and Tab completion in the real shells."""

import os
import pty
import re
import select
import shutil
import subprocess

import pytest

from fluent_input_userevents.cli.commands import COMMANDS


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_help_has_examples_first_and_every_option_once(world, command):
    text = world.run("help", command.name).text
    assert text == world.run(command.name, "--help").text
    assert re.findall(r"^(\w[\w ']*):$", text, re.M)[0] == "examples"
    listed = re.findall(r"^  (?:-\w, )?--([\w-]+)", text, re.M)
    assert sorted(listed) == sorted(["help", "version", *(each.name for each in command.options)])


def test_the_common_options_come_first(world):
    text = world.run("help", "collect").text
    common = re.search(r"\n\ncommon options:\n(.*?)\n\n", text, re.S)
    assert {"--key-file", "--follow", "--archive"} <= set(common[1].split())
    assert common.end() < text.index("--client-id")
    assert world.run("help", "config").text.startswith("usage: userevents config SHIPPER")


COMPLETIONS = {
    "col": "collect",
    "help ver": "verify",
    "collect --fol": "--follow",
    "collect --follow --format oc": "ocsf",
    "collect --log adm": "admin",
    "collect --key-file rsa.": "rsa.key",
    "config log": "logstash",
    "export --outcome f": "failure",
}


@pytest.mark.parametrize("shell", ["bash", pytest.param("zsh", marks=pytest.mark.integration)])
def test_tab_completes_in_a_real_shell(world, shell):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not on PATH")
    (world.home / "_userevents").write_text(world.run("completion", shell).text)
    command, load = {
        "bash": (["bash", "--norc", "-i"], "source ./_userevents"),
        "zsh": (["zsh", "-f", "-i"], "fpath=($PWD $fpath); autoload compinit; compinit -u -D"),
    }[shell]
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
    env = world.environment(TERM="xterm", PS1="ready> ")
    process = subprocess.Popen(command, cwd=world.home, env=env, start_new_session=True, **streams)
    world.processes.append(process)

    def screen_up_to(pattern):
        screen = ""
        while not (match := re.search(pattern, screen, re.S)):
            assert select.select([ours], [], [], 60)[0], screen
            screen += os.read(ours, 4096).decode(errors="replace")
        return match

    screen_up_to("ready> ")
    os.write(ours, f'{load}; userevents() {{ echo "got $((1+1)): $*."; }}; userevents\n'.encode())
    screen_up_to("got 2: .*ready> ")
    for typed, word in COMPLETIONS.items():
        os.write(ours, f"userevents {typed}\t\n".encode())
        completed = screen_up_to(r"got 2: ([^\r]*)\.\r.*ready> ")[1]
        assert completed.split() == [*typed.split()[:-1], word]
    os.close(ours)
    os.close(theirs)
