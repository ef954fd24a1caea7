"""`userevents rewind`"""

import logging

from ..auth.credentials import Access
from ..checkpoint.files import checkpoint_path, read_checkpoint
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
        path = checkpoint_path(directory, log.name)
        with read_checkpoint(path):
            pass  # refuses a damaged file, before a request is left beside it
        if (forgotten := submit(path, [Forget(to)])) is None:
            done = (
                f"the running collector sends again all after {format_time(to)} at its next poll."
            )
        else:
            done = (
                f"forgot {forgotten} deliveries after {format_time(to)}. The next poll sends them."
            )
        logger.info("%s log: %s", log.name, done)
    return 0
