"""`userevents demo`: collects from a simulated tenant, or serves it to other commands."""

import logging
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress

from ...auth.credentials import Access
from ...checkpoint.storage import Storage
from ...cli.arguments import Arguments
from ...cli.process import show
from ...cli.progress_bar import watched_output
from ...clock import Lifetime
from ...errors import Stopped
from ...outputs import Output
from ...outputs.route import Route
from ...rsa.events import Event
from ...rsa.logs import Log
from ...rsa.session import Session
from ...run.collect import Schedule, collect
from ...run.log_collector import start_logger
from ..verify.ledger_check import compare_ledgers
from ..verify.scope import Scope
from .server import Demo, demo_tenant

logger = logging.getLogger(__name__)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    route = arguments.read(Route)
    start_logger.setLevel(logging.WARNING)  # The checkpoint is always new, so do not say so.
    with demo_tenant(lifetime.clock) as demo:
        logger.info("This tenant is simulated. Its people and events are made up.")
        if arguments.get("serve"):
            show(str(demo.key_file))
            key = shlex.quote(str(demo.key_file))
            logger.info("Until Ctrl-C, try: userevents collect --follow --key-file %s", key)
            with suppress(Stopped):
                while True:
                    lifetime.sleep(1)
                    demo.add_events()
            return 0
        if os.isatty(1) and route == Route() and not arguments.typed("format"):
            return _tour(demo, arguments.get("log"), lifetime)
        output = watched_output(route, lifetime)
        output.is_for_looking = True
        return output.finish(_collect(demo, arguments.get("log"), output, lifetime))


class _ListOutput(Output, list[Event]):
    """An output that keeps the events in memory."""

    def write(self, log: str, events: Sequence[Event]) -> None:
        self.extend(events)


def _tour(demo: Demo, logs: list[Log], lifetime: Lifetime) -> int:
    """Show a person at a terminal a first poll, a late event and `verify`, on one screen."""
    log, history, late = logs[0], _ListOutput(), _ListOutput()
    code = _collect(demo, [log], history, lifetime)
    show(f"\n1. The first poll delivers {len(history)} events. The last three:\n{_tail(history)}")
    demo.add_late_event(log.name)
    code = code or _collect(demo, [log], late, lifetime)
    show("\n2. RSA now shows an event three hours late. A collector that asks for what is")
    show(f"   newer than its last event would skip it. The next poll finds it:\n{_tail(late)}")
    session = Session(Access(str(demo.key_file)), lifetime)
    report = compare_ledgers(session, Storage(str(demo.key_file.parent)), Scope(), Output())
    show(f"\n3. `userevents verify` compares what was delivered with RSA:\n{report.as_text()}")
    show("\nNext: `userevents demo | head -1` for the JSON, or `userevents demo --serve`.")
    return code or report.failure


def _collect(demo: Demo, logs: list[Log], output: Output, lifetime: Lifetime) -> int:
    session = Session(Access(str(demo.key_file)), lifetime)
    return collect(session, Storage(str(demo.key_file.parent)), Schedule(logs), output)


def _tail(events: list[Event]) -> str:
    """Return a short line for each of the last three events."""
    names = "userId", "eventDescription", "message"
    texts = ("  ".join(filter(None, map(event.record.get, names))) for event in events[-3:])
    times = (event.record["timestamp"][11:19] for event in events[-3:])
    return "\n".join(f"   {time}  {text}"[:78] for time, text in zip(times, texts, strict=True))
