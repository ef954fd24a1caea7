"""Gives each output its checkpoint file, and decides where a new destination starts."""

import shlex
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..checkpoint.destinations import Destination, Entry, Register, editing, survey
from ..checkpoint.files import (
    InUse,
    checkpoint_path,
    open_checkpoint,
    read_checkpoint,
    scratch_checkpoint,
    write_copy,
)
from ..checkpoint.state import Target
from ..errors import CheckpointError, UsageError
from ..outputs import Output
from ..rsa.source import Source
from ..times import DAY

# A new destination carries on from one of these kinds, the first that there is. So a move repeats
# nothing. Standard output comes after them once it is retired, and a Python program never does.
_CARRIES_ON_FROM = {
    "archive": ("archive", "pipeline", ""),
    "pipeline": ("archive",),
    "stdout": ("pipeline", "", "archive"),
    "python": (),
}
STILL_IN_USE = 2 * DAY


def choose_checkpoint(directory: Path, source: Source, outputs: Sequence[Output]) -> Path:
    """Return the checkpoint file of the first output, and make one for each output that is new.

    The others are those of the same run. They get their files before the first one moves on.
    """
    with editing(directory) as register:
        files = _Files(directory, source, register)
        if outputs[0].target.kind == "terminal":
            files.refuse_terminal()
        # The archive comes last, so that the files' names do not depend on which thread is first.
        for output in sorted(outputs, key=lambda each: each.target.kind == "archive"):
            try:
                path = files.path_of(output)
            except CheckpointError:
                if output is outputs[0]:
                    raise
                continue
            if output is outputs[0]:
                own = path
            register[path.name] = Entry(output.target)  # Running a retired one brings it back.
        return own


class _Files:
    """A log's checkpoint files, as they were before this run."""

    def __init__(self, directory: Path, source: Source, register: Register) -> None:
        self._directory, self._log, self._register = directory, source.log, register
        self._now = source.clock.now()
        self._known = survey(directory, source.log.name, register)

    def path_of(self, output: Output) -> Path:
        target = output.target
        own = max(self._known, key=lambda each: self._fit(output, each), default=None)
        if not (own and self._fit(output, own)):
            return self._create(self._free_path(target.destination), target, self._last(target))
        if own.is_lost:  # It is not new, and a copy of another's would skip events.
            self._create(own.path, target, None)
        elif own.error:
            raise own.error
        elif not own.target:
            self._take_over(own, target)
        if not own.target:
            self._known[self._known.index(own)] = own._replace(target=target)
        return own.path

    def refuse_terminal(self) -> None:
        """Refuse a run by hand that has probably forgotten its output."""
        for each in self._known:
            if each.target and each.kind in ("archive", "pipeline") and not each.is_retired:
                option = "--archive" if each.kind == "archive" else "--forward"
                how = f"add {option} {shlex.quote(each.target.place or 'DIR')}"
                raise UsageError(
                    f"The checkpoint {each.path} feeds {each}, but this run would print its events "
                    f"on a terminal. To look at events, run `userevents export`. To deliver them, "
                    f"{'start the shipper' if each.target.kind == 'shipper' else how}."
                )

    def _fit(self, output: Output, known: Destination) -> int:
        """Say how surely a checkpoint is this output's. 0 means that it is not."""
        target = output.target
        if not known.target:
            return int(self._may_have_fed(known, target.destination))
        if known.kind != target.destination:
            return 0
        is_in_place = known.folder in ("", target.place)
        if known.error:  # If its folder is gone too, that has moved.
            return 2 * (is_in_place or (known.is_lost and not Path(known.folder).exists()))
        with read_checkpoint(known.path) as checkpoint:
            return 4 * output.is_fed_by(self._log.name, checkpoint) + 3 * is_in_place

    def _may_have_fed(self, known: Destination, kind: str) -> bool:
        """Say whether a file that does not tell whose it is may be that of this kind."""
        if known.is_lost:  # If a look took its place, the real one would pass for new.
            kinds = {each.kind for each in self._known} - {""}
            return kind not in {*kinds, "python"} and (kind != "stdout" or not kinds)
        if known.error:
            return kind != "python" and not known.is_retired
        # Releases 1.0 and 1.1 noted an archive, but did not tell Forward from standard output.
        has_moved_on = any(each.kind == "stdout" and each.is_retired for each in self._known)
        return kind == "stdout" or (kind == "pipeline" and not has_moved_on)

    def _take_over(self, old: Destination, target: Target) -> None:
        """Take an early release's file. Standard output leaves a copy, in case it was a look."""
        with open_checkpoint(old.path) as checkpoint:
            if target.destination == "stdout" and checkpoint.state.progress.begun:
                write_copy(checkpoint, copy := self._free_path("pipeline"))
                # A look must not silence the alarm of a receiver that is no longer fed.
                is_in_use = self._now - old.state.last_active < STILL_IN_USE
                self._register[copy.name] = Entry(retired=is_in_use)
            checkpoint.state.route.feeds = target
            checkpoint.save()

    def _last(self, target: Target) -> Destination | None:
        """Return the destination that a new one carries on from, if there is one."""
        kinds, oldest = _CARRIES_ON_FROM[target.destination], self._now - self._log.retention
        # One that was retired before all that RSA holds has nothing to hand over.
        known = [d for d in self._known if not d.is_retired or d.state.progress.position > oldest]
        groups = [[each for each in known if each.kind == kind] for kind in kinds]
        groups += [[each for each in known if each.kind == "stdout" and each.is_retired]]
        last = max(
            next(filter(None, groups), []) if kinds else [],
            key=lambda each: (not each.is_retired, bool(each.error), each.state.last_active),
            default=None,
        )
        return None if last and last.error else last

    def _create(self, path: Path, target: Target, source: Destination | None) -> Path:
        if source:
            with suppress(InUse), open_checkpoint(source.path):
                pass  # This migrates it, since an old format is slow to read at every start.
        with scratch_checkpoint(source.path if source else None) as checkpoint:
            checkpoint.hand_over(target)
            write_copy(checkpoint, path)
        return path

    def _free_path(self, kind: str) -> Path:
        """Name a new file. Earlier releases ignore a Python program's, since it never is first."""
        log, stem = self._log.name, f"{self._log.name}-{kind}"
        for number in count(kind == "python"):
            name = log if number == 0 else stem if number == 1 else f"{stem}-{number}"
            if (path := checkpoint_path(self._directory, name)).name not in self._register:
                break
        return path
