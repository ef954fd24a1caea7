"""Which checkpoint file belongs to which destination.

An event is delivered to an archive, to the pipeline (a shipper or a Forward receiver), or to
standard output. Each of these has a checkpoint of its own, so that none takes events from another.
A new destination starts with a copy of the last one's, so that a move repeats nothing.
"""

import logging
import os
import shlex
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple, Protocol

from ..errors import CheckpointError, UsageError
from .checkpoint import Checkpoint
from .files import (
    InUse,
    checkpoint_path,
    checkpoint_paths,
    choosing,
    is_in_use,
    open_checkpoint,
    read_checkpoint,
    scratch_checkpoint,
    write_copy,
)
from .state import RouteMemory, State, Target

logger = logging.getLogger(__name__)


class Recipient(Protocol):
    """What this module needs to know of an output."""

    target: Target

    def is_fed_by(self, log: str, checkpoint: Checkpoint) -> bool: ...


class Destination(NamedTuple):
    path: Path
    state: State
    is_running: bool  # a collector holds its lock
    is_current: bool  # False for one that was left, which raises no alarm

    @property
    def target(self) -> Target | None:
        """None for a checkpoint of a release that did not note where its events went."""
        return self.state.route.feeds

    @property
    def kind(self) -> str:
        return self.target.destination if self.target else ""


def destinations_of(directory: Path, log: str) -> list[Destination]:
    """Return every destination that a log has had."""
    states = {}
    for path in checkpoint_paths(directory, log):
        with read_checkpoint(path) as checkpoint:
            states[path] = checkpoint.state
    current = _latest_run(states)
    return [
        Destination(path, state, running := is_in_use(path), running or path.name in current)
        for path, state in states.items()
    ]


def _latest_run(states: dict[Path, State]) -> set[str]:
    """Name the files of the latest run that included the destination which was polled last."""
    if not states:
        return set()
    last = max(states, key=lambda path: states[path].last_active).name
    runs = [state.route for state in states.values() if last in state.route.run]
    return {last, *max(runs, key=lambda route: route.started, default=RouteMemory()).run}


def choose_checkpoints(directory: Path, log: str, outputs: Sequence[Recipient]) -> list[Path]:
    """Return the checkpoint file of each output, and make one for each output that is new.

    The first output is the caller's own. The others of the same run get their files at once too,
    before the caller moves on. One of those whose file is damaged is left out.
    """
    with choosing(directory):
        files = _Files(directory, log, outputs)
        if outputs[0].target.kind == "terminal":
            files.refuse_terminal()
        paths = {}
        # The archive comes last, so that the files' names do not depend on which thread is first.
        for index in sorted(range(len(outputs)), key=lambda i: outputs[i].target.kind == "archive"):
            try:
                paths[index] = files.path_of(index)
            except CheckpointError:
                if index == 0:
                    raise
        return [paths[index] for index in sorted(paths)]


class _Files:
    """A log's checkpoint files, as they were before this run."""

    def __init__(self, directory: Path, log: str, outputs: Sequence[Recipient]) -> None:
        self._directory, self._log, self._outputs = directory, log, outputs
        self._states: dict[Path, State] = {}
        self._damage: CheckpointError | None = None
        ranks: list[dict[Path, int]] = [{} for _ in outputs]
        for path in checkpoint_paths(directory, log):
            try:
                with read_checkpoint(path) as checkpoint:
                    self._states[path] = checkpoint.state
                    for output, found in zip(outputs, ranks, strict=True):
                        if rank := _fit(output, log, checkpoint):
                            found[path] = rank
            except CheckpointError as error:
                self._damage = error
        self._known = [max(found, key=found.__getitem__, default=None) for found in ranks]

    def path_of(self, index: int) -> Path:
        if known := self._known[index]:
            return known
        if self._damage:  # The damaged file may be this output's.
            raise self._damage
        target = self._outputs[index].target
        for path, state in self._states.items():
            if not state.route.feeds and path not in self._known:
                with open_checkpoint(path) as checkpoint:
                    checkpoint.state.route.feeds = target
                    checkpoint.save()
                self._known[index] = path
                return path
        return self._create(target)

    def refuse_terminal(self) -> None:
        """Refuse a run by hand that has probably forgotten its output."""
        for path, state in self._states.items():
            if (fed := state.route.feeds) and fed.destination != "stdout":
                raise UsageError(
                    f"The checkpoint {path} feeds {fed}, but this run would print its events on "
                    f"a terminal. To look at events, run `userevents export`. To deliver them, "
                    f"{_how_to_reach(fed)}."
                )

    def _create(self, target: Target) -> Path:
        lost = self._lost_file(target)
        source = None if lost else self._last_used()
        path = lost or self._free_path(target)
        if source:
            with suppress(InUse), open_checkpoint(source):
                pass  # This migrates it, since an old format is slow to read at every start.
        with scratch_checkpoint(source) as checkpoint:
            checkpoint.hand_over(target)
            write_copy(checkpoint, path)
        return path

    def _last_used(self) -> Path | None:
        """Return the checkpoint to carry on from. This run's own is preferred to a stray run's."""
        begun = [path for path, state in self._states.items() if state.progress.begun]
        return max(
            begun, key=lambda p: (p in self._known, self._states[p].last_active), default=None
        )

    def _lost_file(self, target: Target) -> Path | None:
        """Return this destination's file if it was removed. Another's copy would skip events."""
        for state in self._states.values():
            for name, kind in state.route.run.items():
                path = self._directory / os.path.basename(name)
                if kind == target.destination and not path.exists():
                    return path
        return None

    def _free_path(self, target: Target) -> Path:
        stem = f"{self._log}-{target.destination}"
        taken = {name for state in self._states.values() for name in state.route.run}
        for number in count():
            name = self._log if number == 0 else stem if number == 1 else f"{stem}-{number}"
            path = checkpoint_path(self._directory, name)
            if not (path.exists() or path.name in taken):
                break
        return path


def _fit(output: Recipient, log: str, checkpoint: Checkpoint) -> int:
    """Say how surely a checkpoint is this output's. 0 means that it is not."""
    fed, target = checkpoint.state.route.feeds, output.target
    if not fed or fed.destination != target.destination:
        return 0
    return 2 * output.is_fed_by(log, checkpoint) + (fed.place in ("", target.place))


def _how_to_reach(target: Target) -> str:
    if target.kind == "shipper":
        return "start the shipper"
    option = "--archive" if target.kind == "archive" else "--forward"
    return f"add {option} {shlex.quote(target.place or 'DIR')}"


def note_run(checkpoint: Checkpoint, log: str, target: Target, run: list[Path], now: int) -> None:
    """Note that a collector has started, and with which checkpoint files."""
    route, kind = checkpoint.state.route, target.destination
    if kind != "archive" and route.feeds and not route.feeds.is_like(target):
        logger.warning(
            "%s log: events now go to %s, and last went to %s. Neither gets what the other got. "
            "If that is a mistake, `userevents rewind --to TIME` has events sent again.",
            log,
            target,
            route.feeds,
        )
    route.feeds, route.started = target, now
    route.run = {checkpoint.path.name: kind}
    with suppress(CheckpointError):
        for other in destinations_of(checkpoint.path.parent, log):
            # An archive and a pipeline may also be fed by two commands that run side by side.
            is_beside = other.is_running and {kind, other.kind} == {"archive", "pipeline"}
            if other.path in run or is_beside:
                route.run[other.path.name] = other.kind
            # The order of runs must not depend on a clock that may have been set back.
            route.started = max(route.started, other.state.last_active + 1)
    checkpoint.save()
