"""What the reports of `verify` and `verify --against` have in common."""

import shlex
import sys

from ...cli.arguments import Arguments
from ...cli.process import show
from ...times import format_duration, format_time
from .backlog import Backlog
from .ledger_check import Scope

LISTED = 5  # ranges or events of each kind in a table
NOTHING_COMPARED = "nothing was compared. The checkpoint covers none of this range."
RESEND_REQUESTED = "The collector sends them at its next poll."
_NOT_FOR_MENDING = "deep", "json", "repair", "resend"


def print_report(report: str, scope: Scope) -> None:
    if scope.repair:  # stdout may be carrying events
        print(report, file=sys.stderr)
    else:
        show(report)


def command_with(arguments: Arguments, *more: str) -> str:
    """The command that was typed, with other options, ready to be pasted."""
    words = ["userevents", "verify", *(["--deep"] if arguments.get("deep") else []), *more]
    for option, text in arguments.given.items():
        flag = f"--{option.name}"
        if arguments.typed(option.attribute) and option.name not in _NOT_FOR_MENDING:
            if option.metavar is None:
                words.append(flag)
            elif flag not in more:
                values = text.split("\n") if option.repeats else [text]
                words += [word for value in values for word in (flag, value)]
    return shlex.join(words)


def backlog_json(name: str, backlog: Backlog) -> dict[str, object]:
    since = None if backlog.since is None else format_time(backlog.since)
    return {name: backlog.events, f"{name}_since": since}


def waiting_lines(waiting: Backlog) -> list[str]:
    return backlog_lines(
        waiting,
        "Waiting for the collector",
        "The collector is not keeping up. `userevents status` may say why.",
    )


def backlog_lines(backlog: Backlog, title: str, if_overdue: str) -> list[str]:
    if backlog.since is None:
        return []
    events = "1 event" if backlog.events == 1 else f"{backlog.events} events"
    line = (
        f"{title}: {events}, since {format_time(backlog.since)} ({format_duration(backlog.age)})."
    )
    return [line, if_overdue] if backlog.is_overdue else [line]
