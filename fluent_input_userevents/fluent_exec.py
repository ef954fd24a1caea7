"""`fluent-input-userevents`: one bounded poll for the exec inputs of Fluent Bit and Fluentd."""

import os
import sys
import time

from .cli import options
from .cli.arguments import Arguments
from .cli.commands import Command
from .cli.process import run_program
from .clock import ChildLifetime, Clock, Lifetime
from .outputs.route import LINE_LIMIT, Route, open_output

# Every restart pauses a backlog for about four seconds, and these shippers signal their child when
# they stop, so its runs may be longer than the usual 25 seconds.
LIMIT_WITH_SHIPPER = 300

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
        options.TAKE_BACK,
    ),
    ("fluent-input-userevents --key-file rsa.key --log-file /var/log/userevents.log",),
)


def main() -> int:
    """Poll once. With --shipper, then stay until the next poll is due.

    Fluent Bit and Fluentd wait a whole interval before each run, even the first. So they are set
    to restart the adapter at once, and the pause is made here, where a backlog can skip it.
    """
    started, words = time.monotonic(), sys.argv[1:]
    # These two stand if the arguments cannot be read, so that a mistake is not retried in a loop.
    interval: float = options.INTERVAL.parse(options.INTERVAL.default or "")
    lifetime: Lifetime = ChildLifetime(Clock())

    def run(arguments: Arguments, own_lifetime: Lifetime) -> int:
        nonlocal interval, lifetime
        interval, lifetime = arguments.get("interval"), own_lifetime
        return _run(arguments, lifetime)

    code = run_program(COMMAND.name, COMMAND, words, run, adapter=True)
    is_restarted = any(word.partition("=")[0] == "--shipper" for word in words)
    if is_restarted and not lifetime.is_backlog_left and not os.isatty(1):
        lifetime.clock.sleep(started + interval - time.monotonic(), lifetime.stopped)
    return code


def _is_parent_ruby() -> bool:
    """This identifies Fluentd on an earlier release's configuration, which names no shipper."""
    try:
        return os.path.basename(os.readlink(f"/proc/{os.getppid()}/exe")).startswith("ruby")
    except OSError:
        return False


def _run(arguments: Arguments, lifetime: Lifetime) -> int:
    # These are imported here, so that --help does not load the HTTP stack.
    from .cli.collect import run_into
    from .outputs.shipper_pipe import FLUENT_BIT, FLUENTD

    if arguments.get("shipper") and arguments.settings["time_limit"].origin == "default":
        lifetime.limit(LIMIT_WITH_SHIPPER)
    is_fluentd = arguments.get("shipper") == "fluentd" or _is_parent_ruby()
    shipper = FLUENTD if is_fluentd else FLUENT_BIT
    routes = arguments.read(Route).each(keeps_stdout=True)
    outputs = [open_output(each, lifetime, ascii_only=True, shipper=shipper) for each in routes]
    return run_into(outputs, arguments, lifetime, follow=False)
