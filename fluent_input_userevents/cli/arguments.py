"""Arguments and variables as typed values. An argument wins, then the environment, then a file."""

import argparse
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar

from .. import __version__
from ..errors import UsageError
from .commands import Command
from .options import DIAGNOSTICS, ENV_FILE, SHARED, TIME_HELP, Option

Value = TypeVar("Value", bound=NamedTuple)


class Arguments:
    def __init__(self, program: str, command: Command, arguments: list[str]) -> None:
        """Reads only the diagnostics options, so that any other mistake can be logged by them."""
        self.given: dict[Option, str] = {}  # as typed; without what --env-file would give again
        self._values: dict[str, Any] = {}
        self._command = command
        self._parser = _parser(program, command)
        self._typed, self._unknown = self._parser.parse_known_args(arguments)
        self._from_file: dict[str, str] = {}
        self._file_error: UsageError | None = None
        try:
            self._load_env_file()
        except UsageError as error:
            self._file_error = error
        for option in DIAGNOSTICS:
            self._read(option)

    def complete(self) -> None:
        if self._file_error:
            raise self._file_error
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

    def _load_env_file(self) -> None:
        """Into the environment, where secrets, proxies and CAs are looked for too."""
        self._read(ENV_FILE)
        if not (path := self._values["env_file"]):
            return
        from .env_file import read_variables

        self._from_file = read_variables(path)
        if self._typed.forward == "":  # so that an export need not go to the service's receiver
            self._typed.forward = None
            for name in list(self._from_file):
                if name.startswith("USEREVENTS_FORWARD"):
                    del self._from_file[name]
        os.environ.update(self._from_file)

    def _read(self, option: Option) -> None:
        where, text = f"--{option.name}", getattr(self._typed, option.attribute)
        if isinstance(text, list):
            text = "\n".join(text)
        if text is None and option.reads_variable:
            where, text = option.variable, os.environ.get(option.variable) or None
        in_file = where in self._from_file
        if text is not None and (not in_file or _is_relative_path(option, text)):
            self.given[option] = text
        text = option.default if text is None else text
        try:
            self._values[option.attribute] = None if text is None else option.parse(text)
        except UsageError as error:
            if in_file:
                message = f"{where} in {self._values['env_file']}: {_without_value(error, option)}"
                raise UsageError(message) from None
            raise UsageError(f"{where}: {error}") from None


def _is_relative_path(option: Option, text: str) -> bool:
    return option.metavar == "FILE" and not os.path.isabs(text)


def _without_value(error: UsageError, option: Option) -> str:
    """A parser quotes the value first, and only then any example."""
    quoted = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
    message, found = re.subn(rf"(?<!\S)(?:{quoted})", "[value]", str(error), count=1)
    return message if found else f"[value] cannot be used. See --{option.name} in --help."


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
        usage=f"{program} HOST [options]" if command.hosts else f"{program} [options]",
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
