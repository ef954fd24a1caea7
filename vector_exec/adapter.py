"""`vector-exec-userevents`: events on stdout and diagnostics on stderr, both as JSON lines."""

import sys

from fluent_input_userevents.cli import options
from fluent_input_userevents.cli.arguments import Arguments
from fluent_input_userevents.cli.commands import TRIAL_RUN, Command
from fluent_input_userevents.cli.process import run_program
from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.outputs.route import Route, open_output

# In scheduled mode Vector kills a child after its interval, 60 seconds by default.
SCHEDULED_LIMIT = 45

COMMAND = Command(
    "vector-exec-userevents",
    "poll until stopped, for streaming mode; `userevents config vector` sets Vector up to run it",
    (
        *options.POLL,
        *options.ADAPTER_ARCHIVE,
        options.INTERVAL,
        options.METRICS,
        options.TIME_LIMIT,
        options.TAKE_BACK,
        TRIAL_RUN,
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


def _run(arguments: Arguments, lifetime: Lifetime) -> int:
    # These are imported here, so that --help does not load the HTTP stack.
    from fluent_input_userevents.cli.collect import run_into
    from fluent_input_userevents.outputs.shipper_pipe import VECTOR

    if (once := arguments.get("once")) and not arguments.get("time_limit"):
        lifetime.limit(SCHEDULED_LIMIT)
    routes = arguments.read(Route).each(keeps_stdout=True)
    outputs = [open_output(each, lifetime, shipper=VECTOR) for each in routes]
    return run_into(outputs, arguments, lifetime, follow=not once)
