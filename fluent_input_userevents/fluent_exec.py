"""`fluent-input-userevents`: the adapter for the exec inputs of Fluent Bit and Fluentd.

It makes one bounded poll into its pipe. Given Fluent Bit's own Unix socket, it keeps running and
sends there, since a Forward input acknowledges and a pipe does not.
"""

import json
import logging
import math
import os
import sys
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from .cli import options
from .cli.arguments import Arguments
from .cli.commands import TRIAL_RUN, Command
from .cli.process import run_program, show
from .clock import ChildLifetime, Clock, Lifetime
from .errors import OutputError
from .outputs.route import LINE_LIMIT, SHARED_KEY_VARIABLE, Route, open_output

# Seconds. Every restart pauses a backlog, and a named shipper signals its child when it stops.
LIMIT_WITH_SHIPPER = 300
FAILURE_FIELD = options.Option(
    "failure-field", "NAME", "for Fluentd's log: print errors as records with a bad time in NAME"
)

COMMAND = Command(
    "fluent-input-userevents",
    "one bounded poll as ASCII JSON lines; `userevents config` sets a shipper up to run it",
    (
        *(option for option in options.POLL if option != options.LINE_LIMIT),
        options.LINE_LIMIT._replace(default=str(LINE_LIMIT)),
        *options.ADAPTER_ARCHIVE,
        options.TIME_LIMIT._replace(
            default="25s", help="stop cleanly after this long; with --shipper, 5m"
        ),
        options.SHIPPER,
        options.INTERVAL._replace(help="with --shipper: the time from one poll to the next"),
        options.METRICS,
        TRIAL_RUN,
        FAILURE_FIELD._replace(reads_variable=False),
        options.TAKE_BACK,
    ),
    ("fluent-input-userevents --key-file rsa.key --log-file /var/log/userevents.log",),
)


class _Failures(logging.Handler):
    """Keeps errors for Fluentd, which discards stderr but logs a record whose time is wrong."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []
        self.ends: Lifetime | None = None  # A run that would not end by itself.

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())
        if self.ends:
            self.ends.limit(0)


def main() -> int:
    """Collect. With --shipper, then stay until the next poll is due.

    Fluent Bit and Fluentd wait a whole interval before each run, even the first. So they are set
    to restart the adapter at once, and the pause is made here, where a backlog can skip it.
    """
    started, words = time.monotonic(), sys.argv[1:]
    # These serve even if the arguments have a mistake, so that it shows and causes no loop.
    given = dict(pairwise(words))
    interval: float = options.INTERVAL.parse(options.INTERVAL.default or "")
    lifetime: Lifetime = ChildLifetime(Clock())
    address = given.get("--forward", "")
    if given.get("--shipper") == "fluent-bit" and address.startswith("unix:/"):
        # Before 5.1, Fluent Bit never signals its child. It does remove the socket as it stops.
        lifetime.shippers_socket = address.removeprefix("unix:")
        if lifetime.stopped():
            return _without_socket(lifetime.shippers_socket)
        _close_inherited_files()
    failures = _Failures()
    if "--failure-field" in given:
        logging.getLogger(__package__).addHandler(failures)

    def run(arguments: Arguments, own_lifetime: Lifetime) -> int:
        nonlocal interval, lifetime
        own_lifetime.shippers_socket = lifetime.shippers_socket
        interval, lifetime = arguments.get("interval"), own_lifetime
        failures.ends = lifetime if arguments.get("trial") else None
        return _run(arguments, lifetime)

    code = run_program(COMMAND.name, COMMAND, words, run, adapter=True)
    for message in dict.fromkeys(failures.messages):  # No event can now mix with them.
        with suppress(OutputError):  # The spaces push it through Fluentd's parser.
            show(json.dumps({"userevents": message, given["--failure-field"]: "none"}) + " " * 8192)
    is_restarted = any(word.partition("=")[0] == "--shipper" for word in words)
    if is_restarted and not lifetime.is_backlog_left and not os.isatty(1):
        lifetime.clock.sleep(started + interval - time.monotonic(), lifetime.stopped)
    return code


def _without_socket(path: str) -> int:
    """End at once if Fluent Bit is stopping. If it still listens, say that the file was removed."""
    with suppress(OSError):
        if os.fsencode(f" {path}\n") in Path("/proc/net/unix").read_bytes():
            print(f"userevents: error: {path} was removed. Restart Fluent Bit.", file=sys.stderr)
            time.sleep(2)  # It starts the adapter again as soon as it ends.
            return OutputError.exit_code
    return 0


def _close_inherited_files() -> None:
    """Close Fluent Bit's connections and tailed files, which a long run would keep open."""
    for path in Path("/dev/fd").glob("*"):
        with suppress(OSError):
            if (descriptor := int(path.name)) > 2 and os.get_inheritable(descriptor):
                os.close(descriptor)


def _is_parent_ruby() -> bool:
    """Recognise Fluentd on an earlier release's configuration, which names no shipper."""
    try:
        return os.path.basename(os.readlink(f"/proc/{os.getppid()}/exe")).startswith("ruby")
    except OSError:
        return False


def _run(arguments: Arguments, lifetime: Lifetime) -> int:
    # Imported here, so that --help does not load the HTTP stack.
    from .cli.collect import run_into
    from .outputs.shipper_pipe import FLUENT_BIT, FLUENTD

    if lifetime.shippers_socket:
        # The socket takes no TLS and no key. Such variables are meant for another receiver.
        arguments.ignore_variables(*(option.attribute for option in options.RECEIVER))
        os.environ.pop(SHARED_KEY_VARIABLE, None)
    # A trial starts afresh with each run, so it must not be a run for each poll.
    follow = bool(lifetime.shippers_socket or arguments.get("trial"))
    if arguments.get("shipper") and arguments.settings["time_limit"].origin == "default":
        lifetime.limit(math.inf if follow else LIMIT_WITH_SHIPPER)
    is_fluentd = arguments.get("shipper") == "fluentd" or _is_parent_ruby()
    shipper = FLUENTD if is_fluentd else FLUENT_BIT
    routes = arguments.read(Route).each(keeps_stdout=True)
    outputs = [open_output(each, lifetime, ascii_only=True, shipper=shipper) for each in routes]
    return run_into(outputs, arguments, lifetime, follow=follow)
