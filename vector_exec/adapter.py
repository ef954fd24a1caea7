"""`vector-exec-userevents`: events on stdout and diagnostics on stderr, both as JSON lines."""

import sys

from fluent_input_userevents.cli import options
from fluent_input_userevents.cli.commands import Command
from fluent_input_userevents.cli.program import run_program
from fluent_input_userevents.cli.settings import Settings
from fluent_input_userevents.clock import Lifetime

# In scheduled mode Vector kills a child after its interval, 60 seconds by default.
SCHEDULED_LIMIT = 45

COMMAND = Command(
    "vector-exec-userevents",
    "poll until stopped, for streaming mode; `userevents config vector` sets Vector up to run it",
    (
        *options.POLL,
        options.INTERVAL,
        options.TIME_LIMIT,
        options.TAKE_BACK,
        options.switch(
            "once", f"scheduled mode: one poll, by default of {SCHEDULED_LIMIT}s at most"
        ),
    ),
    (
        "vector-exec-userevents --key-file rsa.key",
        "vector-exec-userevents --key-file rsa.key --once --time-limit 20s",
    ),
)


def main() -> int:
    return run_program(
        COMMAND.name, COMMAND, sys.argv[1:], _run, adapter=True, json_diagnostics=True
    )


def _run(settings: Settings, lifetime: Lifetime) -> int:
    if settings.once and settings.time_limit is None:
        lifetime.limit(SCHEDULED_LIMIT)
    from fluent_input_userevents.cli import collect  # so that --help needs no HTTP stack

    settings.follow = not settings.once
    return collect.run(settings, lifetime)
