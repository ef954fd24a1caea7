"""Whose archive it is. A newcomer is refused before its checkpoint or the folder is touched."""

import os
from contextlib import suppress
from pathlib import Path

from ...checkpoint.checkpoint import Checkpoint
from ...checkpoint.tenant import Tenant
from ...errors import OutputError, UsageError
from ...rsa.events import Event
from ...rsa.logs import LOGS, Log
from ...rsa.source import Source
from ...run.identity import id_at_service
from ...times import DAY
from .folder import Folder, day_of
from .manifest import DamagedManifest, Manifest, is_copy_of, load_manifest, read_copy
from .readback import read_events, salvage


def check_owner(directory: Path, source: Source, tenant: Tenant, checkpoint: Checkpoint) -> None:
    """Raise what a collector with this key and checkpoint would. This changes nothing."""
    folder, manifest = Folder(directory, source.log.name), Manifest()
    try:
        with suppress(DamagedManifest):  # A collector would make it anew.
            manifest = load_manifest(folder)
        if os.path.isdir(directory):
            admit(folder, manifest, tenant, source, checkpoint)
    except OSError as error:
        path = error.filename or directory
        raise OutputError(f"Cannot read {path}: {error.strerror}. Fix the permissions.") from None


def admit(
    folder: Folder, manifest: Manifest, tenant: Tenant, source: Source, checkpoint: Checkpoint
) -> None:
    """Find out whose the archive is, note that in `manifest`, and refuse another tenant's key."""
    copy = read_copy(checkpoint)
    known = copy.tenant if is_copy_of(copy, manifest, folder) else None
    manifest.tenant = manifest.tenant or known or _owner_by_events(folder, source.log)
    # A checkpoint that has been feeding the archive checks the key by itself.
    if not (known and checkpoint.state.progress.begun):
        _refuse_newcomer(folder, manifest, tenant, source, checkpoint)


def _owner_by_events(folder: Folder, log: Log) -> Tenant | None:
    """Return the tenant of the first recent event, for a folder that has no manifest."""
    names = folder.names()
    recent = [name for name in names if day_of(name) > day_of(names[-1]) - log.retention - 2 * DAY]
    owner = Tenant("", "")
    if event := _first_event(folder, log, recent):
        owner.learn(event.record)
    return owner if owner.id else None


def _refuse_newcomer(
    folder: Folder, manifest: Manifest, tenant: Tenant, source: Source, checkpoint: Checkpoint
) -> None:
    owners = [] if _is_owner(folder, manifest, tenant, source, checkpoint) else [manifest.tenant]
    if not manifest.tenant:  # Another log's manifest may show that the folder is another's.
        for log in LOGS:
            with suppress(OutputError):
                other = load_manifest(Folder(folder.directory, log))
                if other.tenant and tenant.is_same(other.tenant) is False:
                    owners.append(other.tenant)
    for owner in filter(None, owners):
        name = owner.name or min(owner.names, default=owner.id)
        raise (OutputError if checkpoint.state.progress.begun else UsageError)(
            f"The archive {folder.directory} belongs to the tenant {name}, but this key is for "
            f"{tenant}. Use another --archive. If they are one tenant, say so with --tenant {name}"
        )


def _is_owner(
    folder: Folder, manifest: Manifest, tenant: Tenant, source: Source, checkpoint: Checkpoint
) -> bool:
    """Say whether the key is the owner's. Tenant ids decide, or names if there is no id."""
    owner, known = manifest.tenant, checkpoint.state.tenant
    if owner is None or tenant.has_same_key(owner):
        return True
    if not owner.id:
        return bool(tenant.is_same(owner))
    # Every poll checks that the key fits a checkpoint which has begun, so its id can be trusted.
    known_id = known.id if known and checkpoint.state.progress.begun else ""
    if seen := known_id or id_at_service(source):
        return seen == owner.id
    # RSA has no event for this key. It would have one for the owner, if the archive's are recent.
    recent = _first_event(folder, source.log, folder.names()[::-1])
    owner_has_events = recent and recent.at > source.now() - source.log.retention + DAY
    return bool(tenant.is_same(owner)) and (bool(tenant.chosen) or not owner_has_events)


def _first_event(folder: Folder, log: Log, names: list[str]) -> Event | None:
    paths = (path for name in names for path in folder.copies(name))
    batches = (events for path in paths for events in read_events(salvage(path), log))
    return next((event for events in batches for event in events if not event.oddity), None)
