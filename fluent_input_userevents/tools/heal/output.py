"""`--heal` as a part of an output, which is how it joins a run."""

from collections.abc import Callable

from ...checkpoint.checkpoint import Checkpoint
from ...collector.delivery import Batches
from ...outputs import Output, Relay
from ...rsa.source import Source
from .connection import HealOptions
from .healer import Healer

SHORTEST_HEALING = 30  # seconds that a single poll may spend on a check, if its time limit allows


class HealingOutput(Relay):
    """Passes events on, and checks between polls that they have reached the index."""

    def __init__(self, output: Output, options: HealOptions, *, is_following: bool) -> None:
        super().__init__(output)
        self._heal = options
        self._is_following = is_following
        self._healers: dict[str, tuple[Healer, Source]] = {}

    def attach(self, source: Source, checkpoint: Checkpoint) -> None:
        super().attach(source, checkpoint)
        if earlier := self._healers.get(source.log.name):
            earlier[0].close()
        healer = Healer(self._heal, checkpoint, source.log, source.lifetime)
        self._healers[source.log.name] = healer, source

    def screen(self, log: str, poll: Callable[[], Batches]) -> Batches:
        healer, source = self._healers[log]
        return healer.poll(source, poll)

    def use_pause(self, log: str, seconds: float) -> None:
        healer, _ = self._healers[log]
        if self._is_following:
            healer.work(seconds)
        else:
            healer.work_once(max(seconds, SHORTEST_HEALING))

    def close(self) -> None:
        for healer, _ in self._healers.values():
            healer.close()
        super().close()
