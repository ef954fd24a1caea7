"""`userevents rewind`"""

import logging

from ..auth.credentials import Access
from ..checkpoint.destinations import Destination, destinations_of, unreadable_code
from ..checkpoint.requests import Forget, submit
from ..checkpoint.storage import Storage, kept_logs
from ..cli.arguments import Arguments
from ..clock import Lifetime
from ..errors import UsageError
from ..times import DAY, format_time

logger = logging.getLogger(__name__)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    now = lifetime.clock.now()
    access, storage = arguments.read(Access), arguments.read(Storage)
    if (moment := arguments.get("to")) is None:
        raise UsageError("rewind needs --to TIME, as in --to 6h or --to '2026-05-01 11:22'.")
    if (to := moment.at(now)) > now + DAY:
        raise UsageError(f"--to {format_time(to)} is in the future. Give an earlier time.")
    directory, code = storage.one_directory(access), 0
    for log in kept_logs(directory, arguments.get("log")):
        if 0 < to < now - log.retention:
            days = log.retention // DAY
            logger.warning("%s log: RSA's retention is %d days; older is gone.", log.name, days)
        destinations = destinations_of(directory, log.name)
        if not destinations:
            logger.warning("%s log: every destination is retired, so none is rewound.", log.name)
        for each in destinations:
            name = f"{log.name} log, {each}" if len(destinations) > 1 else f"{log.name} log"
            if each.error:
                logger.error("%s: %s %s", name, each.error, each.how_to_retire)
                code = max(code, unreadable_code(each, destinations))
            else:
                start = to or now - log.retention - DAY
                logger.info("%s: %s", name, _rewind(each, destinations, start))
    return code


def _rewind(destination: Destination, destinations: list[Destination], to: int) -> str:
    """An archive repeats events only if it is the one destination, as when a shipper tails it."""
    is_alone = all(each is destination or each.kind == "stdout" for each in destinations)
    forgotten, time = submit(destination.path, [Forget(to, repeats=is_alone)]), format_time(to)
    if destination.kind == "archive" and not is_alone:
        return f"what it holds is left as it is. The next poll adds what it lacks after {time}."
    if forgotten is None:
        return f"the running collector sends again all after {time} at its next poll."
    return f"forgot {forgotten} deliveries after {time}. The next poll sends them."
