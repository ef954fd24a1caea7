"""Builds a command's --help: examples first, then the common options, then the rest in groups."""

import argparse
import re
from fnmatch import fnmatch

from .commands import Command
from .options import Option

# An option is in the first group with a pattern that fits its name.
_GROUPS = {
    "access to RSA": "key-* client-id issuer url ca-file concurrency",
    "which events": "log since until user code source-ip outcome from-archive exclude-* omit-*",
    "checkpoint": "checkpoint-dir tenant",
    "polling": "follow once interval time-limit metrics shipper take-back",
    "output": "format line-limit arrival-*",
    "Forward": "forward* tag receiver-*",
    "archive": "archive* offline accept",
    "comparing with a store": "heal* against* id-field",
    "the shipper's own output": "destination*",
    "variables and diagnostics": "env-file verbose log-*",
}
_COMMON = "common options"
_OTHER = "other options"

_TIME_NOTE = """\
A TIME is 2026-05-01, '2026-05-01 11:22', RFC 3339, epoch seconds or milliseconds,
or an age such as 90m, 36h, 7d or 3mo. With no zone it is UTC."""
_VARIABLE_NOTE = "An option also reads a variable: --key-file is USEREVENTS_KEY_FILE."


def help_of(program: str, command: Command) -> str:
    examples = "\n".join(f"  {example}" for example in command.examples)
    summary = f"{command.summary[0].upper()}{command.summary[1:]}."
    has_times = any(option.metavar == "TIME" for option in command.options)
    variable_note = _VARIABLE_NOTE
    if without := [f"--{option.name}" for option in command.options if not option.reads_variable]:
        variable_note += f"\nThese do not: {', '.join(without)}."
    positional = f" {command.positional.metavar}" if command.positional else ""
    parser = argparse.ArgumentParser(
        program,
        usage=f"{program}{positional} [options]",
        description=f"{summary}\n\nexamples:\n{examples}",
        epilog=f"{_TIME_NOTE}\n\n{variable_note}" if has_times else variable_note,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 34, 100),
        add_help=False,
    )
    add_options(parser, command)
    return parser.format_help()


def add_options(parser: argparse.ArgumentParser, command: Command) -> dict[Option, argparse.Action]:
    """Describe the command's options to a parser, and return what it made of each."""
    actions = {}
    if option := command.positional:
        actions[option] = parser.add_argument(option.name, metavar=option.metavar, help=option.help)
    groups = {title: parser.add_argument_group(title) for title in (_COMMON, *_GROUPS, _OTHER)}
    # The common options are those that the examples use.
    common = re.findall(r" --([\w-]+)", " ".join(command.examples))
    for option in command.options:
        group = groups[_COMMON if option.name in common else _group_of(option)]
        if option.metavar is None:
            actions[option] = group.add_argument(
                *option.flags, action="store_true", help=option.help
            )
        else:
            actions[option] = group.add_argument(
                *option.flags,
                action="append" if option.repeats else "store",
                metavar=option.metavar,
                help=option.help + (f" (default: {option.default})" if option.default else ""),
            )
    groups[_OTHER].add_argument("-h", "--help", action="help", help="show this help")
    groups[_OTHER].add_argument("--version", action="store_true", help="show the release")
    return actions


def _group_of(option: Option) -> str:
    for title, patterns in _GROUPS.items():
        if any(fnmatch(option.name, pattern) for pattern in patterns.split()):
            return title
    return _OTHER
