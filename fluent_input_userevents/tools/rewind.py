"""`userevents rewind`"""

import logging

from ..auth.credentials import Access
from ..checkpoint.destinations import Destination, destinations_of
from ..checkpoint.requests import Forget, submit
from ..checkpoint.storage import Storage, kept_logs, refuse_other_tenants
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
    directory, *others = storage.known_directories(access)
    if others:
        raise UsageError("Several tenants have checkpoints. Choose with --key-file or --tenant.")
    if access.has_key():
        refuse_other_tenants(directory, storage.tenant_of(access))
    for log in kept_logs(directory, arguments.get("log")):
        if 0 < to < now - log.retention:
            days = log.retention // DAY
            logger.warning("%s log: RSA's retention is %d days; older is gone.", log.name, days)
        # A destination that is not in use is rewound too, since it may only be between two runs.
        destinations = destinations_of(directory, log.name)
        for each in destinations:
            name = f"{log.name} log, {each.target}" if len(destinations) > 1 else f"{log.name} log"
            logger.info(
                "%s: %s", name, _rewind(each, destinations, to or now - log.retention - DAY)
            )
    return 0


def _rewind(destination: Destination, destinations: list[Destination], to: int) -> str:
    """An archive repeats events only if it is the one destination in use, as when it is tailed."""
    is_shared = any(each.is_current and each is not destination for each in destinations)
    is_beside_pipeline = "pipeline" in destination.state.route.run.values()
    if destination.kind == "archive" and is_shared and not is_beside_pipeline:
        return "left as it is, since it would hold events twice."
    forgotten, time = submit(destination.path, [Forget(to)]), format_time(to)
    if destination.kind == "archive" and is_beside_pipeline:
        return f"the next poll adds what it lacks after {time}."
    if forgotten is None:
        return f"the running collector sends again all after {time} at its next poll."
    return f"forgot {forgotten} deliveries after {time}. The next poll sends them."
