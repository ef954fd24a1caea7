"""Arguments and variables as typed values. An argument wins over its variable."""

import argparse
import os
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar

from .. import __version__
from ..errors import UsageError
from .commands import Command
from .options import DIAGNOSTICS, SHARED, TIME_HELP, Option

Value = TypeVar("Value", bound=NamedTuple)


class Arguments:
    def __init__(self, program: str, command: Command, arguments: list[str]) -> None:
        """Reads only the diagnostics options, so that any other mistake can be logged by them."""
        self.given: dict[Option, str] = {}  # as typed, without defaults
        self._values: dict[str, Any] = {}
        self._command = command
        self._parser = _parser(program, command)
        self._typed, self._unknown = self._parser.parse_known_args(arguments)
        for option in DIAGNOSTICS:
            self._read(option)

    def complete(self) -> None:
        if self._unknown:
            # Without what follows "=": it may be a secret that was never meant for argv.
            self._parser.error(f"unrecognized argument {self._unknown[0].partition('=')[0]}")
        for option in self._command.options:
            self._read(option)
        self._values["host"] = getattr(self._typed, "host", "")

    def read(self, kind: type[Value]) -> Value:
        """A frozen value, filled from the options that have the names of its fields."""
        make: Callable[..., Value] = kind
        return make(**{name: self._values[name] for name in kind._fields if name in self._values})

    def get(self, name: str) -> Any:
        return self._values.get(name)

    def typed(self, name: str) -> bool:
        """Whether an option was given as an argument, and not by its variable."""
        return getattr(self._typed, name) is not None

    def _read(self, option: Option) -> None:
        where, text = f"--{option.name}", getattr(self._typed, option.attribute)
        if isinstance(text, list):
            text = "\n".join(text)
        if text is None and option.reads_variable:
            where, text = option.variable, os.environ.get(option.variable) or None
        if text is not None:
            self.given[option] = text
        text = option.default if text is None else text
        try:
            self._values[option.attribute] = None if text is None else option.parse(text)
        except UsageError as error:
            raise UsageError(f"{where}: {error}") from None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def _parser(program: str, command: Command) -> _Parser:
    notes = ["examples:\n" + "\n".join(f"  {example}" for example in command.examples)]
    if any(option.metavar == "TIME" for option in command.options):
        notes.append(TIME_HELP)
    notes.append("Every option also reads a variable: --key-file is USEREVENTS_KEY_FILE.")
    parser = _Parser(
        program,
        usage=f"{program}{' HOST' * bool(command.hosts)} [options]",
        description=f"{command.summary[0].upper()}{command.summary[1:]}.",
        epilog="\n\n".join(notes),
        # A fixed width spares every poll an import that only measures the terminal.
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 34, 100),
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"userevents {__version__}")
    if command.hosts:
        hosts = command.hosts
        parser.add_argument("host", metavar="HOST", choices=hosts, help=", ".join(hosts))
    own = {option.name: option for option in command.options}
    for option in (*own.values(), *(each for each in SHARED if each.name not in own)):
        _add(parser, option, shown=option.name in own)
    return parser


def _add(parser: _Parser, option: Option, shown: bool) -> None:
    flags = ["-v", "--verbose"] if option.name == "verbose" else [f"--{option.name}"]
    default = f" (default: {option.default})" if option.metavar and option.default else ""
    text = option.help + default if shown else argparse.SUPPRESS
    if option.metavar is None:
        parser.add_argument(*flags, action="store_const", const="true", help=text)
    else:
        action = "append" if option.repeats else "store"
        parser.add_argument(*flags, action=action, metavar=option.metavar, help=text)
