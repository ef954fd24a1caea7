"""Turns arguments and variables into typed values.

An argument wins over a variable in the environment, and that wins over one in the --env-file.
"""

import argparse
import os
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, NoReturn, TypeVar

from .. import __version__
from ..errors import UsageError
from .commands import COMMANDS, Command
from .options import DIAGNOSTICS, ENV_FILE, SHARED, TIME_HELP, Option

Value = TypeVar("Value", bound=NamedTuple)
Origin = Literal["argument", "environment", "env-file", "default"]


class Setting(NamedTuple):
    """An option's value, with the text that it was parsed from and where that text came from."""

    option: Option
    value: Any
    text: str | None
    origin: Origin


class Arguments:
    def __init__(self, program: str, command: Command, arguments: list[str]) -> None:
        """Read only the diagnostics options, so that any other mistake is logged as they say."""
        self.settings: dict[str, Setting] = {}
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
        """Read all the other options."""
        if self._file_error:
            raise self._file_error
        if self._unknown:
            # What follows "=" is left out, since it may be a secret.
            self._parser.error(f"unrecognized argument {self._unknown[0].partition('=')[0]}")
        for option in self._command.options:
            self._read(option)

    def get(self, name: str) -> Any:
        """Return an option's value, or None if this command has no such option."""
        if name == "host":
            return self._typed.host
        return self.settings[name].value if name in self.settings else None

    def read(self, kind: type[Value]) -> Value:
        """Fill a named tuple from the options that have the names of its fields.

        A field keeps its default if only other commands have that option.
        """
        known = {option.attribute for command in COMMANDS for option in command.options}
        if unknown := set(kind._fields) - known - set(self.settings):
            raise TypeError(f"No command has an option for {kind.__name__}.{min(unknown)}.")
        make: Callable[..., Value] = kind
        return make(**{name: self.get(name) for name in kind._fields if name in self.settings})

    def typed(self, name: str) -> bool:
        """Say whether an option was given on the command line."""
        return name in self.settings and self.settings[name].origin == "argument"

    def ignore_variables(self, *names: str) -> None:
        """From now on, treat these options as if the table said that they read no variable."""
        for name in self.settings.keys() & names:
            self._read(self.settings[name].option._replace(reads_variable=False))

    def _load_env_file(self) -> None:
        """Load it into the environment, where secrets, proxies and CAs are looked for too."""
        self._read(ENV_FILE)
        if not (path := self.get("env_file")):
            return
        from .env_file import read_variables

        self._from_file = read_variables(path)
        # With `--forward ''`, an export can use the service's file without using its receiver.
        if self._typed.forward == "":
            self._typed.forward = None
            for name in list(self._from_file):
                if name.startswith("USEREVENTS_FORWARD"):
                    del self._from_file[name]
        os.environ.update(self._from_file)

    def _read(self, option: Option) -> None:
        text, origin = self._find(option)
        try:
            value = None if text is None else option.parse(text)
        except UsageError as error:
            if origin == "env-file":
                where = f"{option.variable} in {self.get('env_file')}"
                raise UsageError(f"{where}: {_without_value(error, option)}") from None
            where = option.variable if origin == "environment" else f"--{option.name}"
            raise UsageError(f"{where}: {error}") from None
        self.settings[option.attribute] = Setting(option, value, text, origin)

    def _find(self, option: Option) -> tuple[str | None, Origin]:
        if (typed := getattr(self._typed, option.attribute)) is not None:
            return "\n".join(typed) if isinstance(typed, list) else typed, "argument"
        if option.reads_variable and (text := os.environ.get(option.variable)):
            return text, "env-file" if option.variable in self._from_file else "environment"
        return option.default, "default"


def _without_value(error: UsageError, option: Option) -> str:
    """Remove the value from a parser's message, where it is the first quoted text."""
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
