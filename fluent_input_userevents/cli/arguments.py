"""Turns arguments and variables into typed values.

An argument wins over a variable in the environment, and that wins over one in the --env-file.
"""

import argparse
import logging
import os
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, NoReturn, TypeVar

from .. import __version__
from ..errors import UsageError
from ..text import closest
from ..times import warn_if_empty, warn_if_months_were_meant
from .commands import COMMANDS, Command
from .mistakes import problem_with, warn_of_misspelt_variables
from .options import BIN_DIR, DIAGNOSTICS, ENV_FILE, SHARED, Choice, Option

logger = logging.getLogger(__name__)

# An empty argument cancels these, so that a command can use a service's variables without
# sending or filtering events as the service does.
_CANCELLABLE = "forward", "archive", "heal", "exclude_code", "omit_field"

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
        self._typed, self._leftovers = self._parser.parse_known_args(arguments)
        if self._typed.help:
            from .help import help_of

            print(help_of(program, command), end="")
            self._parser.exit()
        self._from_file: dict[str, str] = {}
        self._file_warnings: list[str] = []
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
        self._read_leftovers()
        for warning in self._file_warnings:
            logger.warning("%s", warning)
        warn_of_misspelt_variables()
        for name in _CANCELLABLE:
            self._cancel(name)
        for option in self._command.options:
            if option.attribute not in self.settings:
                self._read(option)
        warn_if_empty(self.get("since"), self.get("until"))

    def read_shared(self, *options: Option) -> None:
        """Also read some of the options that every command accepts, and this one does not list."""
        for option in options:
            self._read(option)

    def get(self, name: str) -> Any:
        """Return an option's value, or None if this command has no such option."""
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
        if BIN_DIR in self._command.options:
            self._read(BIN_DIR)
        # With --bin-dir, the file is on another host.
        if not (path := self.get("env_file")) or self.get("bin_dir"):
            return
        from .env_file import read_variables

        self._from_file = read_variables(path, self._file_warnings.append)
        os.environ.update(self._from_file)

    def _read_leftovers(self) -> None:
        """Take the positional argument, and refuse any other word without showing a secret."""
        words = [word for word in self._leftovers if word != "--"]
        for word in self._leftovers:
            if word == "--":
                break
            if word.startswith("-"):
                self._parser.error(self._unknown_option(word.partition("=")[0]))
        option, trailing = self._command.positional, self._command.trailing
        if trailing and len(words) == 2 and not getattr(self._typed, trailing.attribute):
            setattr(self._typed, trailing.attribute, [words.pop()])
        if len(words) > bool(option):
            self._parser.error(
                "there is an extra argument, which is not shown since it may be a secret. "
                "A switch takes no value, and a value with spaces needs quotes"
            )
        if not option:
            return
        if not words:
            self._parser.error(f"{option.metavar} is missing: {option.help}")
        if isinstance(option.parse, Choice) and words[0].lower() not in option.parse.words:
            meant = closest(words[0].lower(), option.parse.words)
            hint = f". Did you mean {meant}?" if meant else ""
            self._parser.error(f"{option.metavar} must be one of these: {option.help}{hint}")
        self.settings[option.attribute] = self._parse(option, words[0], "argument")

    def _unknown_option(self, flag: str) -> str:
        names = [option.name for option in self._command.options]
        name = flag.lstrip("-").lower()
        others = [c.name for c in COMMANDS if any(option.name == name for option in c.options)]
        if others and name not in names:
            return f"{flag} is not an option of this command, but of {', '.join(others)}"
        starts = [each for each in names if len(name) > 2 and each.startswith(name)]
        if meant := closest(name, names, cutoff=0.8) or min(starts, key=len, default=None):
            return f"unrecognized argument {flag}. Did you mean --{meant}?"
        # A short option may have a secret joined to it, and a secret may begin with dashes.
        shown = flag if re.fullmatch("--[a-z][a-z_-]*", flag) else flag[:2]
        return f"unrecognized argument {shown}"

    def _cancel(self, name: str) -> None:
        """After `--forward ''`, ignore USEREVENTS_FORWARD and all the variables that go with it."""
        typed = getattr(self._typed, name, None) or []
        variables = [each for each in os.environ if each.startswith(f"USEREVENTS_{name.upper()}")]
        # With nothing to cancel, an empty value is more likely a script's mistake, and is refused.
        if "" in typed and (variables or self.get("env_file")):
            for variable in variables:
                del os.environ[variable]
            for option in self._command.options:
                if option.attribute == name and not typed[-1]:
                    self.settings[name] = Setting(option, None, "", "argument")

    def _read(self, option: Option) -> None:
        if typed := getattr(self._typed, option.attribute):
            text = "\n".join(typed) if option.repeats else typed[-1]
            setting = self._parse(option, text, "argument")
        elif option.reads_variable and (text := os.environ.get(option.variable, "")):
            is_from_file = option.variable in self._from_file
            setting = self._parse(option, text, "env-file" if is_from_file else "environment")
        else:
            value = None if option.default is None else option.parse(option.default)
            setting = Setting(option, value, option.default, "default")
        self.settings[option.attribute] = setting

    def _parse(self, option: Option, text: str, origin: Origin) -> Setting:
        name = f"--{option.name}" if origin == "argument" else option.variable
        if option == self._command.positional:
            name = option.metavar or name
        # Only errors name the file, since the warnings of `check --deep` must be safe to share.
        in_file = f" in {self.get('env_file')}" if origin == "env-file" else ""
        if problem := problem_with(option, text, name, is_argument=origin == "argument"):
            raise UsageError(f"{name}{in_file} {problem}")
        try:
            value = option.parse(text)
        except UsageError as error:
            message = _without_value(error, option) if in_file else error
            raise UsageError(f"{name}{in_file}: {message}") from None
        # --archive-keep has a stricter warning of its own.
        if option.metavar in ("TIME", "DURATION", "AGE") and option.name != "archive-keep":
            warn_if_months_were_meant(text, name)
        return Setting(option, value, text, origin)


def _without_value(error: UsageError, option: Option) -> str:
    """Remove the value from a parser's message, where it is the first quoted text."""
    quoted = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
    message, found = re.subn(rf"(?<!\S)(?:{quoted})", "[value]", str(error), count=1)
    return message if found else f"[value] cannot be used. See --{option.name} in --help."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # argparse would quote what follows the "=" of a switch, which may be a secret.
        message = re.sub("ignored explicit argument.*", "it takes no value", message, flags=re.S)
        end = "" if message.endswith("?") else "."
        raise UsageError(f"{message[0].upper()}{message[1:]}{end} See `{self.prog} --help`.")


def _parser(program: str, command: Command) -> _Parser:
    """Return a parser that gives each option's texts as a list. help.py builds the one for help."""
    parser = _Parser(
        program,
        # A fixed width spares every poll an import that only measures the terminal.
        formatter_class=lambda prog: argparse.HelpFormatter(prog, width=100),
        allow_abbrev=False,
        add_help=False,
    )
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="version", version=f"userevents {__version__}")
    for option in {option.name: option for option in (*SHARED, *command.options)}.values():
        if option.metavar is None:
            parser.add_argument(*option.flags, action="append_const", const="true")
        else:
            parser.add_argument(*option.flags, action="append")
    return parser
