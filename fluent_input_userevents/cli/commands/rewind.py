"""`userevents rewind`"""

import logging

from ...auth.credentials import Access
from ...checkpoint.files import checkpoint_path, open_checkpoint
from ...checkpoint.storage import Storage, kept_logs, refuse_other_tenants
from ...clock import Lifetime
from ...errors import UsageError
from ...times import DAY, format_time
from ..arguments import Arguments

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
        with open_checkpoint(checkpoint_path(directory, log.name)) as checkpoint:
            logger.info(
                "%s log: forgot %d deliveries after %s. The next collect sends them again.",
                log.name,
                checkpoint.rewind(to),
                format_time(to),
            )
    return 0
