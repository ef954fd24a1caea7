"""`userevents check --deep`. All that it prints, on stderr too, is safe to publish."""

import json
import logging
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...auth.credentials import Access
from ...cli import diagnostics
from ...cli.arguments import Arguments
from ...cli.process import show
from ...clock import Lifetime
from ...errors import Error, Stopped
from . import summary
from .run import LogFindings, check_assumptions

logger = logging.getLogger(__name__)

UNSAFE = 1


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    outcomes: list[LogFindings] = []
    as_json = arguments.get("json")
    if sys.stderr.isatty():
        logger.info("This takes about half a minute for each log.")
    with _only_publishable_messages():
        for outcome in check_assumptions(arguments.read(Access), arguments.get("log"), lifetime):
            if not as_json:
                heading = [] if outcomes else [summary.HEADING]
                show("\n".join(heading + summary.lines(outcome)))
            if outcome.exit_code:
                logger.error("%s log: %s", outcome.log, outcome.halted)
            outcomes.append(outcome)
    if as_json:
        show(json.dumps(summary.as_json(outcomes), indent=2))
    else:
        show(f"\n{summary.summary(outcomes)}")
    if summary.is_unsafe(outcomes):
        return UNSAFE
    return next((each.exit_code for each in outcomes if each.exit_code), 0)


@contextmanager
def _only_publishable_messages() -> Iterator[None]:
    """Hide other packages' messages, which name hosts, and a bug's, which may quote an event."""

    def is_ours(record: logging.LogRecord) -> bool:
        return record.name.startswith(f"{__package__}.")

    for handler in diagnostics.logger.handlers:
        handler.addFilter(is_ours)
    try:
        yield
    except (Error, Stopped):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise Error(
            f"Unexpected {type(error).__name__} in {Path(place.filename).name}, "
            f"line {place.lineno}. Please report it."
        ) from None
    finally:
        for handler in diagnostics.logger.handlers:
            handler.removeFilter(is_ours)
