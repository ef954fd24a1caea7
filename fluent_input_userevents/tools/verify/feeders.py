"""Which of a log's destinations goes with an archive, with a store, or with a repair's output."""

from pathlib import Path

from ...checkpoint.destinations import Destination, survey
from ...checkpoint.files import read_checkpoint, refuse_if_in_use
from ...errors import UsageError
from ...outputs import Output
from ...rsa.logs import Log
from ..archive.folder import Folder
from ..archive.manifest import has_fed, place_of

# A store is fed by the first of these that is not retired.
_FEEDS_A_STORE = "pipeline", "python", "archive", "stdout"


def feeding_archive(archive: Path, log: str, known: list[Destination]) -> Destination | None:
    """Return the destination that an archive, or a copy of it, is."""
    for each in sorted(known, key=lambda each: (each.is_retired, bool(each.error))):
        if each.error and each.folder == place_of(archive):
            return each
        if each.kind == "archive" and not each.error:
            with read_checkpoint(each.path) as checkpoint:
                if has_fed(checkpoint, Folder(archive, log)):
                    return each
    return None


def feeding_store(known: list[Destination]) -> Destination | None:
    """Return the destination through which a SIEM or an index gets its events."""
    watched = [each for each in known if each.is_watched]
    return min(watched, key=lambda each: (rank(each), -each.state.progress.reached), default=None)


def rank(destination: Destination) -> int:
    return _FEEDS_A_STORE.index(_kind(destination))


def _kind(destination: Destination) -> str:
    return destination.kind or "pipeline"  # Releases 1.0 and 1.1 noted none.


def logs_to_repair(directory: Path, logs: list[Log], output: Output) -> list[Log]:
    """Return the logs that an output gets, or raise an error if it must not be repaired."""
    target, own = output.target, {}
    for log in logs:
        known = survey(directory, log.name)
        if target.kind == "archive":
            found = feeding_archive(Path(target.place), log.name, known)
        else:
            found = next((each for each in known if _kind(each) == target.destination), None)
        if found and found.is_watched:
            refuse_if_in_use(found.path)  # The repair would fail only after the long comparison.
            _refuse_other_records(found, output)
        elif target.kind != "archive" and (feeder := feeding_store(known)) and not rank(feeder):
            _refuse_other_records(feeder, output)  # What is printed is meant for its store.
        own[log] = found
    kept = [log for log, found in own.items() if found and not found.is_retired]
    if not (chosen := kept or [log for log, found in own.items() if not found]):
        raise UsageError(
            f"--repair would deliver to {target}, which is retired. Give the collector's --forward "
            "or --archive. To bring it back, run `userevents collect` with this output."
        )
    return chosen


def _refuse_other_records(destination: Destination, output: Output) -> None:
    """Refuse a repair whose records would differ from the collector's, and might name users."""
    wanted, given = destination.state.route.options or {}, output.options or {}
    changes = [
        f"--{name} {value}".removesuffix(" true") if value else f"no --{name}"
        for name, value in wanted.items()
        if given.get(name, value) != value
    ]
    if changes:
        raise UsageError(
            f"--repair would send other records than the collector sends to {destination}. Run it "
            f"with {', '.join(changes)}. Or use --resend, which has the collector send them."
        )
