"""The `userevents` program. It picks a command, and imports only that one."""

import re
import sys
from importlib import import_module

from .. import __version__
from ..clock import Lifetime
from ..text import closest
from .arguments import Arguments
from .commands import COMMANDS
from .process import run_program

_HELP = """\
usage: userevents COMMAND [options]

Deliver every RSA ID Plus audit event, once, as newline JSON or over the Forward protocol.

commands:
{commands}

examples:
  userevents demo
  userevents check --key-file rsa.key
  userevents collect --key-file rsa.key --follow

`userevents help COMMAND` shows a command's options, and --version the release."""


def main() -> int:
    arguments = sys.argv[1:]
    if arguments[:1] in (["-v"], ["--verbose"]):
        arguments = [*arguments[1:], arguments[0]]
    if arguments[:1] in (["help"], ["-h"], ["--help"]) and arguments[1:]:
        arguments = [arguments[1], "--help"]
    name, *arguments = arguments or [""]
    if not (command := next((each for each in COMMANDS if each.name == name), None)):
        return _without_command(name)

    def run(arguments: Arguments, lifetime: Lifetime) -> int:
        return int(import_module(f"..{command.module}", __package__).run(arguments, lifetime))

    return run_program(f"userevents {name}", command, arguments, run)


def _without_command(word: str) -> int:
    usage = _HELP.format(commands="\n".join(f"  {c.name:12}{c.summary}" for c in COMMANDS))
    if word in ("--version", "-h", "--help", "help"):
        print(f"userevents {__version__}" if word == "--version" else usage)
        return 0
    if not word:
        print(usage, file=sys.stderr)
        return 2
    shown = word if re.fullmatch("[A-Za-z-]{1,24}", word) else "The first argument"
    if meant := closest(word.lower().lstrip("-"), [command.name for command in COMMANDS]):
        advice = f". Did you mean {meant}?"
    else:
        advice = f"; one comes first.\n\n{usage}"
    print(f"userevents: error: {shown} is not a command{advice}", file=sys.stderr)
    return 2
