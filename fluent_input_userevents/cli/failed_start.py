"""Stores why a collector could not start, since a shipper may show that to nobody."""

import os
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from ..checkpoint.destinations import destinations_of
from ..checkpoint.files import open_checkpoint
from ..errors import CheckpointError, Error
from ..rsa.logs import LOGS
from .arguments import Arguments


def keep_for_status(
    error: Error, arguments: Arguments | None, words: list[str], now: int, *, is_adapter: bool
) -> None:
    """Note the error in each checkpoint that the run would have used.

    If an adapter's options could not be read, as when its --env-file is gone, its words must do.
    """
    given = {flag[2:].replace("-", "_"): text for flag, text in pairwise(words)}
    if arguments:
        given = {name: setting.text or "" for name, setting in arguments.settings.items()}
    if isinstance(error, CheckpointError) or not given.get("checkpoint_dir"):
        return  # The checkpoint may be another tenant's.
    archive = given.get("archive") and os.path.realpath(os.path.expanduser(given["archive"]))
    kind = "pipeline" if is_adapter or given.get("forward") else None if archive else "stdout"
    logs = given.get("log", "user").lower()
    for log in (log for log in LOGS if log in logs or "all" in logs):
        for each in destinations_of(Path(given["checkpoint_dir"]).expanduser(), log):
            if not each.error and (each.kind == kind or (archive and each.folder == archive)):
                with suppress(CheckpointError), open_checkpoint(each.path) as checkpoint:
                    checkpoint.state.health.note_failure(error, now)
                    checkpoint.save()
