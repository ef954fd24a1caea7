"""`fluent-input-userevents`: one bounded poll for the exec inputs of Fluent Bit and Fluentd."""

import sys

from .cli import options
from .cli.arguments import Arguments
from .cli.commands import Command
from .cli.process import run_program
from .clock import Lifetime
from .outputs.route import LINE_LIMIT, Route, open_output

COMMAND = Command(
    "fluent-input-userevents",
    "one bounded poll as ASCII JSON lines; `userevents config` sets a shipper up to run it",
    (
        *(option for option in options.POLL if option != options.LINE_LIMIT),
        options.LINE_LIMIT._replace(default=str(LINE_LIMIT)),
        *options.ADAPTER_ARCHIVE,
        options.TIME_LIMIT._replace(default="25s"),
        options.TAKE_BACK,
    ),
    ("fluent-input-userevents --key-file rsa.key --log-file /var/log/userevents.log",),
)


def main() -> int:
    return run_program(COMMAND.name, COMMAND, sys.argv[1:], _run, adapter=True)


def _run(arguments: Arguments, lifetime: Lifetime) -> int:
    # These are imported here, so that --help does not load the HTTP stack.
    from .cli.collect import run_into
    from .outputs.shipper_pipe import Shipper, for_shipper

    # Fluent Bit's queue holds 1,024 lines, and the other shippers' fewer. While it stops, it still
    # reads lines but throws them away.
    shipper = Shipper(needs=0, stores_while_stopping=False)
    output = open_output(arguments.read(Route), lifetime, ascii_only=True)
    return run_into(for_shipper(output, shipper, lifetime), arguments, lifetime, follow=False)
