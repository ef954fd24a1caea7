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
        if to < now - log.retention:
            days = log.retention // DAY
            logger.warning("%s log: RSA's retention is %d days; older is gone.", log.name, days)
        # A destination that is not in use is rewound too, since it may only be between two runs.
        destinations = destinations_of(directory, log.name)
        for each in destinations:
            name = f"{log.name} log, {each.target}" if len(destinations) > 1 else f"{log.name} log"
            logger.info("%s: %s", name, _rewind(each, to))
        if {"archive", "pipeline"} <= {each.kind for each in destinations if each.is_current}:
            logger.info("%s log: the archive only adds the events that it lacks.", log.name)
    return 0


def _rewind(destination: Destination, to: int) -> str:
    forgotten, time = submit(destination.path, [Forget(to)]), format_time(to)
    if forgotten is None:
        return f"the running collector sends again all after {time} at its next poll."
    return f"forgot {forgotten} deliveries after {time}. The next poll sends them."
