"""`userevents completion` prints a shell script that makes Tab complete commands and options."""

import argparse

import shtab

from ..cli.arguments import Arguments
from ..cli.commands import COMMANDS
from ..cli.help import add_options
from ..cli.options import Choice
from ..cli.process import show
from ..clock import Lifetime
from ..rsa.logs import LOGS

_PATHS = {"FILE": shtab.FILE, "SOURCE": shtab.FILE, "DIR": shtab.DIRECTORY}


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    parser = argparse.ArgumentParser("userevents")
    parser.add_argument("--version", action="store_true", help="show the release")
    commands = parser.add_subparsers()
    for command in COMMANDS:
        own = commands.add_parser(command.name, help=command.summary, add_help=False)
        for option, action in add_options(own, command).items():
            if isinstance(option.parse, Choice):
                action.choices = option.parse.words
            elif option.metavar == "LOG":
                action.choices = [*LOGS, "all"]
            elif option.metavar in _PATHS:
                action.complete = _PATHS[option.metavar]  # type: ignore[attr-defined]
    helper = commands.add_parser("help", help="show a command's options", add_help=False)
    helper.add_argument("command", choices=[command.name for command in COMMANDS])
    show(shtab.complete(parser, arguments.get("shell")))
    return 0
