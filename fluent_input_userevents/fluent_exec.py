"""`fluent-input-userevents`: one bounded poll for the exec inputs of Fluent Bit and Fluentd."""

import sys
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .api.logs import Log
from .cli import options
from .cli.commands import Command
from .cli.program import run_program
from .cli.settings import Settings
from .clock import Lifetime
from .errors import Stopped
from .outputs import Output
from .shippers.plan import LINE_LIMIT
from .times import parse_duration

if TYPE_CHECKING:
    from .api.events import Event
    from .checkpoint.checkpoint import Checkpoint

# What Fluent Bit can have read but not stored: its ring of 1,024 records, and a stdio buffer.
UNSTORED_EVENTS = 1024 + 32

COMMAND = Command(
    "fluent-input-userevents",
    "one bounded poll as ASCII JSON lines; `userevents config` sets a shipper up to run it",
    (
        *(option for option in options.POLL if option != options.LINE_LIMIT),
        options.LINE_LIMIT._replace(default=str(LINE_LIMIT)),
        options.TIME_LIMIT._replace(default="25s"),
        options.Option(
            "linger",
            "DURATION",
            "stay this long after the last event; if told to stop meanwhile, take those back",
            parse_duration,
        ),
    ),
    ("fluent-input-userevents --key-file rsa.key --log-file /var/log/userevents.log",),
)


class ExecOutput:
    """An exec input that is stopping still reads its child, but throws the lines away.

    It also drops what it read just before the signal and had not stored yet. Lingering lets the
    signal find this process, which can then forget those deliveries.
    """

    def __init__(self, output: Output, lifetime: Lifetime, linger: float) -> None:
        self._output = output
        self._lifetime = lifetime
        self._linger = linger
        self._recent: dict[str, deque[tuple[float, Event]]] = defaultdict(
            lambda: deque(maxlen=UNSTORED_EVENTS)
        )

    def write(self, log: str, events: Sequence["Event"]) -> None:
        self._check()
        self._output.write(log, events)
        self._check()
        safe_at = self._lifetime.clock.monotonic() + self._linger
        self._recent[log].extend((safe_at, event) for event in events)

    def close(self) -> None:
        self._output.close()

    def linger(self, log: Log, checkpoint: "Checkpoint") -> None:
        clock, recent = self._lifetime.clock, self._recent[log.name]
        if not (recent and self._linger):
            return
        clock.sleep(recent[-1][0] - clock.monotonic(), self._lifetime.stopped)
        if (stopped_at := self._lifetime.stopped_at) is not None:
            checkpoint.retract([event for safe_at, event in recent if safe_at > stopped_at])

    def _check(self) -> None:
        if self._lifetime.stopped():
            raise Stopped


def main() -> int:
    return run_program(COMMAND.name, COMMAND, sys.argv[1:], _run, adapter=True)


def _run(settings: Settings, lifetime: Lifetime) -> int:
    from .cli import collect  # after the options, so that --help needs no HTTP stack
    from .cli.destination import open_output

    settings.follow = False
    lines = open_output(settings, lifetime, ascii_only=True)
    output = ExecOutput(lines, lifetime, settings.linger or 0)
    return collect.run(settings, lifetime, output, before_closing=output.linger)
