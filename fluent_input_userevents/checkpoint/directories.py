"""Where a tenant's checkpoints are."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..api.logs import LOGS
from ..errors import CheckpointError
from .files import checkpoint_path, read_checkpoint
from .tenant import Tenant


def default_root() -> Path:
    if state := os.environ.get("STATE_DIRECTORY", "").split(os.pathsep)[0]:
        return Path(state)
    import platformdirs  # a shipped configuration never gets this far

    with suppress(RuntimeError):
        root = Path(platformdirs.user_state_dir("userevents", appauthor=False))
        if root.is_absolute():
            return root
    raise CheckpointError(
        "This user has no home directory for a checkpoint. Pass --checkpoint-dir."
    )


def default_directory(tenant: Tenant) -> Path:
    """The directory named after the tenant, unless it was first known by another name."""
    named = default_root() / tenant.name
    if logs_in(named):
        return named
    for directory in tenant_directories():
        for known in _tenants_in(directory):
            by_name = tenant.chosen in known.names | {known.name}
            if by_name if tenant.chosen else tenant.is_same(known):
                return directory
    return named


def tenant_directories() -> list[Path]:
    return [path for path in sorted(default_root().glob("*")) if logs_in(path)]


def logs_in(directory: Path) -> list[str]:
    return [log for log in LOGS if os.path.exists(checkpoint_path(directory, log))]


def refuse_other_tenants(directory: Path, tenant: Tenant) -> None:
    for known in _tenants_in(directory):
        if tenant.is_same(known) is False:
            raise other_tenant(directory, known, tenant)


def other_tenant(directory: Path, known: Tenant, tenant: Tenant) -> CheckpointError:
    return CheckpointError(
        f"The checkpoint in {directory} belongs to the tenant {known}, but this key is for "
        f"{tenant}. Give each tenant its own --checkpoint-dir. If they are one tenant, say so "
        f"with --tenant {known.name}"
    )


def _tenants_in(directory: Path) -> Iterator[Tenant]:
    for log in logs_in(directory):
        # A damaged file is reported by the log that needs it, and must not stop the others.
        with suppress(CheckpointError), read_checkpoint(checkpoint_path(directory, log)) as opened:
            if opened.state.tenant and opened.state.begun:
                yield opened.state.tenant
