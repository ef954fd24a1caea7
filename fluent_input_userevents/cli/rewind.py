"""`userevents rewind`"""

import logging

from ..checkpoint.files import checkpoint_path, open_checkpoint
from ..clock import Lifetime
from ..errors import UsageError
from ..times import DAY, format_time
from .places import kept_logs, known_directories, refuse_another_key
from .settings import Settings

logger = logging.getLogger(__name__)


def run(settings: Settings, lifetime: Lifetime) -> int:
    now = lifetime.clock.now()
    if settings.to is None:
        raise UsageError("rewind needs --to TIME, as in --to 6h or --to '2026-05-01 11:22'.")
    if (to := settings.to.at(now)) > now + DAY:
        raise UsageError(f"--to {format_time(to)} is in the future. Give an earlier time.")
    directory, *others = known_directories(settings)
    if others:
        raise UsageError("Several tenants have checkpoints. Choose with --key-file or --tenant.")
    refuse_another_key(settings, directory)
    for log in kept_logs(settings, directory):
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
