"""From settings to a tenant and its checkpoints. Offline, and without cryptography."""

import os
from pathlib import Path

from ..api.credentials import KEY_VARIABLE, Credentials, load_credentials
from ..api.logs import LOGS, Log
from ..checkpoint import directories
from ..checkpoint.tenant import Tenant, slug
from ..errors import CheckpointError
from .settings import Settings


def credentials_of(settings: Settings) -> Credentials:
    return load_credentials(
        settings.key_file, settings.client_id, settings.issuer, settings.url, settings.key_id
    )


def directory_for(settings: Settings, tenant: Tenant) -> Path:
    if settings.checkpoint_dir:
        return Path(settings.checkpoint_dir)
    return directories.default_directory(tenant)


def known_directories(settings: Settings) -> list[Path]:
    """For commands that need no key. With nothing to go by, every tenant's."""
    if settings.checkpoint_dir:
        return [Path(settings.checkpoint_dir)]
    if settings.tenant:
        return [directories.default_directory(Tenant("", "", chosen=slug(settings.tenant)))]
    if _has_key(settings):
        return [directories.default_directory(Tenant.of(credentials_of(settings), None))]
    return directories.tenant_directories() or [directories.default_root()]


def kept_logs(settings: Settings, directory: Path) -> list[Log]:
    """The chosen logs, which must have a checkpoint; else all that have one."""
    kept = directories.logs_in(directory)
    absent = [log.name for log in settings.log or [] if log.name not in kept]
    if absent or not kept:
        which = f" for the {absent[0]} log" if absent else ""
        raise CheckpointError(
            f"There is no checkpoint{which} in {directory}, or this user may not read it. Run "
            "`userevents collect` first, or pass the --checkpoint-dir that the collector uses."
        )
    return settings.log or [LOGS[name] for name in kept]


def refuse_another_key(settings: Settings, directory: Path) -> None:
    if _has_key(settings):
        tenant = Tenant.of(credentials_of(settings), settings.tenant)
        directories.refuse_other_tenants(directory, tenant)


def _has_key(settings: Settings) -> bool:
    return bool(settings.key_file or os.environ.get(KEY_VARIABLE))
