"""`fluent-input-userevents`: one bounded poll for the exec inputs of Fluent Bit and Fluentd."""

import sys
from collections.abc import Sequence

from .cli import options
from .cli.arguments import Arguments
from .cli.commands import Command
from .cli.process import run_program
from .clock import Lifetime
from .errors import Stopped
from .outputs import Output
from .outputs.route import Route, open_output
from .rsa.events import Event
from .shippers.plan import LINE_LIMIT

COMMAND = Command(
    "fluent-input-userevents",
    "one bounded poll as ASCII JSON lines; `userevents config` sets a shipper up to run it",
    (
        *(option for option in options.POLL if option != options.LINE_LIMIT),
        options.LINE_LIMIT._replace(default=str(LINE_LIMIT)),
        options.TIME_LIMIT._replace(default="25s"),
        options.TAKE_BACK,
    ),
    ("fluent-input-userevents --key-file rsa.key --log-file /var/log/userevents.log",),
)


class _UntilStopped:
    """Confirms nothing once told to stop: Fluent Bit still reads then, but drops the lines."""

    def __init__(self, output: Output, lifetime: Lifetime) -> None:
        self._output = output
        self._lifetime = lifetime

    def write(self, log: str, events: Sequence[Event]) -> None:
        self._output.write(log, events)
        if events and self._lifetime.stopped():
            raise Stopped

    def close(self) -> None:
        self._output.close()


def main() -> int:
    return run_program(COMMAND.name, COMMAND, sys.argv[1:], _run, adapter=True)


def _run(arguments: Arguments, lifetime: Lifetime) -> int:
    from .cli.commands.collect import run_into  # only now, so that --help needs no HTTP stack

    output = open_output(arguments.read(Route), lifetime, ascii_only=True)
    return run_into(_UntilStopped(output, lifetime), arguments, lifetime, follow=False)
