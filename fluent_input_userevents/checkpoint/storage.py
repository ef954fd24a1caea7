"""Where checkpoints are kept, and whose they are. Nothing here needs the network."""

import glob
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..auth.credentials import Access, load_credentials
from ..errors import CheckpointError, UsageError
from ..rsa.logs import LOGS, Log
from .destinations import read_register
from .files import checkpoint_paths, read_checkpoint
from .tenant import Tenant, slug

# Our systemd units keep checkpoints here, in directories that match these patterns. The last is
# the template's of release 1.1.
UNITS_ROOT = Path("/var/lib")
_UNIT_PATTERNS = ("userevents", "userevents-*", "userevents/*")


class Storage(NamedTuple):
    checkpoint_dir: str | None = None
    tenant: str | None = None

    def tenant_of(self, access: Access) -> Tenant:
        return Tenant.of(load_credentials(access), self.tenant)

    def directory(self, tenant: Tenant) -> Path:
        return Path(self.checkpoint_dir or _default_directory(tenant))

    def existing_directory(self, tenant: Tenant) -> Path:
        """Return this user's directory for the tenant, or else that of a systemd unit.

        A command that delivers must not use this, since it would take events from the service.
        """
        own = self.directory(tenant)
        if self.checkpoint_dir or logs_in(own):
            return own
        return _directory_of(tenant, _unit_directories()) or own

    def known_directories(self, access: Access) -> list[Path]:
        """Return the directory that the options point to, or with none, every tenant's."""
        if self.checkpoint_dir or self.tenant:
            return [self.existing_directory(Tenant("", "", chosen=slug(self.tenant or "")))]
        if access.has_key():
            return [self.existing_directory(self.tenant_of(access))]
        return _tenant_directories() or _unit_directories() or [default_root()]

    def one_directory(self, access: Access) -> Path:
        """Return the directory of one tenant, for a command that changes it and needs no key."""
        directory, *others = self.known_directories(access)
        if others:
            raise UsageError(
                "Several tenants have checkpoints. Choose with --key-file or --tenant."
            )
        if access.has_key():
            refuse_other_tenants(directory, self.tenant_of(access))
        return directory


def kept_logs(directory: Path, chosen: list[Log] | None) -> list[Log]:
    """Return the chosen logs, which must have a checkpoint, or else all that have one."""
    kept = logs_in(directory)
    absent = [log.name for log in chosen or [] if log.name not in kept]
    if absent or not kept:
        which = f" for the {absent[0]} log" if absent else ""
        raise CheckpointError(
            f"There is no checkpoint{which} in {directory}, or this user may not read it. Run "
            "`userevents collect` first, or pass the --checkpoint-dir that the collector uses, "
            "or its --env-file."
        )
    return chosen or [LOGS[name] for name in kept]


def default_root() -> Path:
    if state := os.environ.get("STATE_DIRECTORY", "").split(os.pathsep)[0]:
        return Path(state)
    import platformdirs  # It is slow to import, and a generated configuration never needs it.

    with suppress(RuntimeError):
        root = Path(platformdirs.user_state_dir("userevents", appauthor=False))
        if root.is_absolute():
            return root
    raise CheckpointError(
        "This user has no home directory for a checkpoint. Pass --checkpoint-dir."
    )


def _default_directory(tenant: Tenant) -> Path:
    """Return the directory with the tenant's name, unless it has one under an earlier name."""
    named = default_root() / tenant.name
    if logs_in(named):
        return named
    return _directory_of(tenant, _tenant_directories()) or named


def _directory_of(tenant: Tenant, directories: list[Path]) -> Path | None:
    for directory in directories:
        for known in _tenants_in(directory):
            by_name = tenant.chosen in known.names | {known.name}
            if by_name if tenant.chosen else tenant.is_same(known):
                return directory
    return None


def _tenant_directories() -> list[Path]:
    return [path for path in sorted(default_root().glob("*")) if logs_in(path)]


def _unit_directories() -> list[Path]:
    """Return the units' directories, each once, though several links may lead to one."""
    found: dict[Path, Path] = {}
    for pattern in _UNIT_PATTERNS:
        for name in sorted(glob.glob(pattern, root_dir=UNITS_ROOT)):
            if logs_in(directory := UNITS_ROOT / name):
                found.setdefault(directory.resolve(), directory)
    return list(found.values())


def logs_in(directory: Path) -> list[str]:
    """Return the logs that have a checkpoint, or should have one."""
    expected = [name for name, entry in read_register(directory).items() if not entry.retired]
    return [log for log in LOGS if checkpoint_paths(directory, log, also=expected)]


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
    for path in (path for log in LOGS for path in checkpoint_paths(directory, log)):
        # A damaged file is reported by the log that needs it, and must not stop the others.
        with suppress(CheckpointError), read_checkpoint(path) as opened:
            if opened.state.tenant and opened.state.progress.begun:
                yield opened.state.tenant
